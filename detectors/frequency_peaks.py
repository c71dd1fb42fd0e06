"""Each night's own spindle and slow-oscillation frequencies.

Take the night's mean spectrum and remove its 1/f trend. A local maximum of what is left is a clear
peak if it rises further than chance could have lifted it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from sleeplake.core.arrays import Bools, Floats
from sleeplake.core.channel_names import POOLED_CHANNEL
from sleeplake.core.errors import ParameterError
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.detectors.context import Context
from sleeplake.detectors.contract import Detection, Detector, Needs
from sleeplake.detectors.dsp.filter_design import Band
from sleeplake.detectors.parameters import Parameters

_SEGMENTS_AT_ONCE = 256
# Under a Hann taper, removing the mean distorts the bins below this one.
_FIRST_BIN = 2

# Amplifiers cut off below 0.1 to 0.5 Hz, and many spectra level off by themselves below 1 Hz.
_HIGH_PASS_CORNERS_HZ = np.linspace(0, 1, 51)
_HIGH_PASS_ORDERS = (1, 2, 4, 8)

# The trend's flanks begin this far outside the range searched, as factors on its ends.
_FLANK_FACTORS = (0.85, 1.1)
# A range holds some tens of independent values: chance rarely lifts the best of them this far.
_STANDARD_ERRORS = 4.5
# The correlation of a Hann periodogram's values that are 2, 1 and 0 bins apart.
_BIN_CORRELATION = np.array([1 / 36, 4 / 9, 1, 4 / 9, 1 / 36])
# A knee or a low-pass filter arches the whole spectrum over its trend. A rhythm falls off sooner.
_DIP_REACH_HZ = 2.5
# Where chance could account for all the power, a peak must still rise by this much.
_MOST_REQUIRED_DB = 30.0

# How far the trends reach, as factors on the ends of the ranges searched.
_SPINDLE_TREND = (0.5, 1.5)
_SLOW_OSCILLATION_TREND_TOP = 3.0
_SLOW_OSCILLATION_SMOOTHING_HZ = 0.4
# Above this share of the sampling rate, anti-aliasing filters bend the spectrum.
_FAITHFUL_SHARE = 0.4
_PEAKS = pa.schema(
    {
        "kind": pa.string(),
        "frequency_hz": pa.float64(),
        "candidate_hz": pa.float64(),
        "height_db": pa.float64(),
        "prominence_db": pa.float64(),
        "required_db": pa.float64(),
        "low_hz": pa.float64(),
        "high_hz": pa.float64(),
        "n_segments": pa.int32(),
    }
)
_SPECTRA = pa.schema(
    {
        "kind": pa.string(),
        "first_hz": pa.float64(),
        "step_hz": pa.float64(),
        "psd_uv2_hz": pa.list_(pa.float32()),
        "trend_uv2_hz": pa.list_(pa.float32()),
        "excess_db": pa.list_(pa.float32()),
    }
)


class FrequencyPeakParameters(Parameters):
    """The slow-spindle, fast-spindle and slow-oscillation peaks of a night's mean spectrum."""

    pool_channels: bool = False
    """Average the chosen channels' spectra, and store one answer under the channel `pooled`."""
    slow_spindle_hz: Band = (9.0, 12.0)
    """The range in which the slow-spindle peak is sought."""
    fast_spindle_hz: Band = (12.0, 16.0)
    """The range in which the fast-spindle peak is sought."""
    slow_oscillation_hz: Band = (0.5, 1.5)
    """The range in which the slow-oscillation peak is sought."""
    segment_s: float = Field(10.0, ge=4, le=60)
    """The length of the segments whose spectra are averaged. Its inverse is the resolution."""
    overlap: float = Field(0.5, ge=0, le=0.9)
    """The share of a segment that the next one repeats."""
    smoothing_hz: float = Field(1.0, ge=0, le=4)
    """The full width of the Hann window that smooths the spectrum in the spindle ranges."""
    min_prominence_db: NonNegativeFloat = 1.0
    """How far a clear peak must rise above both the trend and the dips beside it."""
    min_separation_hz: NonNegativeFloat = 1.0
    """Of a slow and a fast spindle peak that are closer than this, only the higher is clear."""
    outlier_db: PositiveFloat = 10.0
    """Leave out segments whose broadband level exceeds the median by more than this."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.slow_spindle_hz[1] > self.fast_spindle_hz[0]:
            raise ValueError("slow_spindle_hz must end at or below the start of fast_spindle_hz.")
        if self.slow_oscillation_hz[1] > self.slow_spindle_hz[0]:
            raise ValueError("slow_oscillation_hz must end below the start of slow_spindle_hz.")
        return self


def detect(signal: Signal, context: Context, params: FrequencyPeakParameters) -> Detection:
    return _detection(_spectrum(signal, context, params), params, {"rate_hz": signal.rate_hz})


def detect_pooled(
    signals: Mapping[str, Signal], context: Context, params: FrequencyPeakParameters
) -> Iterator[tuple[str, Detection]]:
    spectra = {
        name: spectrum
        for name in signals
        if (spectrum := _spectrum(signals[name], context, params))
    }
    mean = _pooled(list(spectra.values())) if spectra else None
    yield POOLED_CHANNEL, _detection(mean, params, {"details": {"channels": list(spectra)}})


def _detection(
    spectrum: _MeanSpectrum | None, params: FrequencyPeakParameters, result: Mapping[str, Any]
) -> Detection:
    peaks, spectra = [], []
    if spectrum:
        for answer in (*_spindles(spectrum, params), _slow_oscillation(spectrum, params)):
            peaks.append({**_peak_row(answer), "n_segments": spectrum.n_segments})
            spectra.append({**_curves_row(answer), "step_hz": 1 / params.segment_s})
    tables = {
        "frequency_peaks": pa.Table.from_pylist(peaks, _PEAKS),
        "frequency_peak_spectra": pa.Table.from_pylist(spectra, _SPECTRA),
    }
    return Detection(tables, spectrum.coverage if spectrum else Intervals(), result)


@dataclass(frozen=True)
class _MeanSpectrum:
    frequencies_hz: Floats
    psd_uv2_hz: Floats
    relative_error: Floats
    """The standard error of each density, as a share of it."""
    n_segments: int
    coverage: Intervals


def _spectrum(
    signal: Signal, context: Context, params: FrequencyPeakParameters
) -> _MeanSpectrum | None:
    high_hz = params.fast_spindle_hz[1]
    top_hz = min(high_hz * _SPINDLE_TREND[1], signal.rate_hz * _FAITHFUL_SHARE)
    if top_hz < high_hz * _FLANK_FACTORS[1] + 1:
        raise ParameterError(
            f"{signal.name} is sampled at {signal.rate_hz:g} Hz, too slowly to fit a trend above "
            f"{high_hz:g} Hz. Lower fast_spindle_hz, or leave the channel out with `channels`."
        )
    return _mean_spectrum(signal, context.blocks(signal, params), top_hz, params)


def _mean_spectrum(
    signal: Signal, blocks: Intervals, top_hz: float, params: FrequencyPeakParameters
) -> _MeanSpectrum | None:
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
    return _MeanSpectrum(
        grid_hz,
        np.interp(grid_hz, own_hz[bins], densities.mean(axis=0)),
        np.interp(grid_hz, own_hz[bins], _relative_error(densities, length, hop)),
        len(densities),
        Intervals(onsets_s, onsets_s + length / signal.rate_hz) & blocks,
    )


def _periodograms(piece: Piece, length: int, hop: int, bins: slice) -> Floats:
    taper = _hann(length)
    segments = sliding_window_view(piece.samples, length)[::hop]
    parts = []
    for first in range(0, len(segments), _SEGMENTS_AT_ONCE):
        batch = segments[first : first + _SEGMENTS_AT_ONCE].astype(np.float64)
        batch -= batch.mean(axis=1, keepdims=True)
        parts.append(np.abs(scipy.fft.rfft(batch * taper)[:, bins]) ** 2)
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


def _pooled(spectra: Sequence[_MeanSpectrum]) -> _MeanSpectrum:
    """The channels' mean. Neighbouring channels share their noise, so its error does not shrink."""
    count = min(len(spectrum.frequencies_hz) for spectrum in spectra)
    densities = np.array([spectrum.psd_uv2_hz[:count] for spectrum in spectra])
    errors = np.array([spectrum.relative_error[:count] for spectrum in spectra])
    coverage = Intervals()
    for spectrum in spectra:
        coverage |= spectrum.coverage
    return _MeanSpectrum(
        spectra[0].frequencies_hz[:count],
        densities.mean(axis=0),
        np.average(errors, axis=0, weights=densities),
        sum(spectrum.n_segments for spectrum in spectra),
        coverage,
    )


