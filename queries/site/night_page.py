"""A night's page: its findings, figures, tables and parameters.

The figures are inside the page, so the one file can be sent on. Columns keep the names that reports
and tables give them.
"""

import base64
import json
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from typing import Any

import polars as pl
from matplotlib.figure import Figure

from sleeplake.core.errors import SleeplakeError, StoreError
from sleeplake.queries.figures.coupling import draw_coupling
from sleeplake.queries.figures.dynamo import draw_dynamo
from sleeplake.queries.figures.groups import Groups
from sleeplake.queries.figures.night import draw_night
from sleeplake.queries.figures.night_data import Reader, StoredNight
from sleeplake.queries.figures.scalp import draw_scalp, sites_of
from sleeplake.queries.figures.selection import (
    analyses_of,
    definitions,
    event_tables,
    non_events_of,
)
from sleeplake.queries.figures.spectra import draw_spectra
from sleeplake.queries.site.index_page import SUMMARY_REPORTS
from sleeplake.queries.site.markup import decimals_for, render
from sleeplake.sql.library import built_in
from sleeplake.store.schema import tables

_DPI = 110
_WEBP = {"quality": 85, "method": 2}
_FEWEST_FOR_MAPS = 12
_MOST_MAPS = 6
_SEVERITIES = {"error": 0, "warning": 1, "info": 2}
_SUBJECTS = """
SELECT recording_id, person FROM recordings JOIN subjects AS person USING (subject)
WHERE list_contains($ids, recording_id)
"""

