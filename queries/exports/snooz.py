"""Snooz's files: each night's spindles and accessory file, and the cohort report."""

import json
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property
from typing import Any

import polars as pl

from sleeplake.queries.exports.files import Files, are_distinct, by_night, delimited, file_names
from sleeplake.queries.exports.selection import (
    IS_STAGE,
    Analysis,
    ExportedNight,
    Selection,
    Settings,
    statement,
    timeline_analyses,
    timelines,
    with_flags_as_events,
)
from sleeplake.sql.arguments import bind_call
from sleeplake.sql.library import built_in

DETECTORS = ("martin_spindles", "marks")
_STAGE_CODES = {
    **{"W": "0", "N1": "1", "N2": "2", "N3": "3", "S3": "3", "S4": "4"},
    **{"R": "5", "MT": "6", "?": "9"},
}
RULE_NAMES = {
    "aeschbach": "Aeschbach 1993",
    "feinberg": "Feinberg 1979",
    "minimum": "Minimum Criteria",
}
# Only shown, never applied: `sleep_cycles` has the presets, and a test holds these to them.
_LIMITS = {
    "rem_gap_min": ("rem_min", 15, 15, 15),
    "first_nrem_min": ("first_nrem_min", 15, 15, 0.5),
    "later_nrem_min": ("mid_last_nrem_min", 15, 15, 0.5),
    "closing_nrem_min": ("last_nrem_valid_min", 5, 5, 0),
    "first_rem_min": ("first_rem_min", 0.5, 0.5, 0.5),
    "middle_rem_min": ("mid_rem_min", 5, 5, 0.5),
    "last_rem_min": ("last_rem_min", 0.5, 5, 0.5),
    "extend_rem": ("move_end_rem", True, True, False),
    "n1_is_sleep": ("sleep_stages", False, False, True),
}

# The layout of the cohort report.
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


def event_files(selection: Selection, settings: Settings) -> Iterator[Files]:
    names = file_names(
        {
            (id, analysis.name): f"{name}_{analysis.name}"
            for id, name in _night_names(selection.all_nights).items()
            for analysis in filter(_fits_snooz, selection.all_analyses)
        }
    )
    for analysis in selection.take(_fits_snooz):
        ids = selection.analysed(analysis)
        yield Files(
            [f"spindles_characteristics/{names[id, analysis.name]}.tsv" for id in ids],
            _events(selection, analysis, ids, settings),
        )


def _events(
    selection: Selection, analysis: Analysis, ids: Sequence[str], settings: Settings
) -> Iterator[Iterable[bytes]]:
    for batch in selection.batches([analysis], ids):
        sql, cycles = statement("snooz_events"), _cycle_rows(selection, analysis, batch)
        rows = selection.frame(sql, {"cycles": cycles}, analysis=analysis.name, recording_ids=batch)
        for night in by_night(rows.with_columns(pl.col("stage").replace(_STAGE_CODES)), batch):
            yield delimited([night], "\t", verbatim=settings.verbatim)


def accessory_files(selection: Selection, settings: Settings) -> Iterator[Files]:
    nights, analyses = selection.all_nights, timeline_analyses(selection)
    names = file_names(_night_names(nights))
    if not are_distinct(night.stem for night in nights):
        # Snooz finds the file by its signal's name, so each needs a folder of its own.
        names = {n.id: f"{names[n.id]}/{file_names({n.id: n.stem})[n.id]}" for n in nights}
    contents = (
        delimited([night], "\t", verbatim=settings.verbatim)
        for ids, rows in timelines(selection, analyses)
        for night in by_night(_accessory(rows), ids)
    )
    yield Files([f"{names[id]}.tsv" for id in selection.ids], contents)