@dataclass(frozen=True)
class _PeakSearch:
    kind: str
    range_hz: tuple[float, float]
    curves: _Curves
    peak: _Peak | None


def _spindles(
    spectrum: _MeanSpectrum, params: FrequencyPeakParameters
) -> tuple[_PeakSearch, _PeakSearch]:
    slow_hz, fast_hz = params.slow_spindle_hz, params.fast_spindle_hz
    fitted_hz = (slow_hz[0] * _SPINDLE_TREND[0], fast_hz[1] * _SPINDLE_TREND[1])
    band_hz = (slow_hz[0], fast_hz[1])
    curves = _detrended(spectrum, band_hz, fitted_hz, params.smoothing_hz, high_passed=False)
    peaks = _local_peaks(curves, params.min_prominence_db)
    slow, fast = _separated(
        _best_peak(peaks, slow_hz), _best_peak(peaks, fast_hz), params.min_separation_hz
    )
    return (
        _PeakSearch("slow_spindle", slow_hz, curves, slow),
        _PeakSearch("fast_spindle", fast_hz, curves, fast),
    )


def _slow_oscillation(spectrum: _MeanSpectrum, params: FrequencyPeakParameters) -> _PeakSearch:
    band_hz = params.slow_oscillation_hz
    fitted_hz = (0.0, max(band_hz[1], 1.0) * _SLOW_OSCILLATION_TREND_TOP)
    curves = _detrended(
        spectrum, band_hz, fitted_hz, _SLOW_OSCILLATION_SMOOTHING_HZ, high_passed=True
    )
    peak = _best_peak(_local_peaks(curves, params.min_prominence_db), band_hz)
    return _PeakSearch("slow_oscillation", band_hz, curves, peak)


