"""Ingestion beside YASA and Luna."""

import functools
import gc
from dataclasses import dataclass
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from benchmarks import markdown
from benchmarks.bench import Bench
from benchmarks.measuring import Cost, cost_of, in_fresh_process, peak_memory_mb, typical
from benchmarks.studies import RATE_HZ, remove_store
from benchmarks.tools import LUNA, SLEEPLAKE, YASA, Counts, Tool

_ENOUGH_S = 25.0
_LEAST_LEAD_ON_YASA = 4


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


def forget_results() -> None:
    """Empty the caches of sleeplake, YASA and MNE, such as those of filter designs."""
    for each in gc.get_objects():
        if type(each) is functools._lru_cache_wrapper and each.__module__.startswith(
            ("sleeplake", "yasa", "mne")
        ):
            each.cache_clear()
    gc.collect()
