"""Run filters over each block on its own."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from sleeplake.core.arrays import Floats
from sleeplake.detectors.compiled import fast_kernel
from sleeplake.detectors.spisop.path.design import Filter
from sleeplake.detectors.spisop.path.resampling import reflect_ends
from sleeplake.detectors.spisop.path.trace import Trace

_SECTION_MARGIN = 6
# Frames are transformed this many samples at a time, which the processor's cache holds.
_BATCH_SAMPLES = 2**16


def filtered(trace: Trace, filters: Sequence[Filter]) -> Trace:
    """The trace after each filter in turn, with their descriptions added."""
    if not filters:
        return trace

    def write(block: Floats, out: Floats) -> None:
        for one in filters:
            run = convolve if one.design.coefficients.ndim == 1 else run_sections
            run(one, block, out)
            block = out

    described = (*trace.filters, *(one.describe() for one in filters))
    return replace(trace.each_block(write), filters=described)


def convolve(fir: Filter, samples: Floats, out: Floats) -> None:
    """An FIR filter without delay, by overlap-save. Two passes are its squared response."""
    reach = (len(fir.design.coefficients) - 1) * fir.passes // 2
    size = 2 ** math.ceil(math.log2(max(8 * reach, 1024)))
    hop = size - 2 * reach
    padded = np.zeros(math.ceil(len(samples) / hop) * hop + 2 * reach, np.float32)
    padded[reach : reach + len(samples)] = samples
    reflect_ends(padded[: len(samples) + 2 * reach], reach)
    frames = sliding_window_view(padded, size)[::hop]
    batch = max(_BATCH_SAMPLES // size, 1)
    for first in range(0, len(frames), batch):
        spectra = fft.rfft(frames[first : first + batch])
        spectra *= _response(fir, size)
        part = out[first * hop : (first + batch) * hop]
        part[:] = fft.irfft(spectra, size, overwrite_x=True)[:, 2 * reach :].ravel()[: len(part)]


@lru_cache(maxsize=32)
def _response(fir: Filter, size: int) -> NDArray[Any]:
    return (fft.rfft(fir.design.coefficients, size) ** fir.passes).astype(np.complex64)


def run_sections(iir: Filter, samples: Floats, out: Floats) -> None:
    """An IIR filter, section by section, each pass starting from its steady state."""
    margin = _SECTION_MARGIN
    # Poles this close to 1 need float64.
    padded = np.empty(len(samples) + 2 * margin)
    padded[margin:-margin] = samples
    for section in iir.design.coefficients:
        reflect_ends(padded, margin)
        _run_section(padded, section, False)
        if iir.passes == 2:
            _run_section(padded, section, True)
    out[:] = padded[margin:-margin]


@fast_kernel
def _run_section(samples: Floats, section: Floats, backward: bool) -> None:
    b0, b1, b2, _, a1, a2 = section
    first, step = (len(samples) - 1, -1) if backward else (0, 1)
    x1 = x2 = samples[first]
    y1 = x1 * (b0 + b1 + b2) / (1 + a1 + a2)
    # All of the next output but its last term is summed a step ahead, so that only one
    # multiply-add has to wait for the output before.
    ahead = (b0 + b1 + b2) * x1 - a2 * y1
    for i in range(len(samples) - 1):
        at = first + i * step
        x = samples[np.uint64(at + step)]
        y = ahead - a1 * y1
        ahead = b0 * x + b1 * x1 + b2 * x2 - a2 * y1
        samples[np.uint64(at)] = y
        x1, x2, y1 = x, x1, y
    samples[len(samples) - 1 - first] = ahead - a1 * y1
