"""How a worker's time and memory grow with channels and length, and what a second core gives."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import sleeplake
from benchmarks import markdown
from benchmarks.bench import Bench
from benchmarks.filling import plans_of
from benchmarks.measuring import (
    Cost,
    cost_of,
    in_fresh_process,
    peak_memory_mb,
    run_python,
    typical,
)
from benchmarks.nights import repeat_night
from benchmarks.studies import ingest, remove_store
from benchmarks.worker import do_job
from sleeplake.ingest.compute.workers import Processes
from sleeplake.ingest.study import load_study
from sleeplake.store.folder import Store
from sleeplake.store.inventory import StoreState

_MOST_MB = 500
# Two runs of the same work differ by about this much.
_NOISE = 1.1
_LONGER = 10
_LEAST_GAIN = 1.7


def main(bench: Bench) -> None:
    sizes = bench.sizes
    warm_up = bench.warm_up()
    # Compiling, which happens once for an installation, is no part of a worker's memory.
    in_fresh_process(ingest, warm_up)
    usual = bench.study("usual", sizes.hours, sizes.channels)
    wide = bench.study("wide", sizes.hours, sizes.many_channels)
    long = bench.study("long", _LONGER * sizes.hours, sizes.channels)
    _report_worker(bench, warm_up, [usual, wide, long])
    repeat_night(usual.with_name("night.edf"), sizes.cohort_nights)
    _report_cores(bench, usual, wide)


def _report_worker(bench: Bench, warm_up: Path, studies: list[Path]) -> None:
    sizes = bench.sizes
    (usual, usual_mb), (wide, wide_mb), (long, long_mb) = (
        on_a_worker(warm_up, study, sizes.repeats) for study in studies
    )

    def row(hours: float, channels: int, cost: Cost, mb: float, target: str) -> list[str]:
        figures = f"{cost.cpu_s:.2f}", markdown.times(cost.cpu_s / usual.cpu_s), f"{mb:,.0f}"
        night = f"{hours:g} h × {channels} channels"
        return [night, *figures, markdown.times(mb / usual_mb), target]

    targets = (
        f"memory {markdown.at_most(usual_mb, _MOST_MB, ' MB')}",
        f"memory {markdown.at_most(wide_mb / usual_mb, _NOISE)}",
        f"CPU {markdown.at_most(long.cpu_s / usual.cpu_s, _LONGER * _NOISE)}",
    )
    markdown.table(
        "One worker",
        ["Night", "CPU s", "Ratio", "Peak MB", "Ratio", "Target"],
        [
            row(sizes.hours, sizes.channels, usual, usual_mb, targets[0]),
            row(sizes.hours, sizes.many_channels, wide, wide_mb, targets[1]),
            row(_LONGER * sizes.hours, sizes.channels, long, long_mb, targets[2]),
        ],
    )


def on_a_worker(warm_up: Path, study: Path, repeats: int) -> tuple[Cost, float]:
    """The night's job on one of the processes that `--jobs` starts, and that process's peak."""
    workers = Processes(1)

    def afresh(path: Path) -> Cost:
        remove_store(path)
        loaded = load_study(path)
        store, spec = Store.at(loaded.store), loaded.recordings[0]
        with store.locked():
            (plan,) = plans_of(loaded, StoreState.read(store), [spec])
            return workers.submit(do_job, store, plan).result()

    with closing(workers):
        afresh(warm_up)
        return typical(lambda: afresh(study), repeats), workers.submit(peak_memory_mb).result()


def _report_cores(bench: Bench, cohort: Path, wide: Path) -> None:
    def row(study: Path, nights: int, channels: int, least_gain: float) -> list[str]:
        one, two = (_ingest_by_command(study, nights, jobs) for jobs in (1, 2))
        gain, busy = one.wall_s / two.wall_s, f"{two.cpu_s / two.wall_s:.2f}"
        figures = f"{one.wall_s:.1f}", f"{two.wall_s:.1f}", busy, markdown.times(gain)
        return [f"{nights} × {channels}", *figures, markdown.at_least(gain, least_gain)]

    sizes = bench.sizes
    markdown.table(
        "Two cores, by the clock, start-up included",
        [
            "Nights × channels",
            "`--jobs 1`, s",
            "`--jobs 2`, s",
            "Cores kept busy",
            "Gain",
            "Target",
        ],
        [
            row(cohort, sizes.cohort_nights, sizes.channels, _LEAST_GAIN),
            row(wide, 1, sizes.many_channels, _NOISE),
        ],
        f"Two separate ingestions, side by side, gain {markdown.times(_best_gain(bench))} here.",
    )


def _best_gain(bench: Bench) -> float:
    """What a second core gives to work that shares nothing."""
    studies = [bench.study(name, bench.sizes.hours, bench.sizes.channels) for name in "ab"]
    alone_s = _ingest_by_command(studies[0], 1, 1).wall_s
    with ThreadPoolExecutor(2) as pool:
        costs = pool.map(lambda study: _ingest_by_command(study, 1, 1), studies)
        return 2 * alone_s / max(cost.wall_s for cost in costs)


def _ingest_by_command(study: Path, nights: int, jobs: int) -> Cost:
    remove_store(study)
    cost = cost_of(lambda: run_python(["-m", "sleeplake", "ingest", study, "--jobs", jobs]))
    with sleeplake.connect(study) as lake:
        if lake.sql("SELECT DISTINCT input_fingerprint FROM results").height != nights:
            raise RuntimeError(f"{study}: not every night was computed.")
    return cost
