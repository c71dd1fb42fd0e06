"""Measures of many runs of samples at once. Runs are half-open and not empty."""

import numpy as np

from sleeplake.core.arrays import Floats, Ints
from sleeplake.detectors.compiled import kernel


def highest(samples: Floats, starts: Ints, stops: Ints) -> Ints:
    """The position of each run's first maximum."""
    return _extreme(samples, starts, stops, 1.0)


def lowest(samples: Floats, starts: Ints, stops: Ints) -> Ints:
    """The position of each run's first minimum."""
    return _extreme(samples, starts, stops, -1.0)


@kernel
def _extreme(samples: Floats, starts: Ints, stops: Ints, sign: float) -> Ints:
    positions = np.empty(len(starts), np.int64)
    for run in range(len(starts)):
        part = samples[starts[run] : stops[run]]
        best, best_value = 0, -np.inf
        for i in range(len(part)):
            if sign * part[i] > best_value:
                best, best_value = i, sign * part[i]
        positions[run] = starts[run] + best
    return positions


def positions_in(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Every position of every run, end to end, and where in that array each run begins."""
    lengths = stops - starts
    firsts = np.cumsum(lengths) - lengths
    return np.arange(lengths.sum()) + np.repeat(starts - firsts, lengths), firsts


def spread(samples: Floats, starts: Ints, stops: Ints) -> tuple[Floats, Floats]:
    """Each run's root mean square, and its standard deviation with n − 1."""
    positions, firsts = positions_in(starts, stops)
    values, counts = samples[positions].astype(np.float64), stops - starts
    totals, squares = np.add.reduceat(values, firsts), np.add.reduceat(values**2, firsts)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.sqrt(squares / counts), np.sqrt((squares - totals**2 / counts) / (counts - 1))
