"""Slow oscillations, as in Mölle et al. 2002, with SpiSOP's extensions.

Filter the signal and cut it into waves at its downward zero crossings. Of the waves that have the
right length, keep those that are larger and deeper than their mean by a factor.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa
from pydantic import Field, PositiveFloat, model_validator

from sleeplake.core.arrays import Bools, Floats, Ints, true_runs
from sleeplake.core.errors import ParameterError
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Signal
from sleeplake.core.stages import Hypnogram
from sleeplake.core.traces import DetectorTrace, Excerpt
from sleeplake.detectors.citations import MOELLE_2002, NGO_2013
from sleeplake.detectors.context import Context
from sleeplake.detectors.contract import Detection, Detector
from sleeplake.detectors.dsp.filtering import filtered
from sleeplake.detectors.dsp.trace import Trace, highest, lowest, positions_in, sample_count, spread
from sleeplake.detectors.parameters import AnalysisName
from sleeplake.detectors.spisop import (
    CenterParameters,
    ResampledChannel,
    band_pass,
    clipping_findings,
    filter_findings,
    high_pass,
    line_of,
    require_order,
    resample_channel,
    resample_channels,
)

_MIN_HZ, _MAX_HZ = 0.5, 1.11


class SlowOscillationParameters(CenterParameters):
    """Slow oscillations: the larger waves between downward zero crossings."""

    min_hz: float = Field(default=_MIN_HZ, gt=0)
    """A wave lasts at most 1 / this."""
    max_hz: float = Field(default=_MAX_HZ, gt=0)
    """A wave lasts at least 1 / this."""
    center_hz: PositiveFloat | AnalysisName | None = None
    """Set the two limits around a centre instead: a number, a manifest column or a
    `frequency_peaks` analysis."""
    band_below_hz: float = Field(default=0.3, ge=0)
    """With a centre: how far the lower limit lies below it."""
    band_above_hz: float = Field(default=0.3, ge=0)
    """With a centre: how far the upper limit lies above it."""
    pre_high_pass_hz: float = Field(default=0.2, ge=0)
    """The first high-pass filter. 0: none."""
    high_pass_hz: float = Field(default=0.3, ge=0)
    """The second high-pass filter. 0: none."""
    low_pass_hz: float = Field(default=3.5, gt=0)
    """The low-pass filter's edge."""
    min_amplitude_uv: float = Field(default=0.0, ge=0)
    """Gate: the least amplitude from trough to peak. Waves that fail a gate count in no mean."""
    max_amplitude_uv: float | None = Field(default=None, gt=0)
    """Gate: the greatest amplitude. By default there is no limit."""
    min_peak_uv: float = Field(default=0.0, ge=0)
    """Gate: the peak must be at least this, such as 10."""
    max_trough_uv: float = Field(default=0.0, le=0)
    """Gate: the trough must be at or below this, such as -15."""
    amplitude_factor: float = Field(default=1.25, ge=0)
    """Keep waves whose amplitude is at least this × the mean of the channel's gated waves."""
    trough_factor: float = Field(default=1.25, ge=0)
    """Keep waves whose trough is at least this × as deep as the mean of those waves."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_order(
            ("min_amplitude_uv", self.min_amplitude_uv), ("max_amplitude_uv", self.max_amplitude_uv)
        )
        if self.center_hz is not None and (self.min_hz, self.max_hz) != (_MIN_HZ, _MAX_HZ):
            raise ParameterError(
                "center_hz replaces min_hz and max_hz. Leave them out, and set band_below_hz and "
                "band_above_hz."
            )
        if self.center_hz is None and (self.center_column or self.center_fallback_hz):
            raise ParameterError(
                "center_column and center_fallback_hz only stand in for center_hz. Set that too."
            )
        if not isinstance(self.center_hz, str):
            self.band_hz(self.center_hz, self.resample_hz)
        if self.center_fallback_hz:
            self.band_hz(self.center_fallback_hz, self.resample_hz)
        return self

    def band_hz(self, center_hz: float | None, rate_hz: float) -> tuple[float, float]:
        """The limits of a wave's frequency, if they can work with the filters and this rate."""
        low, high = ("min_hz", self.min_hz), ("max_hz", self.max_hz)
        if center_hz is not None:
            require_order(("band_below_hz", self.band_below_hz), ("the centre", center_hz))
            low = ("the centre − band_below_hz", round(center_hz - self.band_below_hz, 9))
            high = ("the centre + band_above_hz", round(center_hz + self.band_above_hz, 9))
        require_order(low, high)
        require_order(("pre_high_pass_hz", self.pre_high_pass_hz), high)
        require_order(("high_pass_hz", self.high_pass_hz), high)
        if high[1] > self.low_pass_hz:
            raise ParameterError(
                f"{high[0]} ({high[1]:g}) is above low_pass_hz ({self.low_pass_hz:g}), which "
                "would filter such waves out. Raise low_pass_hz."
            )
        self.require_rate(self.low_pass_hz, rate_hz, "low_pass_hz")
        return low[1], high[1]