def _accessory(rows: pl.DataFrame) -> pl.DataFrame:
    label, channel = pl.col("label"), pl.col("channel")
    on_channel = pl.concat_str(label, channel, separator="@@", ignore_nulls=True)
    in_python = channel.str.replace_all(r"[\\']", r"\${0}")
    seconds = pl.col("onset_s").clip(0).round(6)
    hours, minutes = ((seconds // 3600).cast(pl.Int64), (seconds // 60 % 60).cast(pl.Int64))
    return with_flags_as_events(rows).select(
        "recording_id",
        pl.col("category").alias("group"),
        pl.when(IS_STAGE).then(label.replace(_STAGE_CODES)).otherwise(on_channel).alias("name"),
        pl.col("onset_s").alias("start_sec"),
        pl.col("duration_s").alias("duration_sec"),
        ("['" + in_python + "']").fill_null("[]").alias("channels"),
        pl.format("{}:{}:{}", hours, minutes, (seconds % 60).round(6)).alias(
            "time elapsed (HH:MM:SS)"
        ),
    )


def cohort_reports(selection: Selection, settings: Settings) -> Iterator[Files]:
    names = file_names({analysis.name: analysis.name for analysis in selection.all_analyses})
    for analysis in selection.take(_fits_snooz):
        frames = _cohort_rows(selection, analysis, settings)
        text = delimited(frames, "\t", verbatim=settings.verbatim)
        yield Files([f"{names[analysis.name]}_cohort.tsv"], [text])


def _cohort_rows(
    selection: Selection, analysis: Analysis, settings: Settings
) -> Iterator[pl.DataFrame]:
    for ids in selection.batches([analysis], scale=_BATCH_SCALE):
        yield _CohortReport(selection, analysis, ids).wide(settings)


class _CohortReport:
    """`spindle_summary` of some nights laid out wide, with Snooz's empty cells."""

    def __init__(self, selection: Selection, analysis: Analysis, ids: Sequence[str]) -> None:
        self._selection, self._analysis, self._ids = selection, analysis, ids
        self._stages = tuple(_stages_of(analysis))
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

    @cached_property
    def _nights(self) -> pl.DataFrame:
        cycles = _cycle_rows(self._selection, self._analysis, self._ids)
        return self._query("snooz_nights", self._stages, cycles=cycles)

    def _identifiers(self) -> pl.DataFrame:
        names = _night_names(self._selection.all_nights)
        return self._nights.select(
            filename=pl.col("recording_id").replace(names),
            id1="subject",
            **{name: pl.lit(value) for name, value in _setting_columns(self._analysis).items()},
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

    def _query(
        self, name: str, stages: Sequence[str] | None, per: str = "", **frames: pl.DataFrame
    ) -> pl.DataFrame:
        listed = None if stages is None else list(stages)
        values = {"analysis": self._analysis.name, "recording_ids": self._ids}
        values |= _cycle_arguments(self._analysis)
        return self._selection.frame(statement(name), frames, per=per, stages=listed, **values)


def _blank_unless(cells: pl.DataFrame, *, is_shown: bool) -> pl.DataFrame:
    """A stage without valid time has no measures, not even a count of 0."""
    shown = (pl.col("valid_min") > 0) & is_shown
    return cells.with_columns(pl.when(shown).then(pl.col(_MEASURES)).name.keep())


def _night_names(nights: Sequence[ExportedNight]) -> dict[str, str]:
    """Snooz knows a night by its signal's base name. Where those repeat, the ids must do."""
    by_stem = are_distinct(night.stem for night in nights)
    return {night.id: night.stem if by_stem else night.id for night in nights}


# An analysis's stored parameters, as the reports take them and as Snooz writes them.


def _fits_snooz(analysis: Analysis) -> bool:
    """Whether its spindles are measured as Snooz measures them."""
    return analysis.table == "spindles" and analysis.detector in DETECTORS


def _stages_of(analysis: Analysis) -> list[str]:
    stages = analysis.parameters["stages"]
    return list(dict.fromkeys("N3" if stage in ("S3", "S4") else stage for stage in stages))


def _cycle_arguments(analysis: Analysis) -> dict[str, str]:
    rule, limits = _cycles(analysis)
    without_rem = analysis.parameters.get("exclude_rem_periods")
    return {
        "cycle_rule": rule,
        "cycle_limits": json.dumps(limits),
        "within": "nrem_periods" if without_rem else "cycles",
    }


def _cycle_rows(selection: Selection, analysis: Analysis, ids: Sequence[str]) -> pl.DataFrame:
    rule, limits = _cycles(analysis)
    arguments = {"rule": rule, **limits, "recording_ids": list(ids)}
    return selection.session.frame(*bind_call(built_in().find("sleep_cycles_v1"), arguments))


def _setting_columns(analysis: Analysis) -> dict[str, Any]:
    """The cohort report's columns of settings, in order. Marks have no detector's settings."""
    rule, own = _cycles(analysis)
    limits, given = preset(rule) | own, analysis.parameters
    limits["n1_is_sleep"] = f"{'N1, ' if limits['n1_is_sleep'] else ''}N2, N3, N4, R"
    per = given.get("threshold_per")
    columns = {
        "cyc_def_option": RULE_NAMES[rule],
        "cyc_def_include_soremp": not limits.get("drop_incomplete_first"),
        "cyc_def_include_last_incomplete": not limits.get("drop_incomplete_last"),
        **{f"cyc_def_{values[0]}": limits[name] for name, values in _LIMITS.items()},
        "min_sec": given.get("min_duration_s"),
        "max_sec": given.get("max_duration_s"),
        "sleep_stage_sel": str([_STAGE_CODES[stage] for stage in _stages_of(analysis)]),
        "detect_in_cycle": given.get("cycles_only"),
        "detect_exclude_remp": given.get("exclude_rem_periods", False),
        "spindle_event_name": analysis.name,
        "threshold": given.get("percentile"),
        "threshold_per_cycle": per and per == "cycle",
        "precision_on": given.get("refine_edges"),
        "artefact_group_name_list": ", ".join([*given["exclude_annotations"], *given["exclude"]])
        or None,
    }
    return {name: int(v) if isinstance(v, bool) else v for name, v in columns.items()}


def preset(rule: str) -> dict[str, Any]:
    return {name: values[1 + list(RULE_NAMES).index(rule)] for name, values in _LIMITS.items()}


def _cycles(analysis: Analysis) -> tuple[str, dict[str, Any]]:
    given = {k: v for k, v in analysis.parameters.get("cycles", {}).items() if v is not None}
    return given.pop("rule", "aeschbach"), given
