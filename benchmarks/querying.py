"""The queries of the scale benchmark and their baselines, timed on one store."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import duckdb

import sleeplake
from benchmarks.measuring import Cost, cost_of, peak_memory_mb, typical
from sleeplake.sql.library import built_in
from sleeplake.sql.text import literal

MEMORY_LIMIT = "4GB"
SPINDLES, PEAKS = "spindles", "tf_peaks"

# The count and means of spindle_summary.
_AVERAGED = {
    SPINDLES: (
        "duration_s",
        "frequency_hz",
        "amplitude_uv",
        "rms_uv",
        "sd_uv",
        "dominant_frequency_hz",
        "n_peaks",
        "n_troughs",
        "chirp_hz_per_s",
        "chirp_offset_hz",
        "chirp_r2",
    ),
    PEAKS: ("frequency_hz", "so_power", "so_phase_rad"),
}
_REQUIRED = {"tests": ["spindles"], "targets": ["so"]}
_ENOUGH_S = 4.0


@dataclass(frozen=True)
class Question:
    reports: tuple[str, ...]
    per: str
    baseline: str
    most: float
    """The target, in baselines."""

    def __str__(self) -> str:
        return f"{' and '.join(f'`{name}`' for name in self.reports)} per {self.per}"


QUESTIONS = (
    Question(("spindle_summary",), "night", SPINDLES, 4),
    Question(("spindle_summary",), "stage", SPINDLES, 4),
    Question(("spindle_summary",), "cycle", SPINDLES, 20),
    Question(("spindle_summary",), "clock_hour", SPINDLES, 20),
    Question(("spindle_summary",), "stage_hour", SPINDLES, 20),
    Question(("cooccurrence_summary",), "night", SPINDLES, 20),
    Question(("so_power_histogram",), "night", PEAKS, 10),
    Question(("so_phase_histogram",), "night", PEAKS, 10),
    Question(("so_power_histogram", "so_phase_histogram"), "cohort", PEAKS, 10),
    Question(("so_power_histogram", "so_phase_histogram"), "night", PEAKS, 10),
)
# The costliest reports that have no target. The last two give a row for every spindle.
OTHER_REPORTS = ("coupling", "event_agreement", "cooccurrence", "coupling_events")


@dataclass(frozen=True)
class Timings:
    baselines: Mapping[str, Cost]
    cohort: Mapping[Question, Cost]
    one_night: Mapping[str, Cost]
    """By report."""
    memory_mb: float


def export_baselines(store: Path) -> None:
    """Each table as one Parquet file, as DuckDB writes it by default."""
    with sleeplake.connect(store, memory_limit=MEMORY_LIMIT) as lake:
        for table, columns in _AVERAGED.items():
            select = f"SELECT recording_id, analysis, channel, {', '.join(columns)} FROM {table}"
            lake.duckdb().execute(f"COPY ({select}) TO {_baseline_file(store, table)}")


def time_queries(store: Path, night: str, repeats: int) -> Timings:
    def timed(work: Callable[[], object]) -> Cost:
        return typical(lambda: cost_of(work), repeats, _ENOUGH_S)

    # Imports are paid for here, once.
    _ask(store, ("sleep_table",), recording_ids=[night])
    return Timings(
        {table: timed(partial(_group_by, store, table)) for table in _AVERAGED},
        {q: timed(partial(_ask, store, q.reports, per=q.per)) for q in QUESTIONS},
        {
            name: timed(partial(_ask, store, (name,), recording_ids=[night]))
            for name in built_in().reports
        },
        peak_memory_mb(),
    )


def time_report(store: Path, name: str) -> tuple[Cost, float]:
    """The cost of a report on every night, and the process's peak in MB."""
    _ask(store, ("channel_quality",))
    return cost_of(partial(_ask, store, (name,))), peak_memory_mb()


def _ask(store: Path, reports: tuple[str, ...], **arguments: object) -> None:
    """On a new connection, so that DuckDB remembers nothing."""
    with sleeplake.connect(store, memory_limit=MEMORY_LIMIT) as lake:
        for name in reports:
            parameters = built_in().find(name).parameters.values()
            required = {p.name: _REQUIRED[p.name] for p in parameters if p.default is None}
            if lake.report(name, **required, **arguments).is_empty():
                print(f"{name} has no rows on this data.", file=sys.stderr)


def _group_by(store: Path, table: str) -> None:
    means = ", ".join(f"avg({column})" for column in _AVERAGED[table])
    with duckdb.connect(config={"memory_limit": MEMORY_LIMIT}) as connection:
        connection.sql(
            f"SELECT recording_id, analysis, channel, count(*), {means} "
            f"FROM read_parquet({_baseline_file(store, table)}) GROUP BY ALL"
        ).pl()


def _baseline_file(store: Path, table: str) -> str:
    return literal(str(store.with_name(f"{table}.parquet")))