def detect(signal: Signal, context: Context, params: SlowOscillationParameters) -> Detection:
    return _detection(
        resample_channel(signal, context.blocks(signal, params), params), context, params
    )


def detect_jointly(
    signals: Mapping[str, Signal], context: Context, params: SlowOscillationParameters
) -> Iterator[tuple[str, Detection]]:
    for source in resample_channels(signals, context, params):
        yield source.name, _detection(source, context, params)


def _detection(
    source: ResampledChannel, context: Context, params: SlowOscillationParameters
) -> Detection:
    center = None
    if params.center_hz is not None:
        center = params.center(params.center_hz, "slow_oscillation", context, source.name)
    band = _filter_band(source, center.hz if center else None, params)
    trace = band.trace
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
        *clipping_findings(source),
    )
    coverage = _searched(band, context.hypnogram)
    return Detection({"slow_oscillations": wave_table(waves)}, coverage, result, findings)


@dataclass(frozen=True)
class _SlowBand:
    """A channel filtered for slow oscillations, with the limits of their frequency and length."""

    trace: Trace
    low_hz: float
    high_hz: float
    shortest: int
    longest: int


def _filter_band(
    source: ResampledChannel, center_hz: float | None, params: SlowOscillationParameters
) -> _SlowBand:
    rate_hz = source.trace.rate_hz
    low_hz, high_hz = params.band_hz(center_hz, rate_hz)
    shortest, longest = sample_count(rate_hz / high_hz), sample_count(rate_hz / low_hz)

    filters = (
        *high_pass("pre_high_pass", params.pre_high_pass_hz, rate_hz, params),
        *high_pass("high_pass", params.high_pass_hz, rate_hz, params),
        band_pass(0, params.low_pass_hz, rate_hz, params),
    )
    # A block too short to hold a wave between its margins would only dilute the density.
    least = shortest + 2 * longest - 1
    trace = source.shared((filters, least), lambda: filtered(source.trace.at_least(least), filters))
    return _SlowBand(trace, low_hz, high_hz, shortest, longest)


@dataclass(frozen=True)
class _Waves:
    """Positions in a trace. A wave's last sample is the first of the next negative half-wave."""

    trace: Trace
    starts: Ints
    troughs: Ints
    peaks: Ints
    stops: Ints

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def trough_uv(self) -> Floats:
        return self.trace.samples[self.troughs].astype(np.float64)

    @property
    def peak_uv(self) -> Floats:
        return self.trace.samples[self.peaks].astype(np.float64)

    @property
    def amplitude_uv(self) -> Floats:
        return self.peak_uv - self.trough_uv

    def where(self, kept: Bools) -> _Waves:
        positions = (self.starts, self.troughs, self.peaks, self.stops)
        return _Waves(self.trace, *(at[kept] for at in positions))


def find_waves(trace: Trace, shortest: int, longest: int) -> _Waves:
    """The waves of these lengths whose half-waves keep one longest wave from the block's ends."""
    falls, rises = true_runs(trace.samples < 0)
    falls = falls[trace.clear_of_edges(falls, rises, longest - 1, longest)]
    starts, stops = falls[:-1], falls[1:] + 1
    # The margins make any pair across a seam too long.
    kept = (stops - starts >= shortest) & (stops - starts <= longest)
    starts, stops = starts[kept], stops[kept]
    peaks = highest(trace.samples, starts, stops)
    return _Waves(trace, starts, lowest(trace.samples, starts, peaks), peaks, stops)


