"""Two ways to change the sampling rate.

`resample_blocks` cuts a channel into blocks and treats each as MATLAB's `resample` does.
`resample_piece` takes a whole piece, and a filter with the edges asked for.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from sleeplake.core.arrays import Floats
from sleeplake.core.intervals import TIME_TOLERANCE_S, Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.detectors.dsp.compiled import fast_kernel, lean_kernel
from sleeplake.detectors.dsp.filtering import mains_frequencies, reflect_ends, subtract_sine
from sleeplake.detectors.dsp.trace import Trace

# The anti-alias filter of MATLAB's `resample`: ten output samples to each side, Kaiser β = 5.
_MATLAB_REACH = 10
_MATLAB_BETA = 5.0
_MOST_PHASES = 2048
# Rows of weights are filled up with zeros to whole passes of the vectorised loop.
_LANES = 32
_SAMPLE_TOLERANCE = 1e-4

_SINC_PHASES = 1024
# A Kaiser window that attenuates by 80 dB, and its length in cycles of the transition band.
_KAISER_BETA = 7.857
_KAISER_CYCLES = 5.02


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
        _resample_block(block, hum_hz, rate_hz, out)
    return trace


@dataclass(frozen=True)
class _Block:
    source: Piece
    span: tuple[float, float]
    onset_s: float
    length: int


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


def _resample_block(block: _Block, hum_hz: list[float], rate_hz: float, out: Floats) -> None:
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
    first = (
        margin
        + (block.onset_s - source.onset_s) * source.rate_hz
        - math.floor(_MATLAB_REACH * step)
    )
    _interpolate_block(padded, first, step, _weights(step), out)


@lru_cache(maxsize=16)
def _weights(step: float) -> Floats:
    """The anti-alias filter's weights: a row for each fraction of a sample, from 0 to 1."""
    ratio = Fraction(step).limit_denominator(_MOST_PHASES)
    phases = ratio.denominator if abs(ratio - step) < 1e-12 else _MOST_PHASES
    reach = _MATLAB_REACH * step
    width = _LANES * math.ceil((2 * reach + 2) / _LANES)
    offsets = np.arange(width) - math.floor(reach) - np.arange(phases + 1)[:, None] / phases
    window = np.i0(_MATLAB_BETA * np.sqrt(np.maximum(1 - (offsets / reach) ** 2, 0)))
    weights = np.sinc(offsets / step) * window * (np.abs(offsets) <= reach)
    # Rows whose sums differed would turn a slow drift into tones.
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


@fast_kernel
def _interpolate_block(
    samples: Floats, first: float, step: float, weights: Floats, out: Floats
) -> None:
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
            "beta": _MATLAB_BETA,
            "length_s": 2 * _MATLAB_REACH / rate_hz,
            "high_hz": rate_hz / 2,
            "from_hz": source_hz,
            "to_hz": rate_hz,
        }


def resample_piece(piece: Piece, rate_hz: float, pass_hz: float, stop_hz: float) -> Piece:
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
    _interpolate_piece(
        piece.samples, lead_s * piece.rate_hz, piece.rate_hz / rate_hz, taps, samples
    )
    return Piece(samples, rate_hz, first / rate_hz)


@lru_cache(maxsize=4)
def _sinc_table(passed: float, stopped: float) -> Floats:
    """A low-pass filter's taps for each fraction of a sample. Edges are in cycles per sample."""
    half = 8 * math.ceil(_KAISER_CYCLES / (stopped - passed) / 16)
    offsets = np.arange(1 - half, half + 1) - np.arange(_SINC_PHASES)[:, None] / _SINC_PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / half) ** 2))
    taps = np.sinc((passed + stopped) * offsets) * window
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


@lean_kernel
def _interpolate_piece(
    samples: Floats, start: float, step: float, taps: Floats, out: Floats
) -> None:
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
