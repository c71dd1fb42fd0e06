"""Steps that prepare a piece of signal: bridging, resampling and the analytic signal."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
from scipy import fft

from sleeplake.core.arrays import Complexes, Floats
from sleeplake.core.intervals import TIME_TOLERANCE_S, Intervals
from sleeplake.core.signal import Piece
from sleeplake.detectors.compiled import lean_kernel

_PHASES = 1024
# A Kaiser window that attenuates by 80 dB, and its length in cycles of the transition band.
_KAISER_BETA = 7.857
_KAISER_CYCLES = 5.02
_MARGINS_PER_BLOCK = 6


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


def resampled(piece: Piece, rate_hz: float, pass_hz: float, stop_hz: float) -> Piece:
    """At whole multiples of 1 / `rate_hz` in the recording's time, from any rate.

    Frequencies up to `pass_hz` are kept and those from `stop_hz` removed. A piece that is
    sampled at those times already is returned as it is.
    """
    first = math.ceil((piece.onset_s - TIME_TOLERANCE_S) * rate_hz)
    lead_s = first / rate_hz - piece.onset_s
    if piece.rate_hz == rate_hz and abs(lead_s) < TIME_TOLERANCE_S:
        return piece
    samples = np.empty(math.ceil((piece.end_s - TIME_TOLERANCE_S) * rate_hz) - first, np.float32)
    taps = _sinc_table(pass_hz / piece.rate_hz, stop_hz / piece.rate_hz)
    _interpolate(piece.samples, lead_s * piece.rate_hz, piece.rate_hz / rate_hz, taps, samples)
    return Piece(samples, rate_hz, first / rate_hz)


@lru_cache(maxsize=4)
def _sinc_table(passed: float, stopped: float) -> Floats:
    """A low-pass filter's taps for each fraction of a sample. Edges are in cycles per sample."""
    half = 8 * math.ceil(_KAISER_CYCLES / (stopped - passed) / 16)
    offsets = np.arange(1 - half, half + 1) - np.arange(_PHASES)[:, None] / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / half) ** 2))
    taps = np.sinc((passed + stopped) * offsets) * window
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


@lean_kernel
def _interpolate(samples: Floats, start: float, step: float, taps: Floats, out: Floats) -> None:
    phases, width = taps.shape
    for index in range(len(out)):
        position = int((start + index * step) * phases + 0.5)
        weights = taps[position % phases]
        first = position // phases + 1 - width // 2
        total = np.float32(0)
        if 0 <= first <= len(samples) - width:
            near = samples[first : first + width]
            for tap in range(width):
                total += weights[tap] * near[tap]
        else:
            for tap in range(width):
                total += weights[tap] * samples[min(max(first + tap, 0), len(samples) - 1)]
        out[index] = total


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
    gain = (2 * response(fft.rfftfreq(size, 1 / piece.rate_hz))).astype(np.complex64)
    gain[[0, -1]] /= 2
    read = _bridging(piece, bridges or Intervals())
    for first in range(0, count, advance):
        start, stop = first - margin, first - margin + size
        block = read(max(start, 0), stop)
        block = np.pad(block - block.mean(), (max(-start, 0), max(stop - count, 0)), "reflect")
        analytic = fft.ifft(fft.rfft(block) * gain, size)
        yield analytic[margin : margin + min(advance, count - first)]
