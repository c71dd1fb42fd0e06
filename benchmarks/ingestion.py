"""Ingestion beside YASA and Luna."""

import functools
import gc
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any
from unittest.mock import patch

from benchmarks import markdown
from benchmarks.bench import Bench
from benchmarks.measuring import Cost, cost_of, in_fresh_process, peak_memory_mb, typical
from benchmarks.studies import RATE_HZ, ingest, remove_store
from benchmarks.tools import LUNA, SLEEPLAKE, YASA, Counts, Tool

_ENOUGH_S = 25.0
_LEAST_LEAD_ON_YASA = 4
_CHECKS = {
    "ingest.channels.reading": ("extreme_time", "harmless_dropouts"),
    "ingest.channels.faults": ("_some_steps", "_stalls", "_leaps"),
    "ingest.channels.quality": ("extremes", "_heartbeat", "_steady_line", "_sketch"),
    "ingest.compute.job": ("compare_channels",),
    "ingest.compute.audit": ("lost_time", "lost_rows", "interruptions", "dominated"),
    "detectors.spisop_spindles": ("_band_power",),
}


@dataclass(frozen=True)
class _Measured:
    cost: Cost
    memory_mb: float
    counts: Counts


def main(bench: Bench) -> None:
    sizes = bench.sizes
    studies = bench.warm_up(), bench.study("night", sizes.hours, sizes.channels)
    nights = [study.with_name("night.edf") for study in studies]
    ours = in_fresh_process(_measure, SLEEPLAKE, *nights, sizes.repeats)
    rows, notes = [_row(SLEEPLAKE, ours, ours)], [f"- sleeplake {SLEEPLAKE.does}."]
    for tool in YASA, LUNA:
        try:
            rows.append(_row(tool, in_fresh_process(_measure, tool, *nights, sizes.repeats), ours))
            notes.append(f"- {tool.package} {tool.does}.")
        except ImportError as error:
            notes.append(f"- {tool.package} is left out, as it cannot be imported ({error}).")
    share = in_fresh_process(_share_of_checks, *studies)
    notes.append(
        f"- The checks for gross faults, interference and lost time add {share:.1%} to sleeplake's "
        f"time (at most 10%: {markdown.verdict(share <= 0.1)})."
    )
    markdown.table(
        f"Ingesting {sizes.hours:g} h × {sizes.channels} channels at {RATE_HZ} Hz, on one thread",
        ["Tool", "CPU s", "Ratio", "Target", "Peak MB", "Spindles", "Slow waves"],
        rows,
        "\n".join(notes),
    )


def _row(tool: Tool, measured: _Measured, ours: _Measured) -> list[str]:
    ratio = measured.cost.cpu_s / ours.cost.cpu_s
    return [
        f"{tool.package} {version(tool.package)}",
        f"{measured.cost.cpu_s:.2f}",
        markdown.times(ratio),
        markdown.at_least(ratio, _LEAST_LEAD_ON_YASA) if tool is YASA else "",
        f"{measured.memory_mb:,.0f}",
        *(f"{count:,}" for count in measured.counts),
    ]


def _measure(tool: Tool, warm_up: Path, night: Path, repeats: int) -> _Measured:
    import_module(tool.package)
    tool.run(warm_up)
    counters = []

    def afresh() -> Cost:
        remove_store(night.with_name("study.toml"))
        forget_results()
        return cost_of(lambda: counters.append(tool.run(night)))

    cost = typical(afresh, repeats, _ENOUGH_S)
    return _Measured(cost, peak_memory_mb(), counters[-1]())


def _share_of_checks(warm_up: Path, study: Path) -> float:
    """Timed within one ingestion, because two differ by more than the checks take."""
    spent_s = []

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **named: Any) -> Any:
            began_s, result = time.process_time(), function(*arguments, **named)
            result = list(result) if isinstance(result, Iterator) else result
            spent_s.append(time.process_time() - began_s)
            return result

        return call

    for each in warm_up, study:
        remove_store(each)
        ingest(each)
    remove_store(study)
    with ExitStack() as patches:
        for name, functions in _CHECKS.items():
            module = import_module(f"sleeplake.{name}")
            for function in functions:
                patches.enter_context(patch.object(module, function, timed(vars(module)[function])))
        total_s = cost_of(lambda: ingest(study)).cpu_s
    return sum(spent_s) / (total_s - sum(spent_s))


def forget_results() -> None:
    """Empty the caches of sleeplake, YASA and MNE, such as those of filter designs."""
    for each in gc.get_objects():
        if type(each) is functools._lru_cache_wrapper and each.__module__.startswith(
            ("sleeplake", "yasa", "mne")
        ):
            each.cache_clear()
    gc.collect()
