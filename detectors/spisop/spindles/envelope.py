"""Envelopes of a band-passed trace."""

import math

import numpy as np
from scipy import fft

from sleeplake.core.arrays import Floats
from sleeplake.detectors.compiled import kernel
from sleeplake.detectors.spisop.path.trace import Trace


def half_window(window_s: float, rate_hz: float) -> int:
    """The samples to each side of a centred window."""
    return math.floor(window_s * rate_hz + 1e-9) // 2


def smoothed_rms(trace: Trace, rms_half: int, smoothing_half: int) -> Floats:
    """A moving root mean square, then a moving mean. Both windows shrink at a block's ends."""

    def write(block: Floats, out: Floats) -> None:
        rms = np.empty_like(block)
        moving_mean(np.square(block, out=out), rms_half, rms)
        moving_mean(np.sqrt(np.maximum(rms, 0, out=rms), out=rms), smoothing_half, out)

    return trace.each_block(write).samples


@kernel
def moving_mean(samples: Floats, half: int, out: Floats) -> None:
    """The mean of the `half` samples to each side, or of as many as both sides have."""
    count = len(samples)
    half = min(half, (count - 1) // 2)
    head, tail = np.float64(samples[0]), np.float64(samples[-1])
    out[0], out[-1] = head, tail
    for i in range(1, half + 1):
        head += np.float64(samples[2 * i - 1]) + samples[2 * i]
        tail += np.float64(samples[-2 * i]) + samples[-2 * i - 1]
        out[i], out[-i - 1] = head / (2 * i + 1), tail / (2 * i + 1)
    entering, middle, share = samples[2 * half + 1 :], out[half + 1 :], 1 / (2 * half + 1)
    for i in range(len(entering)):
        head += np.float64(entering[i]) - samples[i]
        middle[i] = head * share


def hilbert_envelope(trace: Trace) -> Floats:
    """The magnitude of each block's analytic signal."""

    def write(block: Floats, out: Floats) -> None:
        size = fft.next_fast_len(len(block), real=True)
        spectrum = fft.rfft(block, size)
        spectrum *= -1j
        quadrature = fft.irfft(spectrum, size, overwrite_x=True)[: len(block)]
        np.sqrt(np.square(block) + np.square(quadrature), out=out)

    return trace.each_block(write).samples
