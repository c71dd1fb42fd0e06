"""The tables of a night's page, under the names that reports and tables give their columns."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from sleeplake.queries.figures.choosing import analyses_of, definitions, non_events_of
from sleeplake.queries.figures.nights import Night
from sleeplake.queries.site.markup import decimals_for
from sleeplake.store.schema import tables

_PART = "analysis channel stage status n analysed_min density_per_min"
_SUMMARIES = {
    "Spindles": (
        "spindle_summary",
        ["spindles"],
        f"{_PART} mean_duration_s mean_frequency_hz mean_amplitude_uv",
    ),
    "Slow oscillations": (
        "so_summary",
        ["slow_oscillations"],
        f"{_PART} mean_duration_s mean_amplitude_uv mean_up_slope_uv_per_s",
    ),
    "Time-frequency peaks": (
        "tf_peak_summary",
        ["tf_peaks"],
        f"{_PART} mean_frequency_hz mean_height",
    ),
    "Other events": ("event_summary", ["marks", "artifacts"], f"{_PART} total_duration_s"),
}
_SLEEP = (
    "tib_min tst_min sleep_efficiency_pct sleep_latency_min rem_latency_min waso_min n1_min n2_min "
    "n3_min rem_min"
)
_CYCLES = "cycle onset_s duration_min nrem_period_min rem_period_min complete"
_SCORED = "label n index_per_hour mean_duration_s"
_PEAKS = "analysis channel kind frequency_hz candidate_hz prominence_db required_db"
_COUPLING = (
    "test_analysis target_analysis test_channel n_tests coupled_share mean_phase_rad "
    "vector_length non_event_coupled_share"
)
_CHANNELS = "channel status source rate_hz usable_percent rms_uv mains_rms_uv polarity inverted"
_RESULTS = (
    "analysis channel status rate_hz low_hz high_hz center_hz center_source threshold_uv "
    "criterion_uv message"
)


@dataclass(frozen=True)
class Table:
    title: str
    source: str
    """The report or table that has these rows."""
    rows: pl.DataFrame
    descriptions: Mapping[str, str]

    @property
    def decimals(self) -> list[int | None]:
        """For each column; None for text."""
        return [decimals_for(c, c.name) if c.dtype.is_numeric() else None for c in self.rows]


def night_tables(night: Night) -> list[Table]:
    return [
        _table(night, title, source, rows, columns)
        for title, source, rows, columns in _contents(night)
        if len(rows)
    ]


def _contents(night: Night) -> Iterator[tuple[str, str, pl.DataFrame, str]]:
    lake = night.lake
    yield "Sleep", "sleep_table", night.report("sleep_table").drop_nulls("tst_min"), _SLEEP
    yield "Cycles", "sleep_cycles", night.report("sleep_cycles", rule="aeschbach"), _CYCLES
    scored = night.report("annotation_index").drop_nulls("label")
    yield "Scored events", "annotation_index", scored, _SCORED
    for title, (report, kinds, columns) in _SUMMARIES.items():
        if names := analyses_of(lake, kinds):
            rows = night.report(report, analyses=names).with_columns(stage=pl.lit("all"))
            if len(kinds) == 1:
                staged = night.report(report, analyses=names, per="stage")
                rows = pl.concat([rows, staged.filter(pl.col("analysed_min") > 0)])
            yield title, report, rows.sort("analysis", "channel", maintain_order=True), columns
    if analyses_of(lake, ["spectra"]):
        bands = _bands(night)
        yield "Band power (µV²/Hz)", "band_power", bands, " ".join(bands.columns)
    yield "Frequency peaks", "frequency_peaks", night.table("frequency_peaks"), _PEAKS
    if (tests := analyses_of(lake, ["spindles"])) and analyses_of(lake, ["slow_oscillations"]):
        controls = [name for test in tests if (name := non_events_of(lake, test))]
        yield (
            "Coupling",
            "coupling",
            night.report("coupling", non_events=controls or None),
            _COUPLING,
        )
    yield "Channels", "channel_quality", night.report("channel_quality"), _CHANNELS
    yield "Values used", "results", night.results.sort("analysis", "channel"), _RESULTS


def _bands(night: Night) -> pl.DataFrame:
    rows = night.report("band_power", per="stage").drop_nulls("psd_uv2_hz").sort("low_hz")
    keys = ["analysis", "channel", "stage"]
    return rows.pivot("band", index=keys, values="psd_uv2_hz").sort(keys)


def _table(night: Night, title: str, source: str, rows: pl.DataFrame, columns: str) -> Table:
    """Without the columns that are empty, or that only say that all is well."""
    kept = [name for name in columns.split() if rows[name].count()]
    if "status" in kept and (rows["status"] == "ok").all():
        kept.remove("status")
    if source in tables():
        descriptions = {column.name: column.description for column in tables()[source].columns}
    else:
        descriptions = dict(night.lake._session.database.library.find(source).columns)
    return Table(title, source, rows.select(kept), descriptions)


def night_parameters(night: Night) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "detector": f"{known.detector}, version {known.detector_version}",
            "parameters": {
                key: json.dumps(value, ensure_ascii=False)
                for key, value in known.parameters.items()
                if value is not None
            },
        }
        for name, known in definitions(night.lake).items()
        if name in night.results["analysis"]
    ]
