"""What one export is about: its nights, its analyses, its settings and each night's timeline."""

import json
import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Self

import polars as pl

from sleeplake.core.errors import QueryError, suggest
from sleeplake.core.text import some_of
from sleeplake.queries.session import Session
from sleeplake.sql.text import placeholders, without_final_semicolon

# At some thousands of events to a channel, a batch of this many is a few hundred MB at most.
CHANNELS_PER_BATCH = 200


@dataclass(frozen=True)
class Analysis:
    name: str
    detector: str
    version: int
    table: str
    parameters: Mapping[str, Any]
    sweep: str | None
    has_events: bool

    def description(self) -> dict[str, object]:
        return {"detector": self.detector, "version": self.version, "parameters": self.parameters}


@dataclass(frozen=True)
class ExportedNight:
    id: str
    subject: str
    signal: str
    """Relative to the study file, as is `scoring`."""
    scoring: str

    @property
    def stem(self) -> str:
        return Path(self.signal.removesuffix(".gz")).stem


@dataclass(frozen=True)
class Settings:
    onset_rule: str = "S1_XREM"
    bands: Mapping[str, Sequence[float]] | None = None
    cycles: int = 6
    hours: int = 9
    verbatim: bool = False


@dataclass
class Selection:
    """Names and numbers follow from `all_nights` and `all_analyses`, so narrowing changes none."""

    session: Session
    all_analyses: list[Analysis]
    all_nights: list[ExportedNight]
    named: list[Analysis]
    ids: list[str]
    used: dict[str, Analysis] = field(default_factory=dict)

    @classmethod
    def of(cls, session: Session, analyses: Sequence[str], recordings: Sequence[str]) -> Self:
        """`analyses` are names of analyses or sweeps, and `recordings` are ids or patterns."""
        known, nights = _stored_analyses(session), _stored_nights(session)
        named = _named(known, analyses)
        return cls(session, known, nights, named, _matching([n.id for n in nights], recordings))

    def take(self, fits: Callable[[Analysis], bool]) -> list[Analysis]:
        """The analyses that fit, of those named or else of all. They count as `used`."""
        taken = [analysis for analysis in self.named or self.all_analyses if fits(analysis)]
        self.used |= {analysis.name: analysis for analysis in taken}
        return taken

    def frame(
        self, sql: str, frames: Mapping[str, Any] | None = None, **values: Any
    ) -> pl.DataFrame:
        wanted = {name: values[name] for name in placeholders(sql)}
        return self.session.frame(sql, wanted, frames)

    def batches(
        self, analyses: Sequence[Analysis], ids: Sequence[str] | None = None, scale: int = 1
    ) -> Iterator[list[str]]:
        """The nights in order, as many at a time as keeps the memory bounded."""
        names = [analysis.name for analysis in analyses]
        sizes = Counter(self.results.filter(pl.col("analysis").is_in(names))["recording_id"])
        batch: list[str] = []
        load = 0
        for recording_id in self.ids if ids is None else ids:
            batch.append(recording_id)
            load += max(sizes[recording_id], 1)
            if load >= scale * CHANNELS_PER_BATCH:
                yield batch
                batch, load = [], 0
        if batch:
            yield batch

    @cached_property
    def results(self) -> pl.DataFrame:
        return self.frame(
            "SELECT recording_id, analysis, channel, status IN ('ok', 'empty') AS was_analysed "
            "FROM results ORDER BY ALL"
        )

    def analysed(self, analysis: Analysis) -> list[str]:
        """The chosen nights in which it could read at least one channel."""
        found = set(self.results.filter("was_analysed", analysis=analysis.name)["recording_id"])
        return [recording_id for recording_id in self.ids if recording_id in found]

    def warn_of_absent_results(self) -> None:
        """In a list of events, a night that was not analysed looks like one without any."""
        for analysis in self.used.values():
            if absent := sorted(set(self.ids) - set(self.analysed(analysis))):
                warnings.warn(
                    f'"{analysis.name}" has no results for {len(absent)} recording(s): '
                    f"{some_of(absent)}. `sleeplake status` says why.",
                    stacklevel=4,
                )


@cache
def statement(name: str) -> str:
    """What follows the line `-- name: NAME` in one of this folder's SQL files."""
    text = (Path(__file__).parent / f"{name.partition('_')[0]}.sql").read_text(encoding="utf-8")
    return without_final_semicolon(text.split(f"-- name: {name}\n")[1].split("-- name: ")[0])


def _stored_analyses(session: Session) -> list[Analysis]:
    with session.relation(
        "SELECT analysis, detector, detector_version, main_table, parameters, sweep, has_events "
        "FROM analyses ORDER BY analysis"
    ) as rows:
        return [
            Analysis(name, detector, version, table, json.loads(parameters), sweep, has_events)
            for name, detector, version, table, parameters, sweep, has_events in rows.fetchall()
        ]


def _stored_nights(session: Session) -> list[ExportedNight]:
    root = session.store.root
    study = (root / session.snapshot.study_path).parent

    def shown(path: str) -> str:
        return Path(os.path.relpath(root / path, study)).as_posix()

    with session.relation(
        "SELECT recording_id, subject, signal_path, scoring_path FROM recordings "
        "LEFT JOIN sources USING (recording_id) ORDER BY recording_id"
    ) as rows:
        return [
            ExportedNight(id, subject or id, shown(signal or id), shown(scoring or signal or id))
            for id, subject, signal, scoring in rows.fetchall()
        ]


def _named(analyses: Sequence[Analysis], names: Sequence[str]) -> list[Analysis]:
    for name in names:
        if not any(name in (analysis.name, analysis.sweep) for analysis in analyses):
            hint = suggest(name, [analysis.name for analysis in analyses])
            raise QueryError(f'There is no analysis "{name}". {hint}')
    return [analysis for analysis in analyses if {analysis.name, analysis.sweep} & set(names)]


def _matching(ids: list[str], patterns: Sequence[str]) -> list[str]:
    known, chosen = set(ids), set()
    for pattern in patterns:
        matches = [pattern] if pattern in known else [i for i in ids if fnmatchcase(i, pattern)]
        if not matches:
            raise QueryError(f'No recording matches "{pattern}". {suggest(pattern, ids)}')
        chosen.update(matches)
    return [each for each in ids if each in chosen or not patterns]


# A night's stages and events in one list, from which Snooz's, BIDS's and MNE's are made.

# TF-peaks would bury everything else, and non-events did not happen.
_ONLY_IF_NAMED = ("tf_peaks", "non_events")

IS_STAGE = pl.col("flagged").is_not_null()


def timeline_analyses(selection: Selection) -> list[Analysis]:
    left_out = () if selection.named else _ONLY_IF_NAMED
    return selection.take(lambda analysis: analysis.has_events and analysis.table not in left_out)


def timelines(
    selection: Selection, analyses: Sequence[Analysis]
) -> Iterator[tuple[list[str], pl.DataFrame]]:
    """The rows of `timeline.sql`, for some nights at a time."""
    names = [analysis.name for analysis in analyses]
    for ids in selection.batches(analyses):
        yield ids, selection.frame(statement("timeline"), analyses=names, recording_ids=ids)


def with_flags_as_events(rows: pl.DataFrame) -> pl.DataFrame:
    """For formats in which a stage cannot be flagged."""
    flags = rows.filter("flagged").with_columns(
        category=pl.lit("artifact"), label=pl.lit("flagged_epoch"), flagged=pl.lit(None, pl.Boolean)
    )
    return pl.concat([rows, flags]).sort("recording_id", "onset_s", maintain_order=True)
