"""The counted peaks and troughs of spindles."""

import numpy as np

from sleeplake.core.arrays import Floats, Ints
from sleeplake.detectors.compiled import kernel


@kernel
def crests(samples: Floats, starts: Ints, stops: Ints, distance: int, sign: float) -> Ints:
    """Positive local maxima of `sign × samples` inside each run, more than `distance` apart.

    Of two that are closer, the taller stays.
    """
    found = np.empty((stops - starts).sum() // 2 + 1, np.int64)
    count = 0
    for run in range(len(starts)):
        first, crowded = count, False
        for i in range(starts[run] + 1, stops[run] - 1):
            value = sign * samples[i]
            if value > 0 and value > sign * samples[i - 1] and value >= sign * samples[i + 1]:
                crowded |= count > first and i - found[count - 1] <= distance
                found[count] = i
                count += 1
        if crowded:
            count = first + _thin(samples, found[first:count], distance, sign)
    return found[:count]


@kernel
def _thin(samples: Floats, found: Ints, distance: int, sign: float) -> int:
    """Move the crests that stay to the front of `found`, and count them."""
    undecided, stays, goes = 0, 1, 2
    fate = np.zeros(len(found), np.int8)
    while True:
        tallest, height = -1, 0.0
        for i in range(len(found)):
            if fate[i] == undecided and sign * samples[found[i]] > height:
                tallest, height = i, sign * samples[found[i]]
        if tallest < 0:
            break
        for i in range(len(found)):
            if abs(found[i] - found[tallest]) <= distance:
                fate[i] = goes
        fate[tallest] = stays
    count = 0
    for i in range(len(found)):
        if fate[i] == stays:
            found[count] = found[i]
            count += 1
    return count
