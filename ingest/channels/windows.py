"""A sample of short windows, spread evenly over a night. It costs the same at any length."""

import numpy as np

from sleeplake.core.arrays import Floats
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Signal


def spread_windows(signal: Signal, spans: Intervals, window_s: float, most: int) -> Floats:
    """Up to `most` windows from `spans`, one to a row, each less its mean.

    Where no span is long enough, the windows are as long as the longest.
    """
    cuts = [piece.samples for piece in signal.cut(spans)]
    lengths = np.array([len(cut) for cut in cuts], np.int64)
    width = min(max(round(window_s * signal.rate_hz), 8), int(lengths.max(initial=0)))
    if width < 2:
        return np.empty((0, 2), np.float32)
    before = np.concatenate([[0], np.cumsum(lengths // width)])
    count = min(most, int(before[-1]))
    chosen = ((np.arange(count) + 0.5) * before[-1] / count).astype(np.int64)
    owners = np.searchsorted(before, chosen, "right") - 1
    starts = (chosen - before[owners]) * width
    windows = np.stack([cuts[i][at : at + width] for i, at in zip(owners, starts, strict=True)])
    with np.errstate(over="ignore", invalid="ignore"):
        windows -= windows.mean(axis=1, keepdims=True)
    return windows


def deviations(windows: Floats) -> Floats:
    """The standard deviation of each row."""
    return np.sqrt(np.einsum("ij,ij->i", windows, windows, dtype=np.float64) / windows.shape[1])
