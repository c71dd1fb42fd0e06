"""What figures read of a night: its stored rows, and through the app its recording's file."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import polars as pl

from sleeplake.core.arrays import Floats
from sleeplake.core.errors import ParameterError, QueryError
from sleeplake.core.traces import DetectorTrace, Line
from sleeplake.queries.figures.selection import choose_channel, choose_recordings
from sleeplake.queries.lake import Lake
from sleeplake.sql.text import identifier


class NightBatch:
    """Nights whose reports are run together: planning one costs more than a night's rows do."""

    def __init__(self, lake: Lake, ids: Sequence[str] | None) -> None:
        self.lake, self.ids = lake, ids
        self._frames: dict[str, pl.DataFrame] = {}
        self._arguments: dict[str, dict[str, Any]] = {}

    def report(self, name: str, **arguments: Any) -> pl.DataFrame:
        if (key := repr((name, arguments))) not in self._frames:
            self._frames[key] = self.lake.report(name, **arguments, recording_ids=self.ids)
        return self._frames[key]

    def arguments(self, name: str, **given: Any) -> dict[str, Any]:
        """A report's arguments, defaults included."""
        if (key := repr((name, given))) not in self._arguments:
            self._arguments[key] = self.lake.provenance(name, **given).arguments
        return self._arguments[key]

    def sql(self, query: str, **values: Any) -> pl.DataFrame:
        """The query takes the nights' ids as `$ids`."""
        if (key := repr((query, values))) not in self._frames:
            self._frames[key] = self.lake._session.frame(query, {**values, "ids": self.ids})
        return self._frames[key]


@dataclass(frozen=True)
class StoredNight:
    """One recording's rows in the store."""

    batch: NightBatch
    id: str

    @property
    def lake(self) -> Lake:
        return self.batch.lake

    def report(self, name: str, **arguments: Any) -> pl.DataFrame:
        """A built-in one, also where the study has one of the same name."""
        name = self.lake._session.database.library.renamed.get(name, name)
        return self.batch.report(name, **arguments).filter(recording_id=self.id)

    def sql(self, query: str, **values: Any) -> pl.DataFrame:
        return self.batch.sql(query, **values).filter(recording_id=self.id)

    def table(self, name: str) -> pl.DataFrame:
        return self.sql(f"FROM main.{identifier(name)} WHERE list_contains($ids, recording_id)")

    def rows(self, table: str, analysis: str, channel: str) -> pl.DataFrame:
        """One result's rows. These can be many, so they are read for this night alone."""
        return self.lake._session.frame(
            f"FROM main.{identifier(table)} "
            "WHERE recording_id = ? AND analysis = ? AND channel = ?",
            [self.id, analysis, channel],
        )

    @cached_property
    def recording(self) -> dict[str, Any]:
        return self.table("recordings").row(0, named=True)

    @cached_property
    def results(self) -> pl.DataFrame:
        return self.table("results")

    @cached_property
    def channels(self) -> list[str]:
        """Those read from the file, then those that analyses made. Wholly flat ones come last."""
        read = self.table("channels").filter(status="ok")
        usable = read.filter(pl.col("usable_s") > 0)["channel"]
        made = self.results.filter(status="ok")["channel"]
        return list(dict.fromkeys([*usable, *made, *read["channel"]]))

    def channel(self, wanted: str | None, analyses: Sequence[str] = ()) -> str:
        """By default, one of those on which the most of these analyses worked."""
        available = self.channels
        if wanted is None and available:
            done = self.results.filter(pl.col("analysis").is_in(analyses), status="ok")["channel"]
            flat = self.table("channels").filter(usable_s=0)["channel"]
            merit = {name: (done == name).sum() - (name in flat) for name in available}
            available = [name for name in available if merit[name] == max(merit.values())]
        return choose_channel(available, wanted, f'The recording "{self.id}"')

    def cut(self, start_s: float, end_s: float) -> tuple[float, float]:
        """The part of a time range that lies within the recording."""
        length_s = self.recording["duration_s"]
        if not (start_s < end_s and start_s < length_s and end_s > 0):
            raise ParameterError(
                f'"{self.id}" has no time from {start_s:g} to {end_s:g} s. Give a start and a '
                f"later end, in seconds from 0 to {length_s:g}."
            )
        return max(start_s, 0), min(end_s, length_s)

    def analysed(self, analyses: Sequence[str], channel: str | None) -> list[str]:
        """Those of these analyses that covered some time on this channel."""
        done = self.results.filter(pl.col("channel").eq_missing(channel), status="ok")
        return [name for name in analyses if name in done["analysis"]]


def nights_of(lake: Lake, ids: Sequence[str]) -> list[StoredNight]:
    """Reports refuse recordings that failed to ingest, so those get a batch of their own."""
    stored = set(lake.sql("SELECT recording_id FROM recordings")["recording_id"])
    whole, failed = (
        NightBatch(lake, [name for name in ids if (name in stored) is kept])
        for kept in (True, False)
    )
    return [StoredNight(whole if name in stored else failed, name) for name in ids]


def choose_night(lake: Lake, recording_id: str | None) -> StoredNight:
    ids = choose_recordings(lake, recording_id)
    if len(ids) > 1:
        raise QueryError(
            f"This figure shows one recording, and {len(ids):,} could be meant. Name one with "
            f'--recording (recording_id in Python), such as "{ids[0]}".'
        )
    return StoredNight(NightBatch(lake, ids), ids[0])


@dataclass(frozen=True)
class Image:
    """`psd_uv2_hz` is times × frequencies. Times are centres, at multiples of `step_s` apart."""

    times_s: Floats
    step_s: float
    frequencies_hz: Floats
    psd_uv2_hz: Floats
    method: str


class Reader(Protocol):
    """What figures need from a recording's file. The app reads it; this layer cannot.

    Each method raises `InputError` if the file is gone, or is not the one that was ingested.
    """

    def image(
        self,
        night: StoredNight,
        channel: str,
        start_s: float,
        end_s: float,
        scale: str,
        max_hz: float,
    ) -> Image: ...

    def raw(
        self, night: StoredNight, channel: str, start_s: float, end_s: float, *, usable_only: bool
    ) -> Line: ...

    def has_trace(self, analysis: str) -> bool:
        """Whether its detector is installed, and can show what it saw."""

    def trace(
        self, night: StoredNight, analysis: str, channel: str, start_s: float, end_s: float
    ) -> DetectorTrace | None: ...
