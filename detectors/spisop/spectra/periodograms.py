"""Mean periodograms of groups of segments."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sleeplake.core.arrays import Floats, Ints
from sleeplake.detectors.compiled import fast_kernel

# Segments are transformed this many samples at a time, which the processor's cache holds.
_BATCH_SAMPLES = 2**16


def mean_periodograms(
    samples: Floats, starts: Ints, groups: Ints, tapers: Floats, bins: range
) -> Floats:
    """The mean of |FFT|² over each group's demeaned segments and over the tapers.

    `groups` numbers each segment's group from 0. The result has a row for each, a column a bin.
    """
    counts = np.bincount(groups)
    totals = np.zeros((len(counts), len(bins)))
    batch = 16 * max(_BATCH_SAMPLES // (16 * tapers.shape[1]), 1)
    segments = np.empty((batch, tapers.shape[1]), np.float32)
    for taper in tapers.astype(np.float32):
        for first in range(0, len(starts), batch):
            part = slice(first, first + batch)
            _cut(samples, starts[part], taper, segments)
            _add_power(fft.rfft(segments[: len(starts[part])]), groups[part], bins.start, totals)
    return totals / (len(tapers) * counts[:, None])


@fast_kernel
def _cut(samples: Floats, starts: Ints, taper: Floats, out: Floats) -> None:
    for row in range(len(starts)):
        segment = samples[starts[row] : starts[row] + len(taper)]
        total = np.float32(0)
        for i in range(len(segment)):
            total += segment[i]
        mean = total / np.float32(len(segment))
        for i in range(len(segment)):
            out[row, i] = (segment[i] - mean) * taper[i]


@fast_kernel
def _add_power(spectra: NDArray[Any], groups: Ints, first_bin: int, totals: Floats) -> None:
    for row in range(len(spectra)):
        spectrum, total = spectra[row, first_bin:], totals[groups[row]]
        for i in range(len(total)):
            total[i] += spectrum[i].real * spectrum[i].real + spectrum[i].imag * spectrum[i].imag
