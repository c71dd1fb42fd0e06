"""Spindles, as in Mölle et al. 2002, with SpiSOP's extensions.

Band-pass the signal, take its envelope, and set two thresholds from the signal's spread. A spindle
is a run above the first threshold that reaches the second and lasts long enough.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from sleeplake.core.arrays import Bools, Floats, Ints, true_runs
from sleeplake.core.errors import ParameterError
from sleeplake.core.signal import Signal
from sleeplake.core.traces import DetectorTrace, Excerpt
from sleeplake.detectors.citations import MOELLE_2002
from sleeplake.detectors.context import Context
from sleeplake.detectors.contract import Detection, Detector, Mean, Needs
from sleeplake.detectors.dsp.compiled import fast_kernel
from sleeplake.detectors.dsp.envelopes import half_window, hilbert_envelope, smoothed_rms
from sleeplake.detectors.dsp.filtering import filtered
from sleeplake.detectors.dsp.trace import Trace, highest, lowest, sample_count
from sleeplake.detectors.parameters import AnalysisName
from sleeplake.detectors.spisop import (
    Center,
    CenterParameters,
    ResampledChannel,
    band_pass,
    filter_findings,
    high_pass,
    line_of,
    number_or_column,
    require_order,
    resample_channel,
    resample_channels,
)
from sleeplake.detectors.spisop_spindle_measures import extrema_table, spindle_table, spindle_waves

_ON_HILBERT_ENVELOPE = {"envelope": "hilbert", "threshold_signal": "envelope"}
PRESETS: Mapping[str, Mapping[str, Any]] = {
    "moelle": {"band_below_hz": 1.5, "band_above_hz": 1.5, "max_amplitude_uv": 200.0},
    "hilbert": {"envelope": "hilbert", "criterion_factor": 2.25, "max_amplitude_uv": 200.0},
    "ferrarelli": {
        **_ON_HILBERT_ENVELOPE,
        "center_hz": 13.5,
        "band_below_hz": 1.5,
        "band_above_hz": 1.5,
        "threshold_statistic": "mean",
        "threshold_factor": 1.0,
        "criterion_factor": 4.0,
        "max_amplitude_uv": 100.0,
    },
    "andrillon": {
        **_ON_HILBERT_ENVELOPE,
        "center_hz": 12.0,
        "band_below_hz": 3.0,
        "band_above_hz": 3.0,
        "threshold_factor": 1.0,
        "criterion_factor": 3.0,
        "max_duration_s": 2.0,
        "merge_gap_s": 1.0,
        "max_amplitude_uv": 200.0,
    },
}


class SpindleParameters(CenterParameters):
    """Spindles: stretches in which the envelope of a narrow band stays above a threshold."""

    preset: Literal["moelle", "hilbert", "ferrarelli", "andrillon"] | None = None
    """One of SpiSOP's sets of values. Parameters given beside it overrule it."""
    center_hz: PositiveFloat | AnalysisName = 13.3
    """The band's centre: a number, a manifest column or a `frequency_peaks` analysis."""
    center_kind: Literal["fast_spindle", "slow_spindle"] = "fast_spindle"
    """Which peak to take from a `frequency_peaks` analysis."""
    band_below_hz: float = Field(default=1.0, ge=0)
    """How far the band reaches below the centre."""
    band_above_hz: float = Field(default=1.0, ge=0)
    """How far the band reaches above the centre."""
    min_hz: float = Field(default=4.0, gt=0)
    """The band is cut off here, whatever the centre."""
    max_hz: float = Field(default=100.0, gt=0)
    """The band is cut off here, whatever the centre."""
    pre_high_pass_hz: float = Field(default=0.5, ge=0)
    """The high-pass filter that comes before the band-pass. 0: none."""
    envelope: Literal["rms", "hilbert"] = "rms"
    """A smoothed moving root mean square, or the magnitude of the analytic signal."""
    rms_window_s: float = Field(default=0.2, gt=0, le=10)
    """`rms`: the length of the moving window."""
    smoothing_window_s: float = Field(default=0.2, ge=0, le=10)
    """`rms`: the length of the moving mean that follows. 0: none."""
    threshold_signal: Literal["filtered", "envelope"] = "filtered"
    """The thresholds' basis is taken from the band-passed signal, or from its Hilbert envelope."""
    threshold_statistic: Literal["sd", "mean"] = "sd"
    """The basis is that signal's standard deviation, or the mean of its positive values."""
    threshold_scope: Literal["channel", "channel_mean", "pooled"] = "channel"
    """Each channel has its own basis; or all take the mean of those; or that of all samples."""
    threshold_factor: PositiveFloat | str = 1.5
    """A spindle lasts while the envelope is above this × the basis. A number or manifest column."""
    criterion_factor: PositiveFloat | str = 1.5
    """The envelope must reach this × the basis at least once. A number or manifest column."""
    threshold_uv: PositiveFloat | str | None = None
    """An absolute threshold, which replaces both factors. A number or manifest column."""
    criterion_uv: PositiveFloat | str | None = None
    """An absolute criterion, which replaces `criterion_factor`. A number or manifest column."""
    min_duration_s: float = Field(default=0.5, gt=0)
    """The shortest spindle. Shorter candidates are dropped before merging."""
    max_duration_s: float = Field(default=3.0, gt=0)
    """The longest spindle, before and after merging."""
    merge_gap_s: float = Field(default=0.0, ge=0)
    """Join candidates that are at most this far apart, the closest first. 0: never."""
    min_amplitude_uv: float = Field(default=0.0, ge=0)
    """The least amplitude kept, from lowest to highest band-passed value."""
    max_amplitude_uv: float | None = Field(default=None, gt=0)
    """The greatest amplitude kept. By default there is no limit."""
    extrema: bool = True
    """Store each peak and trough in `spindle_extrema`: about 20 rows a spindle."""

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, values: Any) -> Any:
        if isinstance(values, Mapping) and isinstance(preset := values.get("preset"), str):
            return {**PRESETS.get(preset, {}), **values}
        return values

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_order(("min_hz", self.min_hz), ("max_hz", self.max_hz))
        require_order(
            ("min_duration_s", self.min_duration_s), ("max_duration_s", self.max_duration_s)
        )
        require_order(
            ("min_amplitude_uv", self.min_amplitude_uv), ("max_amplitude_uv", self.max_amplitude_uv)
        )
        for center_hz in (self.center_hz, self.center_fallback_hz):
            if isinstance(center_hz, float):
                self.band_hz(center_hz, self.resample_hz)
        return self

    @property
    def shares_basis(self) -> bool:
        """Whether each channel's thresholds depend on the other channels."""
        relative = self.threshold_uv is None
        return relative and self.threshold_scope != "channel" and not self.average_channels

    def needs(self) -> Needs:
        usual = super().needs()
        levels = self.threshold_factor, self.criterion_factor, self.threshold_uv, self.criterion_uv
        columns = (*usual.columns, *(level for level in levels if isinstance(level, str)))
        return replace(usual, columns=columns, all_channels=usual.all_channels or self.shares_basis)

    def band_hz(self, center_hz: float, rate_hz: float) -> tuple[float, float]:
        """The band around this centre, if it can work at this rate."""
        low_hz = round(max(center_hz - self.band_below_hz, self.min_hz), 9)
        high_hz = round(min(center_hz + self.band_above_hz, self.max_hz), 9)
        if low_hz >= high_hz:
            raise ParameterError(
                f"A centre of {center_hz:g} Hz leaves no band between min_hz ({self.min_hz:g}) and "
                f"max_hz ({self.max_hz:g}). Change these, the centre or the band's width."
            )
        require_order(("pre_high_pass_hz", self.pre_high_pass_hz), ("the band's low edge", low_hz))
        self.require_rate(high_hz, rate_hz, "center_hz or max_hz")
        return low_hz, high_hz


