"""A Butterworth band-pass, run forward and backward.

It gives what `scipy.signal.sosfiltfilt` gives with its default padding, in a third of the time.
Filtering is most of the Martin detector's work.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.signal import butter

from sleeplake.core.arrays import Floats
from sleeplake.core.signal import Piece
from sleeplake.detectors.compiled import kernel


def zero_phase_band_pass(piece: Piece, band_hz: tuple[float, float], order: int) -> Piece:
    """`order`, a multiple of 3, is half the poles. The ends are extended by point reflection."""
    feedback, gain = _design(order, band_hz, piece.rate_hz)
    given = piece.samples
    padding = min(3 * (2 * order + 1), len(given) - 1)
    before = 2.0 * float(given[0]) - given[1 : padding + 1][::-1].astype(np.float64)
    after = 2.0 * float(given[-1]) - given[::-1][1 : padding + 1].astype(np.float64)
    samples = np.concatenate([before, given, after], dtype=np.float64)
    _forward_and_backward(samples, feedback, gain)
    return replace(piece, samples=samples[padding : padding + len(given)])


@lru_cache(maxsize=32)
def _design(order: int, band_hz: tuple[float, float], rate_hz: float) -> tuple[Floats, float]:
    """The sections' feedback coefficients in groups of three, and each group's gain."""
    sections = butter(order, band_hz, "bandpass", output="sos", fs=rate_hz)
    return sections[:, 4:].reshape(-1, 6), float(sections[:, 0].prod() ** (3 / order))


@kernel
def _forward_and_backward(samples: Floats, feedback: Floats, gain: float) -> None:
    for direction in (1, -1):
        ordered = samples[::direction]
        # A band-pass ignores an offset, so this is to start from the steady state.
        offset = ordered[0]
        for group in feedback:
            _three_sections(ordered, offset, group, gain)
            offset = 0.0


@kernel
def _three_sections(samples: Floats, offset: float, feedback: Floats, gain: float) -> None:
    """Each has zeros at 0 Hz and half the rate. Three at once keep the processor busy."""
    a1, a2, b1, b2, c1, c2 = feedback
    x1 = x2 = u1 = u2 = v1 = v2 = w1 = w2 = 0.0
    for index in range(len(samples)):
        x = samples[index] - offset
        u = x - x2 - a2 * u2 - a1 * u1
        v = u - u2 - b2 * v2 - b1 * v1
        w = v - v2 - c2 * w2 - c1 * w1
        x2, u2, v2, w2 = x1, u1, v1, w1
        x1, u1, v1, w1 = x, u, v, w
        samples[index] = gain * w
