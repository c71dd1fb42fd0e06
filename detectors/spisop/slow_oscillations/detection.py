"""Find slow oscillations as in Mölle et al. 2002, with SpiSOP's extensions."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Signal
from sleeplake.core.stages import Hypnogram
from sleeplake.detectors.context import Context
from sleeplake.detectors.detector import Detection
from sleeplake.detectors.spisop.path.design import band_pass, high_pass
from sleeplake.detectors.spisop.path.filtering import filtered
from sleeplake.detectors.spisop.path.source import (
    Source,
    channel_source,
    cut_findings,
    filter_findings,
    joint_sources,
)
from sleeplake.detectors.spisop.path.trace import sample_count
from sleeplake.detectors.spisop.slow_oscillations.parameters import SlowOscillationParameters
from sleeplake.detectors.spisop.slow_oscillations.waves import Waves, find_waves, wave_table


def detect(signal: Signal, context: Context, params: SlowOscillationParameters) -> Detection:
    return _detection(channel_source(signal, context, params), context, params)


def detect_jointly(
    signals: Mapping[str, Signal], context: Context, params: SlowOscillationParameters
) -> Iterator[tuple[str, Detection]]:
    for source in joint_sources(signals, context, params):
        yield source.name, _detection(source, context, params)


class SlowBand:
    """A channel filtered for slow oscillations, with the limits of their frequency and length."""

    def __init__(self, source: Source, context: Context, params: SlowOscillationParameters) -> None:
        rate_hz = source.trace.rate_hz
        self.center = None
        if params.center_hz is not None:
            self.center = params.center(params.center_hz, "slow_oscillation", context, source.name)
        self.low_hz, self.high_hz = params.band_hz(self.center.hz if self.center else None, rate_hz)
        self.shortest = sample_count(rate_hz / self.high_hz)
        self.longest = sample_count(rate_hz / self.low_hz)

        filters = (
            *high_pass("pre_high_pass", params.pre_high_pass_hz, rate_hz, params),
            *high_pass("high_pass", params.high_pass_hz, rate_hz, params),
            band_pass(0, params.low_pass_hz, rate_hz, params),
        )
        # A block too short to hold a wave between its margins would only dilute the density.
        least = self.shortest + 2 * self.longest - 1
        self.trace = source.shared(
            (filters, least), lambda: filtered(source.trace.at_least(least), filters)
        )


def _detection(source: Source, context: Context, params: SlowOscillationParameters) -> Detection:
    band = SlowBand(source, context, params)
    trace, center = band.trace, band.center
    gated = _gated(find_waves(trace, band.shortest, band.longest), params)
    waves, levels = _outstanding(gated, params)

    result = {
        "rate_hz": trace.rate_hz,
        "low_hz": band.low_hz,
        "high_hz": band.high_hz,
        **({"center_hz": center.hz, "center_source": center.source} if center else {}),
        **levels,
        "filters": list(trace.filters),
        "details": {"n_candidates": len(gated)},
    }
    findings = (
        *(center.findings if center else ()),
        *filter_findings(trace),
        *cut_findings(source),
    )
    coverage = _searched(band, context.hypnogram)
    return Detection({"slow_oscillations": wave_table(waves)}, coverage, result, findings)


def _searched(band: SlowBand, hypnogram: Hypnogram) -> Intervals:
    """The blocks, without their margins wherever they start or end inside an epoch.

    SpiSOP's blocks are whole epochs, whose margins it counts. Clipping or artifacts can cut a night
    so often that counting their margins too would take a third off the density.
    """
    boundaries_s = np.append(hypnogram.onsets_s, hypnogram.ends_s)
    half_sample_s = 0.5 / band.trace.rate_hz
    boundaries = Intervals(boundaries_s - half_sample_s, boundaries_s + half_sample_s)
    margin_s = (band.longest - 1) / band.trace.rate_hz
    starts_s, ends_s = band.trace.spans_s.T
    return Intervals(
        starts_s + margin_s * ~boundaries.contains(starts_s),
        ends_s - margin_s * ~boundaries.contains(ends_s),
    )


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
