"""Tapers, one to a row, each with a sum of squares of 1."""

import numpy as np
from scipy.signal import windows

from sleeplake.core.arrays import Floats
from sleeplake.core.errors import ParameterError
from sleeplake.detectors.spisop.path.trace import sample_count


def hann_taper(length: int, proportion: float) -> Floats:
    """A Hann window without its zero ends, cut in two with ones between the halves."""
    tapered = sample_count(length * proportion)
    ramp = np.hanning(tapered + 2)[1 : tapered // 2 + 1]
    taper = np.concatenate([ramp, np.ones(length - 2 * len(ramp)), ramp[::-1]])
    return taper[None] / np.linalg.norm(taper)


def slepian_tapers(length: int, time_bandwidth: float, count: int) -> Floats:
    if time_bandwidth >= length / 2:
        raise ParameterError(
            "The smoothing spans the whole spectrum. Lower smoothing_hz, or raise segment_s."
        )
    return windows.dpss(length, time_bandwidth, count, norm=2)


def noise_bandwidth_hz(tapers: Floats, rate_hz: float) -> float:
    """What turns density into power, so that a sine wave reads its mean square."""
    return float(rate_hz / np.mean(tapers.sum(axis=1) ** 2))