@dataclass(frozen=True)
class _Curves:
    frequencies_hz: Floats
    psd_uv2_hz: Floats
    trend_uv2_hz: Floats
    excess_db: Floats
    chance_db: Floats
    """How far chance alone could have lifted `excess_db`."""
    excess_uv2_hz: Floats
    """The density less the trend, smoothed as `excess_db` is."""


def _detrended(
    spectrum: _MeanSpectrum,
    band_hz: tuple[float, float],
    fitted_hz: tuple[float, float],
    smoothing_hz: float,
    *,
    high_passed: bool,
) -> _Curves:
    """The spectrum within `fitted_hz`, against a trend through its parts outside `band_hz`."""
    shown = (spectrum.frequencies_hz >= fitted_hz[0]) & (spectrum.frequencies_hz <= fitted_hz[1])
    frequencies_hz, psd = spectrum.frequencies_hz[shown], spectrum.psd_uv2_hz[shown]
    below = frequencies_hz <= band_hz[0] * _FLANK_FACTORS[0]
    flanks = below | (frequencies_hz >= band_hz[1] * _FLANK_FACTORS[1])
    fit = _high_passed_power_law if high_passed and below.any() else _power_law
    psd_db = 10 * np.log10(psd)
    trend_db = fit(frequencies_hz, psd_db, flanks)
    trend = 10 ** (trend_db / 10)
    window = _smoothing_window(smoothing_hz, frequencies_hz[1] - frequencies_hz[0])
    shrinkage = np.sqrt(
        window @ scipy.ndimage.convolve1d(window, _BIN_CORRELATION, mode="constant")
    )
    error = scipy.ndimage.convolve1d(spectrum.relative_error[shown], window) * shrinkage
    return _Curves(
        frequencies_hz,
        psd,
        trend,
        scipy.ndimage.convolve1d(psd_db - trend_db, window),
        -10 * np.log10(np.maximum(1 - _STANDARD_ERRORS * error, 10 ** (-_MOST_REQUIRED_DB / 10))),
        scipy.ndimage.convolve1d(psd - trend, window),
    )


def _smoothing_window(width_hz: float, step_hz: float) -> Floats:
    half = max(round(width_hz / step_hz / 2), 1)
    window = np.hanning(2 * half + 1)[1:-1]
    return window / window.sum()


def _power_law(frequencies_hz: Floats, psd_db: Floats, flanks: Bools) -> Floats:
    """The least-squares line through the flanks, in decibels against log frequency.

    Peaks between the flanks cannot bend it. `psd_db` is one spectrum, or one in each column.
    """
    design = np.column_stack([np.ones(len(frequencies_hz)), np.log2(frequencies_hz)])
    return design @ np.linalg.lstsq(design[flanks], psd_db[flanks])[0]


def _high_passed_power_law(frequencies_hz: Floats, psd_db: Floats, flanks: Bools) -> Floats:
    """A power law seen through whichever high-pass filter, or none, fits the flanks best.

    Against a plain line, the bend that such a filter makes would pass for a slow oscillation.
    """
    ratios = _HIGH_PASS_CORNERS_HZ / frequencies_hz[:, None]
    responses_db = -10 * np.log10(
        1 + np.hstack([ratios ** (2 * order) for order in _HIGH_PASS_ORDERS])
    )
    trends = _power_law(frequencies_hz, psd_db[:, None] - responses_db, flanks) + responses_db
    return trends[:, np.square(psd_db[:, None] - trends)[flanks].sum(axis=0).argmin()]


