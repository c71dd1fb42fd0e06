"""Find slow oscillations as in Mölle et al. 2002, with SpiSOP's extensions."""

from collections.abc import Iterator, Mapping
from typing import Any

from sleeplake.core.signal import Signal
from sleeplake.detectors.context import Context
from sleeplake.detectors.detector import Detection
from sleeplake.detectors.spisop.path.design import band_pass, high_pass
from sleeplake.detectors.spisop.path.filtering import filtered
from sleeplake.detectors.spisop.path.source import (
    Source,
    channel_source,
    filter_findings,
    joint_sources,
)
from sleeplake.detectors.spisop.path.trace import Trace, sample_count
from sleeplake.detectors.spisop.slow_oscillations.parameters import SlowOscillationParameters
from sleeplake.detectors.spisop.slow_oscillations.waves import Waves, find_waves, wave_table


def detect(signal: Signal, context: Context, params: SlowOscillationParameters) -> Detection:
    return _detection(channel_source(signal, context, params), context, params)


def detect_jointly(
    signals: Mapping[str, Signal], context: Context, params: SlowOscillationParameters
) -> Iterator[tuple[str, Detection]]:
    for source in joint_sources(signals, context, params):
        yield source.name, _detection(source, context, params)


def slow_band(source: Source, least: int, params: SlowOscillationParameters) -> Trace:
    """The blocks of at least `least` samples, high-passed twice and then low-passed."""
    rate_hz = source.trace.rate_hz
    filters = (
        *high_pass("pre_high_pass", params.pre_high_pass_hz, rate_hz, params),
        *high_pass("high_pass", params.high_pass_hz, rate_hz, params),
        band_pass(0, params.low_pass_hz, rate_hz, params),
    )
    return source.shared((filters, least), lambda: filtered(source.trace.at_least(least), filters))


def _detection(source: Source, context: Context, params: SlowOscillationParameters) -> Detection:
    rate_hz = source.trace.rate_hz
    center = params.center(context, source.name, "slow_oscillation")
    low_hz, high_hz = params.band_hz(center.hz if center else None, rate_hz)
    shortest, longest = sample_count(rate_hz / high_hz), sample_count(rate_hz / low_hz)

    # A block too short to hold a wave between its margins would only dilute the density.
    trace = slow_band(source, shortest + 2 * longest - 1, params)
    gated = _gated(find_waves(trace, shortest, longest), params)
    waves, levels = _outstanding(gated, params)

    result = {
        "rate_hz": rate_hz,
        "low_hz": low_hz,
        "high_hz": high_hz,
        **({"center_hz": center.hz, "center_source": center.source} if center else {}),
        **levels,
        "filters": list(trace.filters),
        "details": {"n_candidates": len(gated)},
    }
    findings = (*(center.findings if center else ()), *filter_findings(trace))
    return Detection({"slow_oscillations": wave_table(waves)}, trace.spans, result, findings)


def _gated(waves: Waves, params: SlowOscillationParameters) -> Waves:
    return waves.where(
        (waves.amplitude_uv >= params.min_amplitude_uv)
        & (waves.amplitude_uv <= (params.max_amplitude_uv or float("inf")))
        & (waves.peak_uv >= params.min_peak_uv)
        & (waves.trough_uv <= params.max_trough_uv)
    )


def _outstanding(waves: Waves, params: SlowOscillationParameters) -> tuple[Waves, dict[str, Any]]:
    """The waves that are larger and deeper than the mean by the factors, and those levels."""
    if not len(waves):
        return waves, {}
    mean_amplitude_uv, mean_trough_uv = waves.amplitude_uv.mean(), waves.trough_uv.mean()
    amplitude_uv = params.amplitude_factor * mean_amplitude_uv
    trough_uv = params.trough_factor * mean_trough_uv
    levels = {
        "threshold_uv": float(amplitude_uv),
        "threshold_basis_uv": float(mean_amplitude_uv),
        "criterion_uv": float(trough_uv),
        "criterion_basis_uv": float(mean_trough_uv),
    }
    return waves.where(
        (waves.amplitude_uv >= amplitude_uv) & (waves.trough_uv <= trough_uv)
    ), levels
