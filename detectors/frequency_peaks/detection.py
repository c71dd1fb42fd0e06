"""Find the spindle and slow-oscillation peaks of a mean spectrum, once its trend is removed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from sleeplake.core.channel_names import POOLED_CHANNEL
from sleeplake.core.errors import ParameterError
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Signal
from sleeplake.detectors.context import Context
from sleeplake.detectors.detector import Detection
from sleeplake.detectors.frequency_peaks.parameters import FrequencyPeakParameters
from sleeplake.detectors.frequency_peaks.peaks import (
    FLANK_FACTORS,
    Curves,
    Peak,
    best_peak,
    detrended,
    local_peaks,
    separated,
)
from sleeplake.detectors.frequency_peaks.spectrum import Spectrum, mean_spectrum, pooled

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


@dataclass(frozen=True)
class _Answer:
    kind: str
    range_hz: tuple[float, float]
    curves: Curves
    peak: Peak | None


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
    mean = pooled(list(spectra.values())) if spectra else None
    yield POOLED_CHANNEL, _detection(mean, params, {"details": {"channels": list(spectra)}})


def _spectrum(signal: Signal, context: Context, params: FrequencyPeakParameters) -> Spectrum | None:
    high_hz = params.fast_spindle_hz[1]
    top_hz = min(high_hz * _SPINDLE_TREND[1], signal.rate_hz * _FAITHFUL_SHARE)
    if top_hz < high_hz * FLANK_FACTORS[1] + 1:
        raise ParameterError(
            f"{signal.name} is sampled at {signal.rate_hz:g} Hz, too slowly to fit a trend above "
            f"{high_hz:g} Hz. Lower fast_spindle_hz, or leave the channel out with `channels`."
        )
    return mean_spectrum(signal, context.blocks(signal, params), top_hz, params)


def _detection(
    spectrum: Spectrum | None, params: FrequencyPeakParameters, result: Mapping[str, Any]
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


def _spindles(spectrum: Spectrum, params: FrequencyPeakParameters) -> tuple[_Answer, _Answer]:
    slow_hz, fast_hz = params.slow_spindle_hz, params.fast_spindle_hz
    fitted_hz = (slow_hz[0] * _SPINDLE_TREND[0], fast_hz[1] * _SPINDLE_TREND[1])
    band_hz = (slow_hz[0], fast_hz[1])
    curves = detrended(spectrum, band_hz, fitted_hz, params.smoothing_hz, high_passed=False)
    peaks = local_peaks(curves, params.min_prominence_db)
    slow, fast = separated(
        best_peak(peaks, slow_hz), best_peak(peaks, fast_hz), params.min_separation_hz
    )
    return (
        _Answer("slow_spindle", slow_hz, curves, slow),
        _Answer("fast_spindle", fast_hz, curves, fast),
    )


def _slow_oscillation(spectrum: Spectrum, params: FrequencyPeakParameters) -> _Answer:
    band_hz = params.slow_oscillation_hz
    fitted_hz = (0.0, max(band_hz[1], 1.0) * _SLOW_OSCILLATION_TREND_TOP)
    curves = detrended(
        spectrum, band_hz, fitted_hz, _SLOW_OSCILLATION_SMOOTHING_HZ, high_passed=True
    )
    peak = best_peak(local_peaks(curves, params.min_prominence_db), band_hz)
    return _Answer("slow_oscillation", band_hz, curves, peak)


def _peak_row(answer: _Answer) -> dict[str, Any]:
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


def _curves_row(answer: _Answer) -> dict[str, Any]:
    return {
        "kind": answer.kind,
        "first_hz": answer.curves.frequencies_hz[0],
        "psd_uv2_hz": answer.curves.psd_uv2_hz.tolist(),
        "trend_uv2_hz": answer.curves.trend_uv2_hz.tolist(),
        "excess_db": answer.curves.excess_db.tolist(),
    }