def detect(signal: Signal, context: Context, params: SpindleParameters) -> Detection:
    source = resample_channel(signal, context.blocks(signal, params), params)
    band = _filter_band(source, _center(source, context, params), params)
    return _detection(band, _own_thresholds(band, context, params), params)


def detect_jointly(
    signals: Mapping[str, Signal], context: Context, params: SpindleParameters
) -> Iterator[tuple[str, Detection]]:
    def bands() -> Iterator[tuple[str, _SpindleBand]]:
        for source in resample_channels(signals, context, params):
            try:
                yield source.name, _filter_band(source, _center(source, context, params), params)
            except ParameterError as error:
                raise ParameterError(f"Channel {source.name}: {error}") from error

    common = None
    if params.shares_basis:
        # Filtering each channel twice keeps only one in memory.
        basis = _basis_uv([_basis_sums(band, params) for _, band in bands()], params)
        common = _thresholds(basis, context, params)
    for name, band in bands():
        yield name, _detection(band, common or _own_thresholds(band, context, params), params)


def _detection(band: _SpindleBand, levels: _Thresholds, params: SpindleParameters) -> Detection:
    found = _find_spindles(band, levels, params)
    waves = spindle_waves(band.trace, found.starts, found.stops, band.low_hz, band.high_hz)
    tables = {"spindles": spindle_table(waves, band.envelope, found.merges)}
    if params.extrema:
        tables["spindle_extrema"] = extrema_table(waves)
    result = {
        "rate_hz": band.trace.rate_hz,
        "low_hz": band.low_hz,
        "high_hz": band.high_hz,
        "center_hz": band.center.hz,
        "center_source": band.center.source,
        **(asdict(levels) if len(band.trace) else {}),
        "filters": list(band.trace.filters),
    }
    findings = (*band.center.findings, *filter_findings(band.trace))
    means = [] if levels.threshold_basis_uv is None else [_band_power(band)]
    return Detection(tables, band.trace.spans, result, findings, means)


