"""Reports and re-ingestion on stores of hundreds and of thousands of nights."""

import shutil
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sleeplake
from benchmarks import markdown
from benchmarks.bench import Bench, Sizes
from benchmarks.filling import fill, write_small_nights
from benchmarks.generated import RowGenerator
from benchmarks.measuring import Cost, cost_of, in_fresh_process, run_python, typical
from benchmarks.querying import (
    MEMORY_LIMIT,
    OTHER_REPORTS,
    PEAKS,
    QUESTIONS,
    SPINDLES,
    Timings,
    export_baselines,
    time_queries,
    time_report,
)
from benchmarks.studies import EVENTS, STANDARD, Analyses, ingest, write_study

_CHANNELS = 2
_STEP = 10
# Only one night in ten has the further ones, which would otherwise fill the disk.
_ALL: Analyses = {
    **STANDARD,
    "non_events": {"detector": "non_events", "of": "spindles"},
    "tf": {"detector": "tf_peaks", "channels": ["E1"]},
}
_MOST_FOR_ONE_NIGHT = 3
_MOST_IDLE_S = 5
_MOST_GROWTH = 12


@dataclass(frozen=True)
class _Measured:
    nights: int
    queries: Timings
    others: Mapping[str, tuple[Cost, float]]
    idle: Cost
    signals_opened: int


def main(bench: Bench) -> None:
    template = bench.study("template", bench.sizes.hours, _CHANNELS, _ALL)
    ingest(template)
    generator = RowGenerator(template.with_name("lake"), bench.sizes)
    small, large = (
        _measure(bench.folder / str(nights), nights, generator, bench.sizes)
        for nights in (bench.sizes.store_nights // _STEP, bench.sizes.store_nights)
    )
    _report_cohort(bench.sizes, small, large)
    _report_others(small, large)
    _report_one_night(small, large)


def _measure(folder: Path, nights: int, generator: RowGenerator, sizes: Sizes) -> _Measured:
    write_small_nights(folder, nights, _CHANNELS)
    study = write_study(folder, _CHANNELS, EVENTS)
    fill(study, generator)
    opened = in_fresh_process(_signals_opened_by_ingest, study)
    command = ["-m", "sleeplake", "ingest", study]
    idle = typical(lambda: cost_of(lambda: run_python(command)), sizes.repeats)

    fill(write_study(folder, _CHANNELS, _ALL), generator, every=_STEP)
    export_baselines(folder / "lake")
    night = f"night{nights // 2 // _STEP * _STEP:05}"
    queries = in_fresh_process(time_queries, folder / "lake", night, sizes.repeats, environment={})
    others = {
        name: in_fresh_process(time_report, folder / "lake", name, environment={})
        for name in OTHER_REPORTS
    }
    shutil.rmtree(folder)
    return _Measured(nights, queries, others, idle, opened)


def _signals_opened_by_ingest(study: Path) -> int:
    opened = set()

    def watch(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and str(arguments[0]).endswith(".edf"):
            opened.add(str(arguments[0]))

    sys.addaudithook(watch)
    run = sleeplake.run_study(study, jobs=1)
    if run.work or run.failures:
        raise RuntimeError(f"{study} should have had nothing to do: {run.work[:1]}")
    return len(opened)


def _figures(small: Cost, large: Cost) -> list[str]:
    growth = large.cpu_s / small.cpu_s
    return [
        f"{small.cpu_s:.2f}",
        f"{large.cpu_s:.2f}",
        f"{large.wall_s:.2f}",
        markdown.times(growth) + ("" if growth <= _MOST_GROWTH else " **missed**"),
    ]


def _judged(cost: Cost, baseline: Cost, most: float) -> list[str]:
    ratio = cost.cpu_s / baseline.cpu_s
    return [markdown.times(ratio), markdown.at_most(ratio, most)]


def _columns(first: str, small: _Measured, large: _Measured, last: str = "Target") -> list[str]:
    sizes = f"CPU s, {small.nights:,}", f"CPU s, {large.nights:,}", f"Clock s, {large.nights:,}"
    return [first, *sizes, "Growth", "Ratio to baseline", last]


def _report_cohort(sizes: Sizes, small: _Measured, large: _Measured) -> None:
    few, many, rows = small.queries, large.queries, []
    for table in SPINDLES, PEAKS:
        baseline = many.baselines[table]
        name = f"Baseline: `GROUP BY` of `{table}`"
        rows.append([name, *_figures(few.baselines[table], baseline), "", ""])
        rows += [
            [
                str(question),
                *_figures(few.cohort[question], many.cohort[question]),
                *_judged(many.cohort[question], baseline, question.most),
            ]
            for question in QUESTIONS
            if question.baseline == table
        ]
    opened = small.signals_opened + large.signals_opened
    is_met = markdown.verdict(large.idle.wall_s <= _MOST_IDLE_S and not opened)
    name = f"`sleeplake ingest` with nothing to do: {opened} signals opened"
    rows.append([name, *_figures(small.idle, large.idle), "", f"≤ {_MOST_IDLE_S} s: {is_met}"])
    markdown.table(
        f"Stores of {small.nights:,} and {large.nights:,} nights",
        _columns("Query", small, large),
        rows,
        f"A night has {_CHANNELS} channels × {sizes.events:,} spindles and as many slow "
        f"oscillations. One in {_STEP} also has {sizes.peaks:,} TF-peaks, spectra and non-events. "
        f"Growth is marked above {_MOST_GROWTH}×. With DuckDB limited to {MEMORY_LIMIT}, the "
        f"querying process held at most {many.memory_mb:,.0f} MB.",
    )


def _report_others(small: _Measured, large: _Measured) -> None:
    baseline = large.queries.baselines[SPINDLES]
    markdown.table(
        "Other reports on every night",
        _columns("Report", small, large, "Peak MB"),
        (
            [
                f"`{name}`",
                *_figures(small.others[name][0], cost),
                markdown.times(cost.cpu_s / baseline.cpu_s),
                f"{memory_mb:,.0f}",
            ]
            for name, (cost, memory_mb) in large.others.items()
        ),
        "The peak includes the Polars frame, which DuckDB's limit does not bound.",
    )


def _report_one_night(small: _Measured, large: _Measured) -> None:
    baseline = large.queries.baselines[SPINDLES]
    markdown.table(
        "Connecting, then a report for one night",
        _columns("Report", small, large),
        (
            [
                f"`{name}`",
                *_figures(small.queries.one_night[name], cost),
                *_judged(cost, baseline, _MOST_FOR_ONE_NIGHT),
            ]
            for name, cost in sorted(large.queries.one_night.items())
        ),
    )
