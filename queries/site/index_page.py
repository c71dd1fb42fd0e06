"""The first page, a table of the cohort: failures, warnings and outliers first."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby

import polars as pl

from sleeplake.queries.figures.selection import analyses_of, event_tables
from sleeplake.queries.lake import Lake
from sleeplake.queries.site.files import page_name
from sleeplake.queries.site.markup import decimals_for, render, shown

_STATUSES = ("failed", "warning", "outlier", "ok")
_ROWS_A_PAGE = 200
_MOST_COVARIATES = 6
_MOST_ANALYSES = 4
_LONGEST_NOTE = 240

# The modified z-score of Iglewicz and Hoaglin 1993, within each cohort. A spread of at least 2% of
# the median keeps a measure on which nights hardly differ from flagging trifles.
_OUTLIERS = """
SELECT recording_id, place, median(value) OVER alike AS usual,
    (value - usual) / nullif(greatest(1.4826 * mad(value) OVER alike, 0.02 * abs(usual)), 0) AS z
FROM measures LEFT JOIN recordings USING (recording_id)
WHERE isfinite(value)
WINDOW alike AS (PARTITION BY cohort, place)
QUALIFY abs(z) > 3.5 AND count(*) OVER alike >= 8
ORDER BY recording_id, abs(z) DESC, place
"""
_QUALITY = """
SELECT recording_id, min(usable_percent) AS usable_pct, median(rms_uv) AS rms_uv,
    max(artifact_percent) AS artifact_pct
FROM channel_quality_v2() WHERE status = 'ok' AND kind = 'EEG' GROUP BY ALL
"""
# A message's leading folders would fill the cell. The night's page has it whole.
_FINDINGS = r"""
SELECT recording_id, severity,
    concat_ws(': ', analysis, regexp_replace(message, '^(\w:)?[/\\][^:]*[/\\]', '')) AS note
FROM findings
WHERE severity <> 'info' ORDER BY recording_id, severity, analysis NULLS FIRST, channel, message
"""
_SLEEP = {
    "tst_min": ("Sleep", "TST", "min"),
    "sleep_efficiency_pct": ("Sleep", "Efficiency", "%"),
    "n3_tst_pct": ("Sleep", "N3", "%"),
    "rem_tst_pct": ("Sleep", "R", "%"),
}
_SIGNAL = {
    "usable_pct": ("Signal", "Least usable", "%"),
    "artifact_pct": ("Signal", "Most artifact", "%"),
    "rms_uv": ("Signal", "RMS", "µV"),
}
_EVENTS = {
    "density_per_min": ("Density", "per min"),
    "mean_amplitude_uv": ("Amplitude", "µV"),
}
# Events of any other table are in `event_summary`.
SUMMARY_REPORTS = {
    "spindles": "spindle_summary",
    "slow_oscillations": "so_summary",
    "tf_peaks": "tf_peak_summary",
}


@dataclass(frozen=True)
class IndexColumn:
    group: str
    title: str
    unit: str
    values: Mapping[str, object]
    """By recording."""
    is_number: bool = True
    is_measure: bool = True
    """Whether outliers are sought in it."""

    @cached_property
    def decimals(self) -> int | None:
        return decimals_for(self.values.values()) if self.is_measure else None


@dataclass
class IndexRow:
    id: str
    status: str = "ok"
    notes: list[str] = field(default_factory=list)
    outliers: set[int] = field(default_factory=set)
    """Places among the columns."""

    def flag(self, status: str, note: str) -> None:
        self.status = min(self.status, status, key=_STATUSES.index)
        self.notes.append(note if len(note) <= _LONGEST_NOTE else f"{note[:_LONGEST_NOTE]}…")


def index_page(lake: Lake) -> str:
    columns = [*_descriptions(lake), *_measures(lake)]
    rows = {name: IndexRow(name) for name in lake.sql("FROM recordings")["recording_id"]}
    for name, severity, message in lake.sql(_FINDINGS).drop_nulls("recording_id").iter_rows():
        status = "failed" if severity == "error" else "warning"
        rows.setdefault(name, IndexRow(name)).flag(status, message)
    for name, place, usual, z in _outliers(lake, columns).iter_rows():
        column, side = columns[place], "high" if z > 0 else "low"
        median = f"median {shown(usual, column.decimals)} {column.unit}"
        note = f"{column.group}, {column.title}: {side} ({median})"
        rows[name].flag("outlier", note)
        rows[name].outliers.add(place)
    snapshot = lake._session.snapshot
    about = (
        f"Snapshot {snapshot.number}, published {snapshot.created_at[:16].replace('T', ' ')} UTC"
    )
    title = lake.path.parent.name if lake.path.name == "lake" else lake.path.name
    return render_index(title, about, columns, list(rows.values()))


def render_index(
    title: str, about: str, columns: Sequence[IndexColumn], rows: Sequence[IndexRow]
) -> str:
    counts = Counter(row.status for row in rows)
    return render(
        "index.html",
        title=title,
        about=about,
        columns=columns,
        groups=[(name, len(list(run))) for name, run in groupby(c.group for c in columns)],
        rows=sorted(rows, key=lambda row: (_STATUSES.index(row.status), row.id)),
        counts={status: counts[status] for status in _STATUSES},
        page_name=page_name,
        rows_a_page=_ROWS_A_PAGE,
    )


def _by_recording(frame: pl.DataFrame, name: str) -> dict[str, object]:
    return dict(zip(frame["recording_id"], frame[name], strict=True))


def _descriptions(lake: Lake) -> list[IndexColumn]:
    """Those that say something: not a subject who is only the recording's id again."""
    nights = lake.sql("SELECT recording_id, subject, cohort FROM recordings")
    people = lake.sql("FROM subjects")
    series = [nights["subject"]] if (nights["subject"] != nights["recording_id"]).any() else []
    series += [nights["cohort"]] if nights["cohort"].n_unique() > 1 else []
    matched = nights.select("subject").join(people, "subject", "left", maintain_order="left")
    series += matched.get_columns()[1 : 1 + _MOST_COVARIATES]
    ids = nights["recording_id"]
    return [
        IndexColumn(
            "", each.name, "", dict(zip(ids, each, strict=True)), each.dtype.is_numeric(), False
        )
        for each in series
    ]


def _measures(lake: Lake) -> list[IndexColumn]:
    """Events are pooled over channels."""
    columns = [
        IndexColumn(*heading, _by_recording(frame, name))
        for frame, headings in ((lake.report("sleep_table"), _SLEEP), (lake.sql(_QUALITY), _SIGNAL))
        for name, heading in headings.items()
        if name != "artifact_pct" or frame[name].count()
    ]
    for table in event_tables(lake, first=list(SUMMARY_REPORTS), without=["marks"]):
        report = SUMMARY_REPORTS.get(table, "event_summary")
        if names := analyses_of(lake, [table])[:_MOST_ANALYSES]:
            summary = lake.report(report, analyses=names, pool_channels=True)
            columns += [
                IndexColumn(name, *heading, _by_recording(summary.filter(analysis=name), measure))
                for name in names
                for measure, heading in _EVENTS.items()
                if measure in summary.columns
            ]
    return columns


def _outliers(lake: Lake, columns: Sequence[IndexColumn]) -> pl.DataFrame:
    cells = [
        (name, place, value)
        for place, column in enumerate(columns)
        if column.is_measure
        for name, value in column.values.items()
    ]
    schema = {"recording_id": pl.String, "place": pl.Int32, "value": pl.Float64}
    return lake.sql(_OUTLIERS, frames={"measures": pl.DataFrame(cells, schema, orient="row")})
