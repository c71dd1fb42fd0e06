"""Run filters over each block on its own."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numba.extending import register_jitable
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from sleeplake.core.arrays import Floats, Ints
from sleeplake.detectors.compiled import kernel
from sleeplake.detectors.spisop.path.design import Filter
from sleeplake.detectors.spisop.path.edges import reflect_ends
from sleeplake.detectors.spisop.path.trace import Trace

_SECTION_MARGIN = 6
# SciPy transforms several frames at once with vector instructions; this many stay in the cache.
_BATCH_FRAMES = 16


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

    response = (fft.rfft(taps, size) ** passes).astype(np.complex64)
    frames = sliding_window_view(padded, size)[::hop]
    # A frame's result overwrites only samples that no later frame reads.
    results = padded[: len(frames) * hop].reshape(-1, hop)
    for first in range(0, len(frames), _BATCH_FRAMES):
        batch = slice(first, first + _BATCH_FRAMES)
        spectra = fft.rfft(frames[batch])
        spectra *= response
        results[batch] = fft.irfft(spectra, size, overwrite_x=True)[:, 2 * reach :]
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
@register_jitable(fastmath={"contract"}, error_model="numpy")  # type: ignore[untyped-decorator]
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