@dataclass(frozen=True)
class _Peak:
    frequency_hz: float
    height_db: float
    prominence_db: float
    required_db: float
    clear: bool


def _local_peaks(curves: _Curves, min_prominence_db: float) -> list[_Peak]:
    reach = round(_DIP_REACH_HZ / (curves.frequencies_hz[1] - curves.frequencies_hz[0]))
    indices, found = scipy.signal.find_peaks(
        curves.excess_db, prominence=1e-9, width=0, wlen=2 * reach + 1
    )
    peaks = []
    for number, index in enumerate(indices):
        height_db = float(curves.excess_db[index])
        prominence_db = min(float(found["prominences"][number]), height_db)
        required_db = max(min_prominence_db, float(curves.chance_db[index]))
        left, right = found["left_ips"][number], found["right_ips"][number]
        frequency_hz = _summit_hz(curves, index, range(math.floor(left) + 1, math.ceil(right)))
        clear = prominence_db >= required_db
        peaks.append(_Peak(frequency_hz, height_db, prominence_db, required_db, clear))
    return peaks


def _summit_hz(curves: _Curves, index: int, upper_half: range) -> float:
    """The nearest maximum of the power added to the trend, within a peak's upper half.

    A ratio finds peaks of any size, but dividing by a falling trend moves each one upward.
    """
    added = curves.excess_uv2_hz
    step = 1 if added[index + 1] > added[index - 1] else -1
    while index + step in upper_half and added[index + step] > added[index]:
        index += step
    before, at, after = added[index - 1 : index + 2]
    bend = before - 2 * at + after
    shift = np.clip((before - after) / (2 * bend), -0.5, 0.5) if bend < 0 else 0.0
    step_hz = curves.frequencies_hz[1] - curves.frequencies_hz[0]
    return round(float(curves.frequencies_hz[index] + shift * step_hz), 2)


def _best_peak(peaks: list[_Peak], range_hz: tuple[float, float]) -> _Peak | None:
    """The highest clear peak from the range's start to below its end; else the most prominent."""
    inside = [peak for peak in peaks if range_hz[0] <= peak.frequency_hz < range_hz[1]]
    if clear := [peak for peak in inside if peak.clear]:
        return max(clear, key=lambda peak: peak.height_db)
    return max(inside, key=lambda peak: peak.prominence_db, default=None)


def _separated(
    slow: _Peak | None, fast: _Peak | None, min_separation_hz: float
) -> tuple[_Peak | None, _Peak | None]:
    """Two clear peaks that are too close are one rhythm: the lower stops being clear."""
    if not (slow and fast and slow.clear and fast.clear):
        return slow, fast
    if round(fast.frequency_hz - slow.frequency_hz, 2) >= min_separation_hz:
        return slow, fast
    if slow.height_db > fast.height_db:
        return slow, replace(fast, clear=False)
    return replace(slow, clear=False), fast


def _peak_row(answer: _PeakSearch) -> dict[str, Any]:
    row = {"kind": answer.kind, "low_hz": answer.range_hz[0], "high_hz": answer.range_hz[1]}
    if (peak := answer.peak) is None:
        return row
    return {
        **row,
        "frequency_hz": peak.frequency_hz if peak.clear else None,
        "candidate_hz": peak.frequency_hz,
        "height_db": peak.height_db,
        "prominence_db": peak.prominence_db,
        "required_db": peak.required_db,
    }


def _curves_row(answer: _PeakSearch) -> dict[str, Any]:
    return {
        "kind": answer.kind,
        "first_hz": answer.curves.frequencies_hz[0],
        "psd_uv2_hz": answer.curves.psd_uv2_hz.tolist(),
        "trend_uv2_hz": answer.curves.trend_uv2_hz.tolist(),
        "excess_db": answer.curves.excess_db.tolist(),
    }


DETECTOR = Detector(
    version=1,
    parameters=FrequencyPeakParameters,
    tables=["frequency_peaks", "frequency_peak_spectra"],
    detect=detect,
    detect_jointly=detect_pooled,
    needs=lambda params: Needs(all_channels=params.pool_channels),
    sentence="Each night's spindle and slow-oscillation frequencies were taken from the peaks of "
    "its mean spectrum, after removing the 1/f trend.",
)
