"""Where spindles start and stop within one bout, in samples. A stop is exclusive."""

import math

import numpy as np

from sleeplake.core.arrays import Bools, Floats, Ints
from sleeplake.core.signal import Piece
from sleeplake.detectors.martin.sigma import WINDOW_S, window_length

_REACH_S = 0.5
_SAMPLE_TOLERANCE = 1e-6


def lasting(lengths: Ints, rate_hz: float, shortest_s: float, longest_s: float) -> Bools:
    """Whether each length is within the limits, in seconds or in windows counted as 0.25 s.

    At 250 Hz two windows last 0.496 s, and must pass a limit of 0.5 s as they do at other rates.
    """
    slower, faster = sorted((rate_hz, window_length(rate_hz) / WINDOW_S))
    return (lengths >= shortest_s * slower - _SAMPLE_TOLERANCE) & (
        lengths <= longest_s * faster + _SAMPLE_TOLERANCE
    )


def refined(sigma: Piece, starts: Ints, stops: Ints, threshold_uv: float) -> tuple[Ints, Ints]:
    """Move each edge outward while the RMS around it reaches the threshold.

    A start moves by at most 0.5 s, and a stop by less.
    """
    reach = _REACH_S * sigma.rate_hz
    earlier, later = math.floor(reach), math.ceil(reach) - 1
    before = _local_rms(sigma, starts - earlier, earlier)[:, ::-1]
    after = _local_rms(sigma, stops + 1, later)
    return starts - _leading(before >= threshold_uv), stops + _leading(after >= threshold_uv)


def _local_rms(sigma: Piece, firsts: Ints, count: int) -> Floats:
    """The RMS of a window centred on each of `count` samples from each first (firsts × count).

    NaN where the window holds a masked sample or begins before the bout, or the centre is past
    the bout's end. A window that only ends past it is cut short.
    """
    half, size = round(window_length(sigma.rate_hz) / 2), len(sigma.samples)
    indices = firsts[:, None] + np.arange(-half, count + half - 1)
    squares = np.where(indices < size, sigma.samples[indices.clip(0, size - 1)] ** 2, 0.0)
    barred = _moving_sum(np.isnan(squares) | (indices < 0), 2 * half) > 0
    centres = indices[:, half : half + count]
    lengths = (size - centres + half).clip(1, 2 * half)
    rms = np.sqrt(_moving_sum(np.nan_to_num(squares), 2 * half) / lengths)
    return np.where(barred | (centres > size), np.nan, rms)


def _moving_sum(rows: Floats | Bools, width: int) -> Floats:
    sums = np.cumsum(np.pad(rows, ((0, 0), (1, 0))), axis=1, dtype=np.float64)
    return sums[:, width:] - sums[:, :-width]


def _leading(rows: Bools) -> Ints:
    """The number of True values before each row's first False."""
    return np.logical_and.accumulate(rows, axis=1).sum(axis=1)
