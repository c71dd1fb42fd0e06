"""Run filters over a trace's blocks or over a piece of signal, and take out mains hum."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from sleeplake.core.arrays import Floats, Ints
from sleeplake.core.signal import Piece
from sleeplake.detectors.dsp.compiled import fast_kernel, fused_step, kernel
from sleeplake.detectors.dsp.filter_design import Filter
from sleeplake.detectors.dsp.trace import Trace

_SECTION_MARGIN = 6
# SciPy transforms several frames at once with vector instructions; this many stay in the cache.
_BATCH_FRAMES = 16

_HARMONICS = (1, 2, 3)
_STRIDE = 1024


def filtered(trace: Trace, filters: Sequence[Filter]) -> Trace:
    """The trace after each filter in turn, with their descriptions added."""
    for one in filters:
        coefficients = one.design.coefficients
        run = _convolve if coefficients.ndim == 1 else _run_sections
        samples = run(trace.samples, trace.bounds, coefficients, one.passes)
        trace = replace(trace, samples=samples, filters=(*trace.filters, one.describe()))
    return trace


def _convolve(samples: Floats, bounds: Ints, taps: Floats, passes: int) -> Floats:
    """An FIR filter without delay, by overlap-save. Two passes are its squared response."""
    reach = (len(taps) - 1) * passes // 2
    size = 2 ** math.ceil(math.log2(max(12 * reach, 1024)))
    hop = size - 2 * reach
    # With its own reflected ends, each block is out of its neighbours' reach: one run does all.
    spaced = bounds + 2 * reach * np.arange(len(bounds))
    padded = np.zeros((spaced[-1] // hop + 1) * hop + 2 * reach, np.float32)
    for block in range(len(bounds) - 1):
        part = padded[spaced[block] : spaced[block + 1]]
        part[reach:-reach] = samples[bounds[block] : bounds[block + 1]]
        reflect_ends(part, reach)

    response = (scipy.fft.rfft(taps, size) ** passes).astype(np.complex64)
    frames = sliding_window_view(padded, size)[::hop]
    # A frame's result overwrites only samples that no later frame reads.
    results = padded[: len(frames) * hop].reshape(-1, hop)
    for first in range(0, len(frames), _BATCH_FRAMES):
        batch = slice(first, first + _BATCH_FRAMES)
        spectra = scipy.fft.rfft(frames[batch])
        spectra *= response
        results[batch] = scipy.fft.irfft(spectra, size, overwrite_x=True)[:, 2 * reach :]
    blocks = zip(spaced[:-1], spaced[1:] - 2 * reach, strict=True)
    return np.concatenate([samples[:0], *(padded[start:stop] for start, stop in blocks)])


@kernel
def _run_sections(samples: Floats, bounds: Ints, sections: Floats, passes: int) -> Floats:
    """An IIR filter, section by section, each pass starting from its steady state."""
    out = np.empty_like(samples)
    for block in range(len(bounds) - 1):
        source, target = samples[bounds[block] : bounds[block + 1]], out[bounds[block] :]
        # Poles this close to 1 need float64.
        padded = np.empty(len(source) + 2 * _SECTION_MARGIN)
        inner = padded[_SECTION_MARGIN:]
        for i in range(len(source)):
            inner[i] = source[i]
        for section in range(len(sections)):
            reflect_ends(padded, _SECTION_MARGIN)
            for direction in range(passes):
                _run_section(padded, sections[section], direction == 1)
        for i in range(len(source)):
            target[i] = inner[i]
    return out


# Each output waits for the one before. Fusing multiply and add shortens that wait, but a compiler
# that may also reorder the sum (as in `fast_kernel`) makes it four times as long.
@fused_step
def _run_section(samples: Floats, section: Floats, backward: bool) -> None:
    b0, b1, b2, _, a1, a2 = section
    first, step = (len(samples) - 1, -1) if backward else (0, 1)
    x1 = x2 = samples[first]
    y1 = y2 = x1 * (b0 + b1 + b2) / (1 + a1 + a2)
    for i in range(len(samples)):
        at = np.uint64(first + i * step)
        x = samples[at]
        y = b0 * x + b1 * x1 + b2 * x2 - a2 * y2 - a1 * y1
        samples[at] = y
        x1, x2, y1, y2 = x, x1, y, y1


@kernel
def reflect_ends(padded: Floats, margin: int) -> None:
    """Fill `margin` samples at either end by point reflection of those between them.

    Growing both ends together lets a block shorter than the margin reflect its own reflection.
    """
    first, last = margin, len(padded) - margin - 1
    for i in range(1, margin + 1):
        if first == last:
            padded[first - i] = padded[last + i] = padded[first]
        else:
            padded[first - i] = padded[first] + (padded[first] - padded[first + i])
            padded[last + i] = padded[last] + (padded[last] - padded[last - i])


def zero_phase_band_pass(piece: Piece, band_hz: tuple[float, float], order: int) -> Piece:
    """A Butterworth band-pass, forward and backward. `order`, a multiple of 3, is half the poles.

    It gives what `scipy.signal.sosfiltfilt` gives with its default padding, in a third of the time.
    """
    feedback, gain = _grouped_sections(order, band_hz, piece.rate_hz)
    given = piece.samples
    padding = min(3 * (2 * order + 1), len(given) - 1)
    before = 2.0 * float(given[0]) - given[1 : padding + 1][::-1].astype(np.float64)
    after = 2.0 * float(given[-1]) - given[::-1][1 : padding + 1].astype(np.float64)
    samples = np.concatenate([before, given, after], dtype=np.float64)
    _forward_and_backward(samples, feedback, gain)
    return replace(piece, samples=samples[padding : padding + len(given)])


@lru_cache(maxsize=32)
def _grouped_sections(
    order: int, band_hz: tuple[float, float], rate_hz: float
) -> tuple[Floats, float]:
    """The sections' feedback coefficients in groups of three, and each group's gain."""
    sections = scipy.signal.butter(order, band_hz, "bandpass", output="sos", fs=rate_hz)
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


def mains_frequencies(mains_hz: float, rate_hz: float) -> list[float]:
    """Those below half the rate. Fitting a higher one would take away EEG at its alias."""
    return [n * mains_hz for n in _HARMONICS if 0 < n * mains_hz < rate_hz / 2 - 1e-9]


def subtract_sine(centered: Floats, frequency_hz: float, rate_hz: float) -> None:
    """Subtract, in place, the Fourier component of the whole array at this frequency."""
    step = 2 * np.pi * frequency_hz / rate_hz
    _subtract_sine(centered, step, *_waves(step))


@lru_cache(maxsize=32)
def _waves(step: float) -> tuple[Floats, Floats]:
    phases = step * np.arange(_STRIDE)
    return np.cos(phases).astype(np.float32), np.sin(phases).astype(np.float32)


@fast_kernel
def _subtract_sine(samples: Floats, step: float, cosine: Floats, sine: Floats) -> None:
    # One short table, turned to the phase of each stride, spares a sine and cosine per sample.
    amplitude = 0j
    for start in range(0, len(samples), len(sine)):
        part = samples[start : start + len(sine)]
        real = imaginary = np.float32(0)
        for i in range(len(part)):
            real += part[i] * cosine[i]
            imaginary -= part[i] * sine[i]
        amplitude += complex(real, imaginary) * np.exp(-1j * step * start)
    amplitude *= 2 / len(samples)
    for start in range(0, len(samples), len(sine)):
        part = samples[start : start + len(sine)]
        turned = amplitude * np.exp(1j * step * start)
        real, imaginary = np.float32(turned.real), np.float32(turned.imag)
        for i in range(len(part)):
            part[i] -= real * cosine[i] - imaginary * sine[i]
