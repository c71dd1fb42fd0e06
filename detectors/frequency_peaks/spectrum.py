"""A night's mean spectrum, and how far chance alone moves it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import rfft

from sleeplake.core.arrays import Floats
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.detectors.frequency_peaks.parameters import FrequencyPeakParameters

_SEGMENTS_AT_ONCE = 256
# Under a Hann taper, removing the mean distorts the bins below this one.
_FIRST_BIN = 2


@dataclass(frozen=True)
class Spectrum:
    frequencies_hz: Floats
    psd_uv2_hz: Floats
    relative_error: Floats
    """The standard error of each density, as a share of it."""
    n_segments: int
    coverage: Intervals


def mean_spectrum(
    signal: Signal, blocks: Intervals, top_hz: float, params: FrequencyPeakParameters
) -> Spectrum | None:
    """Welch's mean without outlying segments; None if no block holds a segment."""
    length = round(params.segment_s * signal.rate_hz)
    hop = max(round(length * (1 - params.overlap)), 1)
    pieces = [piece for piece in signal.cut(blocks) if len(piece.samples) >= length]
    if not pieces:
        return None
    own_hz = np.fft.rfftfreq(length, 1 / signal.rate_hz)
    bins = slice(_FIRST_BIN, np.searchsorted(own_hz, top_hz) + 1)
    densities = np.concatenate([_periodograms(piece, length, hop, bins) for piece in pieces])
    onsets_s = np.concatenate(
        [p.onset_s + np.arange(0, len(p.samples) - length + 1, hop) / p.rate_hz for p in pieces]
    )
    levels_db = 10 * np.log10(densities).mean(axis=1)
    kept = levels_db <= np.median(levels_db) + params.outlier_db
    densities, onsets_s = densities[kept], onsets_s[kept]
    # One grid for every rate, so that channels can be pooled.
    grid_hz = np.arange(_FIRST_BIN, int(top_hz * params.segment_s) + 1) / params.segment_s
    return Spectrum(
        grid_hz,
        np.interp(grid_hz, own_hz[bins], densities.mean(axis=0)),
        np.interp(grid_hz, own_hz[bins], _relative_error(densities, length, hop)),
        len(densities),
        Intervals(onsets_s, onsets_s + length / signal.rate_hz) & blocks,
    )


def pooled(spectra: Sequence[Spectrum]) -> Spectrum:
    """The channels' mean. Neighbouring channels share their noise, so its error does not shrink."""
    count = min(len(spectrum.frequencies_hz) for spectrum in spectra)
    densities = np.array([spectrum.psd_uv2_hz[:count] for spectrum in spectra])
    errors = np.array([spectrum.relative_error[:count] for spectrum in spectra])
    coverage = Intervals()
    for spectrum in spectra:
        coverage |= spectrum.coverage
    return Spectrum(
        spectra[0].frequencies_hz[:count],
        densities.mean(axis=0),
        np.average(errors, axis=0, weights=densities),
        sum(spectrum.n_segments for spectrum in spectra),
        coverage,
    )


def _periodograms(piece: Piece, length: int, hop: int, bins: slice) -> Floats:
    taper = _hann(length)
    segments = sliding_window_view(piece.samples, length)[::hop]
    parts = []
    for first in range(0, len(segments), _SEGMENTS_AT_ONCE):
        batch = segments[first : first + _SEGMENTS_AT_ONCE].astype(np.float64)
        batch -= batch.mean(axis=1, keepdims=True)
        parts.append(np.abs(rfft(batch * taper)[:, bins]) ** 2)
    densities = np.concatenate(parts) * 2 / (piece.rate_hz * (taper @ taper))
    # The floor keeps logarithms finite for a synthetic signal without noise.
    return np.maximum(densities, 1e-20)


def _hann(length: int) -> Floats:
    return np.hanning(length + 1)[:-1]


def _relative_error(densities: Floats, length: int, hop: int) -> Floats:
    """From the segments themselves, so that a mean which a few loud ones carry is trusted less.

    A periodogram value of expectation s has variance s² and mean square 2s². Overlapping segments
    repeat each other by the square of their tapers' correlation (Welch 1967).
    """
    taper = _hann(length)
    repeats = sum((taper[lag:] @ taper[:-lag]) ** 2 for lag in range(hop, length, hop))
    inflation = 1 + 2 * repeats / (taper @ taper) ** 2
    variance = (densities**2).sum(axis=0) / 2 / densities.sum(axis=0) ** 2
    return np.sqrt(inflation * np.maximum(variance, 1 / len(densities)))
