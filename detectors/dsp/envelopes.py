"""Envelopes and the analytic signal: by a moving RMS, or by the Hilbert transform."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy

from sleeplake.core.arrays import Complexes, Floats
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece
from sleeplake.detectors.dsp.compiled import kernel
from sleeplake.detectors.dsp.trace import Trace

_MARGINS_PER_BLOCK = 6


def half_window(window_s: float, rate_hz: float) -> int:
    """The samples to each side of a centred window."""
    return math.floor(window_s * rate_hz + 1e-9) // 2


def smoothed_rms(trace: Trace, rms_half: int, smoothing_half: int) -> Floats:
    """A moving root mean square, then a moving mean. Both windows shrink at a block's ends."""

    def write(block: Floats, out: Floats) -> None:
        rms = np.empty_like(block)
        _moving_mean(np.square(block, out=out), rms_half, rms)
        _moving_mean(np.sqrt(np.maximum(rms, 0, out=rms), out=rms), smoothing_half, out)

    return trace.each_block(write).samples


@kernel
def _moving_mean(samples: Floats, half: int, out: Floats) -> None:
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
        size = scipy.fft.next_fast_len(len(block), real=True)
        spectrum = scipy.fft.rfft(block, size)
        spectrum *= -1j
        quadrature = scipy.fft.irfft(spectrum, size, overwrite_x=True)[: len(block)]
        np.sqrt(np.square(block) + np.square(quadrature), out=out)

    return trace.each_block(write).samples


def analytic_blocks(
    piece: Piece,
    response: Callable[[Floats], Complexes | Floats],
    margin_s: float,
    multiple: int = 1,
    bridges: Intervals | None = None,
) -> Iterator[Complexes]:
    """The analytic signal after a filter, in consecutive blocks, so that memory stays small.

    `response` is the filter's gain at frequencies in Hz, and `margin_s` how long it rings. Each
    block but the last is a `multiple` of samples long. The signal is mirrored at its ends, and
    `bridged` in the spans given.
    """
    count, margin = len(piece.samples), math.ceil(margin_s * piece.rate_hz)
    size = 2 ** math.ceil(
        math.log2(min(count + multiple + 2 * margin, _MARGINS_PER_BLOCK * margin))
    )
    advance = (size - 2 * margin) // multiple * multiple
    gain = (2 * response(scipy.fft.rfftfreq(size, 1 / piece.rate_hz))).astype(np.complex64)
    gain[[0, -1]] /= 2
    read = _bridging(piece, bridges or Intervals())
    for first in range(0, count, advance):
        start, stop = first - margin, first - margin + size
        block = read(max(start, 0), stop)
        block = np.pad(block - block.mean(), (max(-start, 0), max(stop - count, 0)), "reflect")
        analytic = scipy.fft.ifft(scipy.fft.rfft(block) * gain, size)
        yield analytic[margin : margin + min(advance, count - first)]


def bridged(piece: Piece, spans: Intervals) -> Piece:
    """As float32, with a straight line in place of the samples in `spans`."""
    return Piece(_bridging(piece, spans)(0, len(piece.samples)), piece.rate_hz, piece.onset_s)


def _bridging(piece: Piece, spans: Intervals) -> Callable[[int, int], Floats]:
    """A reader of bridged samples from one index up to another, which copies no more than those."""
    inside, whole = spans & Intervals(piece.onset_s, piece.end_s), piece.samples
    runs = Intervals(*([piece.index_at(t) for t in ts] for ts in (inside.starts, inside.ends)))
    firsts, stops = runs.starts.astype(np.int64), runs.ends.astype(np.int64)

    def read(start: int, end: int) -> Floats:
        met = range(np.searchsorted(stops, start, "right"), np.searchsorted(firsts, end))
        samples = whole[start:end].astype(np.float32, order="C", copy=len(met) > 0)
        for run in met:
            piers = firsts[run] - 1, stops[run]
            levels = [whole[index] for index in piers if 0 <= index < len(whole)] or [0]
            indices = np.arange(max(firsts[run], start), min(stops[run], end))
            samples[indices - start] = np.interp(indices, piers, (levels[0], levels[-1]))
        return samples

    return read