# The columns that each table shows.
_PART = "analysis channel stage status n analysed_min density_per_min"
_MEASURES = {
    "spindles": ("Spindles", "mean_duration_s mean_frequency_hz mean_amplitude_uv"),
    "slow_oscillations": (
        "Slow oscillations",
        "mean_duration_s mean_amplitude_uv mean_up_slope_uv_per_s",
    ),
    "tf_peaks": ("Time-frequency peaks", "mean_frequency_hz mean_height"),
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
_CHANNELS = (
    "channel status source rate_hz usable_percent artifact_percent rms_uv largest_uv mains_rms_uv "
    "correlation polarity inverted"
)
_RESULTS = (
    "analysis channel status rate_hz low_hz high_hz center_hz center_source threshold_uv "
    "criterion_uv message"
)


@dataclass(frozen=True)
class _Picture:
    title: str
    webp: str = ""
    """In Base64."""
    size: tuple[int, int] = (0, 0)
    why_not: str = ""


@dataclass(frozen=True)
class _PageTable:
    title: str
    source: str
    """The report or table that has these rows."""
    rows: pl.DataFrame
    descriptions: Mapping[str, str]

    @property
    def decimals(self) -> list[int | None]:
        """For each column; None for text."""
        return [decimals_for(c, c.name) if c.dtype.is_numeric() else None for c in self.rows]


def night_page(night: StoredNight, reader: Reader, channels: Sequence[str]) -> str:
    if night.table("recordings").is_empty():
        return bare_page(night, "Nothing of this recording is stored.")
    shown = [
        _table(night, title, source, rows, columns)
        for title, source, rows, columns in _table_contents(night)
        if len(rows)
    ]
    return render(
        "night.html",
        title=night.id,
        notice="",
        findings=_findings(night),
        facts=_facts(night),
        pictures=[_picture(*figure) for figure in _figures(night, reader, channels)],
        tables=shown,
        analyses=_parameters(night),
    )


def bare_page(night: StoredNight, notice: str) -> str:
    empty: dict[str, Any] = {"facts": {}, "pictures": [], "tables": [], "analyses": []}
    return render("night.html", title=night.id, notice=notice, findings=_findings(night), **empty)


def _findings(night: StoredNight) -> list[dict[str, Any]]:
    return sorted(night.table("findings").to_dicts(), key=lambda row: _SEVERITIES[row["severity"]])


def _facts(night: StoredNight) -> dict[str, object]:
    recording = night.recording
    facts = {
        "subject": recording["subject"],
        "cohort": recording["cohort"],
        **next(iter(night.sql(_SUBJECTS)["person"]), {}),
        "start": recording["start_time"] and f"{recording['start_time']:%Y-%m-%d %H:%M}",
        "length": f"{recording['duration_s'] / 3600:.2f} h",
        "signal": recording["signal_format"],
        "scoring": recording["scoring_format"],
    }
    return {name: value for name, value in facts.items() if value is not None}


def _figures(
    night: StoredNight, reader: Reader, channels: Sequence[str]
) -> Iterator[tuple[str, Callable[[], Figure]]]:
    def own(*tables: str) -> list[str]:
        return [
            name for name in analyses_of(night.lake, tables) if name in night.results["analysis"]
        ]

    shown: list[Any] = [name for name in channels if name in night.channels]
    as_group = Groups.of_night(night)
    for channel in shown or [None]:
        on = f", {channel}" if len(shown) > 1 else ""
        yield f"The night{on}", partial(draw_night, night, reader, channel)
        if own("tf_peaks"):
            yield f"Transient oscillations{on}", partial(draw_dynamo, night, reader, channel)
        if own("spindles") and own("slow_oscillations"):
            yield f"Coupling{on}", partial(draw_coupling, night.batch, as_group, channel)
    if own("spectra", "frequency_peaks"):
        yield "Spectra", partial(draw_spectra, night, shown)
    events = own(*event_tables(night.lake, without=["marks", "tf_peaks"]))[:_MOST_MAPS]
    # Counting first spares most studies the import of MNE.
    is_dense = len(night.channels) >= _FEWEST_FOR_MAPS
    if events and is_dense and len(sites_of(night.channels)) >= _FEWEST_FOR_MAPS:
        yield "Scalp", partial(draw_scalp, night.batch, as_group, "event_summary", analyses=events)


def _picture(title: str, draw: Callable[[], Figure]) -> _Picture:
    try:
        figure = draw()
    except StoreError:
        raise
    except SleeplakeError as error:
        return _Picture(title, why_not=str(error))
    with warnings.catch_warnings():
        # The page's own heading has the name, in the browser's fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(image := BytesIO(), format="webp", dpi=_DPI, pil_kwargs=dict(_WEBP))
    width, height = (figure.get_size_inches() * _DPI).astype(int)
    return _Picture(title, base64.b64encode(image.getvalue()).decode(), (width, height))


def _table_contents(night: StoredNight) -> Iterator[tuple[str, str, pl.DataFrame, str]]:
    lake = night.lake
    yield "Sleep", "sleep_table", night.report("sleep_table").drop_nulls("tst_min"), _SLEEP
    yield "Cycles", "sleep_cycles", night.report("sleep_cycles", rule="aeschbach"), _CYCLES
    scored = night.report("annotation_index").drop_nulls("label")
    yield "Scored events", "annotation_index", scored, _SCORED
    yield from _event_summaries(night)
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
    lost = night.report("data_loss").filter(pl.col("minutes") > 0)
    lost = lost.pivot("reason", index=["analysis", "channel", "scored_min"], values="minutes")
    yield "Minutes not analysed", "data_loss", lost, " ".join(lost.columns)
    yield "Values used", "results", night.results.sort("analysis", "channel"), _RESULTS


def _event_summaries(night: StoredNight) -> Iterator[tuple[str, str, pl.DataFrame, str]]:
    """Events with a report of their own are shown by stage too. All others share one table."""

    def summary(report: str, names: list[str], *, by_stage: bool) -> pl.DataFrame:
        rows = night.report(report, analyses=names).with_columns(stage=pl.lit("all"))
        if by_stage:
            staged = night.report(report, analyses=names, per="stage")
            rows = pl.concat([rows, staged.filter(pl.col("analysed_min") > 0)])
        return rows.sort("analysis", "channel", maintain_order=True)

    for table, (title, measures) in _MEASURES.items():
        if names := analyses_of(night.lake, [table]):
            report = SUMMARY_REPORTS[table]
            yield title, report, summary(report, names, by_stage=True), f"{_PART} {measures}"
    others = [*event_tables(night.lake, without=_MEASURES), "artifacts"]
    if names := analyses_of(night.lake, others):
        rows = summary("event_summary", names, by_stage=False)
        yield "Other events", "event_summary", rows, f"{_PART} total_duration_s"


def _bands(night: StoredNight) -> pl.DataFrame:
    rows = night.report("band_power", per="stage").drop_nulls("psd_uv2_hz").sort("low_hz")
    keys = ["analysis", "channel", "stage"]
    return rows.pivot("band", index=keys, values="psd_uv2_hz").sort(keys)


def _table(
    night: StoredNight, title: str, source: str, rows: pl.DataFrame, columns: str
) -> _PageTable:
    """Without the columns that are empty, or that only say that all is well."""
    kept = [name for name in columns.split() if rows[name].count()]
    if "status" in kept and (rows["status"] == "ok").all():
        kept.remove("status")
    if source in tables():
        descriptions = {column.name: column.description for column in tables()[source].columns}
    else:
        descriptions = dict(built_in().find(source).columns)
    return _PageTable(title, source, rows.select(kept), descriptions)


def _parameters(night: StoredNight) -> list[dict[str, Any]]:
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