def _band_power(band: _SpindleBand) -> Mean:
    """By the second. A spindle is narrow, and an artifact has most of its power in other bands."""
    width = max(sample_count(band.trace.rate_hz), 2)
    power, inside, outside = _second_sums(band.trace.samples, band.unfiltered.samples, width).T
    times_s = band.trace.times_s(np.arange(len(power)) * width)
    return Mean(
        "the power that sets the threshold", times_s, power, np.maximum(outside - 2 * inside, 0)
    )


@fast_kernel
def _second_sums(inside: Floats, whole: Floats, width: int) -> Floats:
    """Sums of squares: of the band, and of the steps in it and in the rest of the signal."""
    sums = np.empty((len(inside) // width, 3))
    for row in range(len(sums)):
        band, every = (
            inside[row * width : (row + 1) * width],
            whole[row * width : (row + 1) * width],
        )
        power = of_band = of_rest = np.float32(0)
        for i in range(width - 1):
            step = band[i + 1] - band[i]
            rest = every[i + 1] - every[i] - step
            power += band[i] * band[i]
            of_band += step * step
            of_rest += rest * rest
        sums[row, 0], sums[row, 1], sums[row, 2] = power, of_band, of_rest
    return sums


@dataclass(frozen=True)
class _SpindleBand:
    """A channel in its spindle band, with its envelopes."""

    trace: Trace
    unfiltered: Trace
    center: Center
    low_hz: float
    high_hz: float
    margins: tuple[int, int]
    """The samples at a block's start and end in which no spindle may lie."""
    half_windows: list[int]
    """Those of the RMS and of its smoothing, in samples. Empty for the Hilbert envelope."""
    source: ResampledChannel
    filtering: Hashable
    """The key under which other analyses of the channel find the same trace."""

    @cached_property
    def hilbert_envelope(self) -> Floats:
        return self.source.shared((self.filtering, "hilbert"), lambda: hilbert_envelope(self.trace))

    @cached_property
    def envelope(self) -> Floats:
        """The envelope that is held against the thresholds."""
        if self.half_windows:
            return smoothed_rms(self.trace, *self.half_windows)
        return self.hilbert_envelope


def _center(source: ResampledChannel, context: Context, params: SpindleParameters) -> Center:
    return params.center(params.center_hz, params.center_kind, context, source.name)


def _filter_band(
    source: ResampledChannel, center: Center, params: SpindleParameters
) -> _SpindleBand:
    rate_hz = source.trace.rate_hz
    low_hz, high_hz = params.band_hz(center.hz, rate_hz)

    windows_s = (params.rms_window_s, params.smoothing_window_s)
    halves = [half_window(s, rate_hz) for s in windows_s if params.envelope == "rms"]
    period = sample_count(rate_hz / low_hz)
    margins = (max([period - 1, *halves]), max([period, *halves]))

    filters = (
        *high_pass("pre_high_pass", params.pre_high_pass_hz, rate_hz, params),
        band_pass(low_hz, high_hz, rate_hz, params),
    )
    # A block too short to hold a spindle would only dilute the density.
    least = sample_count(params.min_duration_s * rate_hz) + sum(margins)
    whole, key = source.trace.at_least(least), (filters, least)
    trace = source.shared(key, lambda: filtered(whole, filters))
    return _SpindleBand(trace, whole, center, low_hz, high_hz, margins, halves, source, key)


@dataclass(frozen=True)
class _Thresholds:
    """Named as in the `results` table. An absolute threshold has no basis."""

    threshold_uv: float
    threshold_basis_uv: float | None
    criterion_uv: float
    criterion_basis_uv: float | None


def _own_thresholds(band: _SpindleBand, context: Context, params: SpindleParameters) -> _Thresholds:
    """The thresholds of a channel that is looked at alone."""
    return _thresholds(_basis_uv([_basis_sums(band, params)], params), context, params)


def _basis_sums(band: _SpindleBand, params: SpindleParameters) -> Floats:
    """Sums from which the basis follows. Those of several channels add up to the pool's."""
    on_envelope = params.threshold_signal == "envelope"
    return np.array(_sums(band.hilbert_envelope if on_envelope else band.trace.samples))


@fast_kernel
def _sums(samples: Floats) -> tuple[float, float, float, float, float]:
    total = squares = positives = positive_total = 0.0
    for i in range(len(samples)):
        value = np.float64(samples[i])
        total += value
        squares += value * value
        positives += 1.0 if value > 0 else 0.0
        positive_total += value if value > 0 else 0.0
    return float(len(samples)), total, squares, positives, positive_total


def _basis_uv(channels: Sequence[Floats], params: SpindleParameters) -> float:
    """The basis, from each channel's `basis_sums`. NaN if nothing was analysed."""
    analysed = [sums for sums in channels if sums[0] > 1]
    if not analysed:
        return math.nan
    if params.threshold_scope == "pooled":
        analysed = [np.sum(analysed, axis=0)]
    return float(np.mean([_statistic(sums, params.threshold_statistic) for sums in analysed]))


def _statistic(sums: Floats, name: str) -> float:
    count, total, squares, positives, positive_total = sums.tolist()
    if name == "mean":
        return positive_total / max(positives, 1)
    return math.sqrt(max(squares - total * total / count, 0) / (count - 1))


def _thresholds(basis: float, context: Context, params: SpindleParameters) -> _Thresholds:
    def level(absolute: float | str | None, factor: float | str) -> tuple[float, float | None]:
        if absolute is None:
            return number_or_column(factor, context) * basis, basis
        return number_or_column(absolute, context), None

    return _Thresholds(
        *level(params.threshold_uv, params.threshold_factor),
        *level(params.criterion_uv or params.threshold_uv, params.criterion_factor),
    )


def _find_spindles(
    band: _SpindleBand, levels: _Thresholds, params: SpindleParameters
) -> Candidates:
    shortest, longest, gap = (
        sample_count(seconds * band.trace.rate_hz)
        for seconds in (params.min_duration_s, params.max_duration_s, params.merge_gap_s)
    )
    runs = _runs_above(band.envelope, levels.threshold_uv, band.trace, band.margins)
    runs = merged(runs.lasting(shortest, longest), band.trace, gap, longest)
    runs = _reaching(runs, band, levels.criterion_uv)
    return _within_amplitude_limits(runs, band, params)


@dataclass(frozen=True)
class Candidates:
    """Half-open runs of positions in a trace, in time order."""

    starts: Ints
    stops: Ints
    merges: Ints

    def __len__(self) -> int:
        return len(self.starts)

    def where(self, kept: Bools) -> Candidates:
        return Candidates(self.starts[kept], self.stops[kept], self.merges[kept])

    def lasting(self, least: int, most: int) -> Candidates:
        lengths = self.stops - self.starts
        return self.where((lengths >= least) & (lengths <= most))


def _runs_above(
    envelope: Floats, threshold_uv: float, trace: Trace, margins: tuple[int, int]
) -> Candidates:
    """The runs that keep the margins to their block's ends, and so never cross a seam."""
    starts, stops = true_runs(envelope > threshold_uv)
    runs = Candidates(starts, stops, np.zeros(len(starts), np.int32))
    return runs.where(trace.clear_of_edges(starts, stops, *margins))


def merged(runs: Candidates, trace: Trace, most_gap: int, most_length: int) -> Candidates:
    """Join neighbours in passes, closest first and each at most once a pass, until none can be."""
    while len(pairs := _pairs_to_join(runs, trace, most_gap, most_length)):
        stops, merges = runs.stops.copy(), runs.merges.copy()
        stops[pairs] = stops[pairs + 1]
        merges[pairs] += merges[pairs + 1] + 1
        kept = np.ones(len(runs), bool)
        kept[pairs + 1] = False
        runs = Candidates(runs.starts, stops, merges).where(kept)
    return runs


def _pairs_to_join(runs: Candidates, trace: Trace, most_gap: int, most_length: int) -> Ints:
    """The first run of each pair that one pass joins."""
    gaps = runs.starts[1:] - (runs.stops[:-1] - 1)
    possible = np.flatnonzero(
        (gaps <= most_gap)
        & (runs.stops[1:] - runs.starts[:-1] <= most_length)
        & (np.diff(trace.block_at(runs.starts)) == 0)
    )
    joined: set[int] = set()
    for pair in possible[np.argsort(gaps[possible], kind="stable")].tolist():
        if pair - 1 not in joined and pair + 1 not in joined:
            joined.add(pair)
    return np.array(sorted(joined), np.int64)


def _reaching(runs: Candidates, band: _SpindleBand, criterion_uv: float) -> Candidates:
    tops = highest(band.envelope, runs.starts, runs.stops)
    return runs.where(band.envelope[tops] >= criterion_uv)


def _within_amplitude_limits(
    runs: Candidates, band: _SpindleBand, params: SpindleParameters
) -> Candidates:
    samples, extent = band.trace.samples, (runs.starts, runs.stops)
    amplitude_uv = samples[highest(samples, *extent)] - samples[lowest(samples, *extent)]
    most_uv = params.max_amplitude_uv or float("inf")
    return runs.where((amplitude_uv >= params.min_amplitude_uv) & (amplitude_uv <= most_uv))


def detector_trace(signal: Signal, excerpt: Excerpt, params: SpindleParameters) -> DetectorTrace:
    center = Center(excerpt.result["center_hz"], excerpt.result["center_source"])
    band = _filter_band(resample_channel(signal, excerpt.blocks, params), center, params)
    trace = band.trace
    return DetectorTrace(
        line_of(trace, trace.samples, excerpt), line_of(trace, band.envelope, excerpt)
    )


DETECTOR = Detector(
    version=1,
    parameters=SpindleParameters,
    tables=["spindles", "spindle_extrema"],
    detect=detect,
    detect_jointly=detect_jointly,
    needs=SpindleParameters.needs,
    trace=detector_trace,
    sentence="Spindles were detected as in SpiSOP, as stretches in which the envelope of the "
    "band-passed signal stayed above a threshold.",
    citations=[MOELLE_2002],
)
