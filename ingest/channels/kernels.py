"""Compiled searches for runs of samples. They probe at intervals, and look closely only at hits."""

import numpy as np

from sleeplake.core.arrays import Floats, Ints
from sleeplake.detectors.dsp.compiled import kernel


@kernel
def level_runs(samples: Floats, shortest: int, tolerance: float) -> Ints:
    """Start and stop of each long enough run within `tolerance` of one of its samples."""
    found = np.empty((len(samples) // shortest + 1, 2), np.int64)
    step = max(shortest // 2, 1)
    count = probe = floor = 0
    while probe + step < len(samples):
        level = samples[probe]
        if abs(samples[probe + step] - level) <= tolerance:
            start, stop = _around(samples, probe, floor, level, tolerance)
            if stop - start >= shortest:
                found[count, 0], found[count, 1] = start, stop
                count += 1
                probe = floor = stop
                continue
        probe += step
    return found[:count]


@kernel
def runs_at(samples: Floats, shortest: int, level: float) -> Ints:
    """Start and stop of each long enough run of exactly this value."""
    found = np.empty((len(samples) // shortest + 1, 2), np.int64)
    count = floor = 0
    for probe in range(0, len(samples), shortest):
        if samples[probe] == level and probe >= floor:
            start, floor = _around(samples, probe, floor, samples[probe], 0.0)
            if floor - start >= shortest:
                found[count, 0], found[count, 1] = start, floor
                count += 1
    return found[:count]


@kernel
def _around(
    samples: Floats, probe: int, floor: int, level: float, tolerance: float
) -> tuple[int, int]:
    start, stop = probe, probe + 1
    while start > floor and abs(samples[start - 1] - level) <= tolerance:
        start -= 1
    while stop < len(samples) and abs(samples[stop] - level) <= tolerance:
        stop += 1
    return start, stop


@kernel
def cell_extremes(samples: Floats, width: int) -> Floats:
    """The lowest and highest of each `width` samples."""
    found = np.empty((-(-len(samples) // width), 2), np.float64)
    for cell in range(len(found)):
        part = samples[cell * width : (cell + 1) * width]
        low = high = part[0]
        for i in range(len(part)):
            low, high = min(low, part[i]), max(high, part[i])
        found[cell, 0], found[cell, 1] = low, high
    return found
