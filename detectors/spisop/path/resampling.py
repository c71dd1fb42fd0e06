"""Cut a channel into blocks at the analysis rate."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from sleeplake.core.arrays import Floats
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.detectors.compiled import fast_kernel
from sleeplake.detectors.spisop.path.edges import reflect_ends
from sleeplake.detectors.spisop.path.mains import mains_frequencies, subtract_sine
from sleeplake.detectors.spisop.path.trace import Trace

# The anti-alias filter of MATLAB's `resample`: ten output samples to each side, Kaiser β = 5.
_REACH = 10
_BETA = 5.0
_MOST_PHASES = 2048
# Rows of weights are filled up with zeros to whole passes of the vectorised loop.
_LANES = 32
_SAMPLE_TOLERANCE = 1e-4


@dataclass(frozen=True)
class _Block:
    source: Piece
    span: tuple[float, float]
    onset_s: float
    length: int


def resample_blocks(signal: Signal, spans: Intervals, rate_hz: float, mains_hz: float) -> Trace:
    """Each span on its own, without its mean and mains hum, at `rate_hz` (lower, or near it)."""
    blocks = list(_place_blocks(signal, spans, rate_hz))
    hum_hz = mains_frequencies(mains_hz, signal.rate_hz)
    bounds = np.cumsum([0, *(block.length for block in blocks)])
    trace = Trace(
        np.empty(bounds[-1], np.float32),
        bounds,
        np.array([block.onset_s for block in blocks], np.float64),
        np.array([block.span for block in blocks], np.float64).reshape(-1, 2),
        rate_hz,
        tuple(_describe(signal.rate_hz, rate_hz, hum_hz)),
    )
    for block, out in zip(blocks, trace.blocks(), strict=True):
        _resample(block, hum_hz, rate_hz, out)
    return trace


def _place_blocks(signal: Signal, spans: Intervals, rate_hz: float) -> Iterator[_Block]:
    # New samples count from the start of the piece, not of the block, so that channels of
    # different rates, and analyses of different stages, have their samples at the same times.
    for piece in signal.pieces:
        for span in spans & Intervals(piece.onset_s, piece.end_s):
            first, stop = (
                math.ceil((time_s - piece.onset_s) * rate_hz - _SAMPLE_TOLERANCE) for time_s in span
            )
            source = piece.between(*span)
            if stop > first and len(source.samples):
                yield _Block(source, span, piece.onset_s + first / rate_hz, stop - first)


def _resample(block: _Block, hum_hz: list[float], rate_hz: float, out: Floats) -> None:
    source = block.source
    step = source.rate_hz / rate_hz
    same_rate = step == 1
    margin = 0 if same_rate else _weights(step).shape[1] + 1
    padded = np.empty(len(source.samples) + 2 * margin, np.float32)
    centered = padded[margin : len(padded) - margin]
    np.subtract(source.samples, source.samples.mean(), out=centered, casting="same_kind")
    for frequency_hz in hum_hz:
        subtract_sine(centered, frequency_hz, source.rate_hz)
    if same_rate:
        out[:] = centered
        return
    reflect_ends(padded, margin)
    first = margin + (block.onset_s - source.onset_s) * source.rate_hz - math.floor(_REACH * step)
    _interpolate(padded, first, step, _weights(step), out)


@lru_cache(maxsize=16)
def _weights(step: float) -> Floats:
    """The anti-alias filter's weights: a row for each fraction of a sample, from 0 to 1."""
    ratio = Fraction(step).limit_denominator(_MOST_PHASES)
    phases = ratio.denominator if abs(ratio - step) < 1e-12 else _MOST_PHASES
    reach = _REACH * step
    width = _LANES * math.ceil((2 * reach + 2) / _LANES)
    offsets = np.arange(width) - math.floor(reach) - np.arange(phases + 1)[:, None] / phases
    window = np.i0(_BETA * np.sqrt(np.maximum(1 - (offsets / reach) ** 2, 0)))
    weights = np.sinc(offsets / step) * window * (np.abs(offsets) <= reach)
    # Rows whose sums differed would turn a slow drift into tones.
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


@fast_kernel
def _interpolate(samples: Floats, first: float, step: float, weights: Floats, out: Floats) -> None:
    phases, width = weights.shape[0] - 1, weights.shape[1]
    for k in range(len(out)):
        position = first + k * step
        whole = int(position)
        # Unsigned indices spare numba's check for negative ones, which stops vectorisation.
        start, row = np.uint64(whole), np.uint64((position - whole) * phases + 0.5)
        total = np.float32(0)
        for i in range(width):
            total += samples[start + np.uint64(i)] * weights[row, np.uint64(i)]
        out[k] = total


def _describe(source_hz: float, rate_hz: float, hum_hz: list[float]) -> Iterator[dict[str, Any]]:
    if hum_hz:
        yield {"step": "mains", "design": "sine fit", "frequencies_hz": hum_hz}
    if source_hz != rate_hz:
        yield {
            "step": "resample",
            "design": "kaiser",
            "beta": _BETA,
            "length_s": 2 * _REACH / rate_hz,
            "high_hz": rate_hz / 2,
            "from_hz": source_hz,
            "to_hz": rate_hz,
        }
