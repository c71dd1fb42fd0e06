"""Array types and small array helpers."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Texts = NDArray[np.str_]
Records = NDArray[np.void]


def true_runs(mask: Bools) -> tuple[Ints, Ints]:
    """Start (inclusive) and stop (exclusive) index of each run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def slow_median(values: Floats, width: int) -> Floats:
    """A moving median, taken at eight places in each width and level near the ends."""
    width = min(width, len(values))
    step, thinning = max(width // 8, 1), max(width // 40, 1)
    medians = np.median(sliding_window_view(values, width)[::step, ::thinning], axis=1)
    return np.interp(np.arange(len(values)), np.arange(len(medians)) * step + width // 2, medians)
