"""Snooz's cohort report: `spindle_summary` laid out wide, with Snooz's empty cells."""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property

import polars as pl

from sleeplake.queries.exports.folder import Files, delimited
from sleeplake.queries.exports.names import file_names
from sleeplake.queries.exports.selection import Analysis, Selection, Settings, statement
from sleeplake.queries.exports.snooz import night_names
from sleeplake.queries.exports.snooz_settings import (
    cycle_arguments,
    fits_snooz,
    setting_columns,
    stages_of,
)

_GROUPS = {
    "N1": ("N1",),
    "N2": ("N2",),
    "N3": ("N3",),
    "N2N3": ("N2", "N3"),
    "NREM": ("N1", "N2", "N3"),
    "R": ("R",),
}
_MEANS = ("spindle_sec", "dom_freq_Hz", "avg_freq_Hz", "amp_pkpk_uV", "amp_rms_uV")
_MEASURES = ("spindle_count", "density", *_MEANS, "RSAI_uVsec")
_PREFIXES = {
    "night": "total",
    "cycle": "cyc{}",
    "clock_hour": "clock_h{}",
    "stage_hour": "stage_h{}",
}
_KEYS = ("recording_id", "channel")
_BATCH_SCALE = 10


def cohort_reports(selection: Selection, settings: Settings) -> Iterator[Files]:
    names = file_names({analysis.name: analysis.name for analysis in selection.all_analyses})
    for analysis in selection.take(fits_snooz):
        text = delimited(_batches(selection, analysis, settings), "\t", verbatim=settings.verbatim)
        yield Files([f"{names[analysis.name]}_cohort.tsv"], [text])


def _batches(
    selection: Selection, analysis: Analysis, settings: Settings
) -> Iterator[pl.DataFrame]:
    for ids in selection.batches([analysis], scale=_BATCH_SCALE):
        yield _Report(selection, analysis, ids).wide(settings)


class _Report:
    def __init__(self, selection: Selection, analysis: Analysis, ids: Sequence[str]) -> None:
        self._selection, self._analysis = selection, analysis
        self._stages = tuple(stages_of(analysis))
        self._values = {"analysis": analysis.name, "recording_ids": ids} | cycle_arguments(analysis)
        self._nights = self._query("snooz_nights", stages=self._stages)
        self._summary = cache(self._summarise)

    def wide(self, settings: Settings) -> pl.DataFrame:
        counts = {
            "cycle": settings.cycles,
            "clock_hour": settings.hours,
            "stage_hour": settings.hours,
        }
        parts = [(per, part) for per, count in counts.items() for part in range(1, count + 1)]
        cells = [column for scope in [("night", 0), *parts] for column in self._scope(*scope)]
        measured = pl.DataFrame(cells).select(
            pl.when(self._nights["was_analysed"]).then(pl.all()).name.keep()
        )
        return self._identifiers().hstack(measured)

    def _identifiers(self) -> pl.DataFrame:
        names = night_names(self._selection.all_nights)
        return self._nights.select(
            filename=pl.col("recording_id").replace(names),
            id1="subject",
            **{name: pl.lit(value) for name, value in setting_columns(self._analysis).items()},
            chan_label="channel",
            chan_fs="rate_hz",
            sleep_cycle_count="n_cycles",
            sleep_period_min="period_min",
        )

    def _scope(self, per: str, part: int) -> Iterator[pl.Series]:
        """One cycle's or hour's columns, or the night's, in Snooz's order."""
        prefix = _PREFIXES[per].format(part)
        if per == "stage_hour":
            groups, whole = self._stage_hour(part)
        else:
            groups, whole = self._span(per, part)
        valid = [cells["valid_min"].alias(f"{prefix}_{g}_valid_min") for g, cells in groups.items()]
        overall = [whole["valid_min"].alias(f"{prefix}_valid_min")] if "valid_min" in whole else []
        if per == "night":
            yield from (*valid, *overall)
        else:
            yield from (*overall, *valid, self._length(per, part).alias(f"{prefix}_min"))
        for measure in _MEASURES:
            yield from (
                cells[measure].alias(f"{prefix}_{g}_{measure}") for g, cells in groups.items()
            )
            if measure in whole:
                yield whole[measure].alias(f"{prefix}_{measure}")

    def _span(self, per: str, part: int) -> tuple[dict[str, pl.DataFrame], pl.DataFrame]:
        whole = self._aligned(self._summary(per, self._stages), part)
        exists = whole["valid_min"].is_not_null()
        groups = {}
        for name, stages in _GROUPS.items():
            chosen = self._chosen(stages)
            cells = self._aligned(self._summary(per, chosen), part)
            groups[name] = _blank_unless(cells, is_shown=chosen == stages).with_columns(
                valid_min=pl.when(exists).then(pl.col("valid_min").fill_null(0))
            )
        summed = pl.when(exists).then(pl.col("RSAI_uVsec").fill_null(0))
        return groups, whole.with_columns(RSAI_uVsec=summed)

    def _stage_hour(self, part: int) -> tuple[dict[str, pl.DataFrame], pl.DataFrame]:
        singles = self._summary("stage_hour", None)
        groups = {}
        for name, stages in _GROUPS.items():
            chosen = self._chosen(stages)
            rows = (
                singles.filter(pl.col("stage").is_in(chosen))
                if len(chosen) < 2
                else self._summary("stage_hour", chosen)
            )
            groups[name] = _blank_unless(self._aligned(rows, part), is_shown=True)
        return groups, self._aligned(self._pooled_hours, part).with_columns(
            pl.col("spindle_count").fill_null(0)
        )

    @cached_property
    def _pooled_hours(self) -> pl.DataFrame:
        singles = {"cells": self._summary("stage_hour", None)}
        return self._selection.frame(statement("snooz_pooled_hours"), singles)

    def _length(self, per: str, part: int) -> pl.Series:
        if per == "cycle":
            return self._nights["cycle_min"].list.get(part - 1, null_on_oob=True).fill_null(0)
        if per == "stage_hour":
            return (self._nights["staged_min"] - 60 * (part - 1)).clip(0, 60)
        return pl.Series([60.0] * len(self._nights), dtype=pl.Float64)

    def _chosen(self, stages: Sequence[str]) -> tuple[str, ...]:
        return tuple(stage for stage in stages if stage in self._stages)

    def _summarise(self, per: str, stages: tuple[str, ...] | None) -> pl.DataFrame:
        if stages == ():
            return self._summary(per, self._stages).clear()
        return self._query("snooz_cells", per=per, stages=stages)

    def _aligned(self, rows: pl.DataFrame, part: int) -> pl.DataFrame:
        """This part's row, or an empty one, for each row of the report."""
        keys = self._nights.select(_KEYS)
        return keys.join(rows.filter(part=part), _KEYS, "left", maintain_order="left")

    def _query(self, name: str, stages: Sequence[str] | None, per: str = "") -> pl.DataFrame:
        listed = None if stages is None else list(stages)
        return self._selection.frame(statement(name), None, per=per, stages=listed, **self._values)


def _blank_unless(cells: pl.DataFrame, *, is_shown: bool) -> pl.DataFrame:
    """A stage without valid time has no measures, not even a count of 0."""
    shown = (pl.col("valid_min") > 0) & is_shown
    return cells.with_columns(pl.when(shown).then(pl.col(_MEASURES)).name.keep())