def _gated(waves: _Waves, params: SlowOscillationParameters) -> _Waves:
    return waves.where(
        (waves.amplitude_uv >= params.min_amplitude_uv)
        & (waves.amplitude_uv <= (params.max_amplitude_uv or float("inf")))
        & (waves.peak_uv >= params.min_peak_uv)
        & (waves.trough_uv <= params.max_trough_uv)
    )


def _outstanding(waves: _Waves, params: SlowOscillationParameters) -> tuple[_Waves, dict[str, Any]]:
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


def _searched(band: _SlowBand, hypnogram: Hypnogram) -> Intervals:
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


def wave_table(waves: _Waves) -> pa.Table:
    trace, rate_hz = waves.trace, waves.trace.rate_hz
    duration_s = (waves.stops - waves.starts) / rate_hz
    crossings = _nearest_zero(trace.samples, waves.troughs, waves.peaks)
    # A trough on the first sample has no step before it but the one across zero.
    fall_starts = np.minimum(waves.starts, waves.troughs - 1)
    falls, fall_uv = _steepest(trace.samples, fall_starts, waves.troughs, -1)
    rises, rise_uv = _steepest(trace.samples, waves.troughs, waves.peaks, 1)
    return pa.table(
        {
            "onset_s": trace.times_s(waves.starts),
            "duration_s": duration_s,
            "trough_s": trace.times_s(waves.troughs),
            "peak_s": trace.times_s(waves.peaks),
            "trough_uv": waves.trough_uv,
            "peak_uv": waves.peak_uv,
            "amplitude_uv": waves.amplitude_uv,
            "sd_uv": spread(trace.samples, waves.starts, waves.stops)[1],
            "frequency_hz": 1 / duration_s,
            "trough_to_peak_frequency_hz": rate_hz / (2 * (waves.peaks - waves.troughs)),
            "zero_crossing_s": trace.times_s(crossings),
            "down_slope_uv_per_s": waves.trough_uv * rate_hz / (waves.troughs - waves.starts + 1),
            "up_slope_uv_per_s": -waves.trough_uv * rate_hz / (crossings - waves.troughs),
            "steepest_fall_uv_per_s": fall_uv * rate_hz,
            "steepest_fall_s": trace.times_s(falls),
            "steepest_rise_uv_per_s": rise_uv * rate_hz,
            "steepest_rise_s": trace.times_s(rises),
            "block": trace.block_at(waves.starts),
        }
    )


def _nearest_zero(samples: Floats, troughs: Ints, peaks: Ints) -> Ints:
    """The sample nearest zero after each trough, up to its peak."""
    positions, firsts = positions_in(troughs + 1, peaks + 1)
    return positions[lowest(np.abs(samples[positions]), firsts, firsts + peaks - troughs)]


def _steepest(samples: Floats, firsts: Ints, lasts: Ints, sign: int) -> tuple[Ints, Floats]:
    """Where the largest step in this direction starts between two positions, and its size."""
    positions, starts = positions_in(firsts, lasts)
    steps = samples[positions + 1] - samples[positions]
    steepest = highest(sign * steps, starts, starts + lasts - firsts)
    return positions[steepest], steps[steepest].astype(np.float64)


def detector_trace(
    signal: Signal, excerpt: Excerpt, params: SlowOscillationParameters
) -> DetectorTrace:
    source = resample_channel(signal, excerpt.blocks, params)
    trace = _filter_band(source, excerpt.result["center_hz"], params).trace
    return DetectorTrace(line_of(trace, trace.samples, excerpt))


DETECTOR = Detector(
    version=1,
    parameters=SlowOscillationParameters,
    tables=["slow_oscillations"],
    detect=detect,
    detect_jointly=detect_jointly,
    needs=SlowOscillationParameters.needs,
    trace=detector_trace,
    sentence="Slow oscillations were detected as in SpiSOP, as the larger waves between downward "
    "zero crossings of the filtered signal.",
    citations=[MOELLE_2002, NGO_2013],
)
