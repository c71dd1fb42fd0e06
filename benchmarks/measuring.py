"""Measure a piece of work, in a process of its own."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

T = TypeVar("T")

ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
        "POLARS_MAX_THREADS",
    ),
    "1",
)

# Work that has had this long is not repeated: its noise is small beside it.
_ENOUGH_S = 8.0


@dataclass(frozen=True)
class Cost:
    cpu_s: float
    """User and system time, of all threads and of the child processes that have ended."""
    wall_s: float


def cost_of(work: Callable[[], object]) -> Cost:
    cpu_s, wall_s = _cpu_s(), time.perf_counter()
    work()
    return Cost(_cpu_s() - cpu_s, time.perf_counter() - wall_s)


def _cpu_s() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def typical(measure: Callable[[], Cost], repeats: int, enough_s: float = _ENOUGH_S) -> Cost:
    """The median of up to `repeats` measurements."""
    costs = [measure()]
    while len(costs) < repeats and sum(cost.cpu_s for cost in costs) < enough_s:
        costs.append(measure())
    return Cost(median(c.cpu_s for c in costs), median(c.wall_s for c in costs))


def peak_memory_mb() -> float:
    """The most that this process has held in memory."""
    if sys.platform == "linux":
        # Linux's ru_maxrss starts from the parent's.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def in_fresh_process(
    function: Callable[..., T], *arguments: Any, environment: Mapping[str, str] = ONE_THREAD
) -> T:
    from loky import ProcessPoolExecutor

    with ProcessPoolExecutor(1, env=dict(environment)) as executor:
        return executor.submit(function, *arguments).result()


def run_python(arguments: Iterable[object]) -> None:
    """Run Python as a user would: with no limit on its threads."""
    environment = {name: value for name, value in os.environ.items() if name not in ONE_THREAD}
    command = [sys.executable, *map(str, arguments)]
    ended = subprocess.run(command, env=environment, capture_output=True, text=True)
    if ended.returncode:
        raise RuntimeError(f"{command} failed:\n{ended.stderr}")
