"""What SpiSOP's spindles, slow oscillations and spectra share.

A channel, or the mean of several, is cut into blocks, freed of mains hum, resampled and filtered.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import and_
from typing import Literal, Self, TypeVar

from pydantic import Field, model_validator

from sleeplake.core.arrays import Floats
from sleeplake.core.channel_names import MEAN_CHANNEL, POOLED_CHANNEL
from sleeplake.core.errors import ParameterError, suggest
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.core.traces import Excerpt, Line
from sleeplake.detectors.context import Context
from sleeplake.detectors.contract import Needs
from sleeplake.detectors.dsp.filter_design import (
    Filter,
    GainLimits,
    PassBand,
    butterworth,
    equiripple,
    hamming,
)
from sleeplake.detectors.dsp.resampling import resample_blocks
from sleeplake.detectors.dsp.trace import Trace
from sleeplake.detectors.parameters import Parameters

T = TypeVar("T")
# Unusable stretches that are this frequent are more than the odd movement.
_MANY_CUTS, _MANY_CUTS_PER_HOUR = 10, 20

# The averages in adults that SpiSOP's documentation gives.
_TYPICAL_HZ = {"fast_spindle": 13.3, "slow_spindle": 10.5, "slow_oscillation": 0.8}


class SpisopParameters(Parameters):
    """How the signal is prepared, for all three methods."""

    average_channels: bool = False
    """Analyse the channels' mean, as one channel named `mean`, in the time usable in them all."""
    mains_hz: float = Field(default=50.0, ge=0)
    """Subtract a steady sine wave of this frequency, and of twice and three times it. 0: none."""
    resample_hz: float = Field(default=100.0, ge=0)
    """The rate to analyse at. A channel over 1% slower keeps its own, and with 0 every one does."""
    pre_high_pass_hz: float = Field(default=0.0, ge=0)
    high_pass_order: int = Field(default=4, ge=1, le=12)
    """The order of every high-pass filter. They are Butterworth filters."""
    high_pass_passes: Literal[1, 2] = 2
    """2 runs high-pass filters forward and backward. 1 runs them forward, which shifts phase."""

    def needs(self) -> Needs:
        return Needs(all_channels=self.average_channels)

    def analysis_rate_hz(self, channel_rate_hz: float) -> float:
        # A clock that runs a little slow must not put a night on frequency bins of its own.
        return (
            self.resample_hz if 0 < 0.99 * self.resample_hz <= channel_rate_hz else channel_rate_hz
        )

    def require_rate(self, top_hz: float, rate_hz: float, lower: str) -> None:
        """Refuse a frequency above a third of the rate. `lower` names the parameter that set it."""
        if not rate_hz or top_hz <= rate_hz / 3 + 1e-9:
            return
        other = "raise resample_hz" if rate_hz == self.resample_hz else "use a faster channel"
        raise ParameterError(
            f"{top_hz:g} Hz is above a third of the analysis rate, {rate_hz:g} Hz. Lower {lower} "
            f"to reach {rate_hz / 3:.4g} Hz at most, or {other} (at least {3 * top_hz:g} Hz)."
        )


class FilterParameters(SpisopParameters):
    """With the band-pass or low-pass filter that spindles and slow oscillations need."""

    filter: Literal["equiripple", "hamming", "butterworth"] = "equiripple"
    """The band-pass or low-pass filter. Its edges are where the pass band ends (`equiripple`),
    or where one pass takes 6 dB (`hamming`) or 3 dB (`butterworth`)."""
    filter_order: int | None = Field(default=None, ge=1, le=20_000)
    """By default the least that meets `ripple_db` and `attenuation_db` (`equiripple`), three
    periods of the lowest edge (`hamming`), or 4 (`butterworth`). FIR orders are made even."""
    filter_passes: Literal[1, 2] = 2
    """2 filters forward and backward. With 1, an FIR filter's delay is taken out, but a
    Butterworth filter shifts phase."""
    transition_hz: float = Field(default=1.25, gt=0)
    """`equiripple`: the distance from each edge outward to its stop band."""
    ripple_db: float = Field(default=0.001, ge=1e-5, le=3)
    """`equiripple`: the most ripple in the pass band, in one pass."""
    attenuation_db: float = Field(default=100.0, ge=20, le=140)
    """`equiripple`: the least attenuation in the stop bands, in one pass."""
    compensate_passes: bool = False
    """`equiripple`: take `ripple_db` and `attenuation_db` as those of all passes together."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.filter == "butterworth" and (self.filter_order or 0) > 12:
            raise ParameterError(
                f"A Butterworth filter of order {self.filter_order} rings for too long. "
                "Set filter_order to 12 or less."
            )
        return self


class CenterParameters(FilterParameters):
    """With a centre frequency that may differ by night: a manifest column or a spectral peak."""

    center_hz: float | str | None = None
    center_column: str | None = None
    """A manifest column that overrules `center_hz` for the nights whose cell is filled."""
    center_channel: str | None = None
    """The channel whose peak in `frequency_peaks` serves all. By default each takes its own, or
    the pooled one."""
    center_fallback_hz: float | None = Field(default=None, gt=0)
    """The centre for a night without a clear peak, or with an empty cell. By default no clear
    peak gives 13.3 (fast spindles), 10.5 (slow) or 0.8 Hz, and an empty cell is refused."""

    def needs(self) -> Needs:
        peaks = [self.center_hz] if isinstance(self.center_hz, str) else []
        return replace(
            super().needs(),
            columns=(self.center_column,) if self.center_column else (),
            analyses_or_columns=dict.fromkeys(peaks, ("frequency_peaks",)),
        )

    def center(self, given: float | str, kind: str, context: Context, channel: str) -> Center:
        """This night's centre frequency, where `given` is the value of `center_hz`."""
        if self.center_column and (hz := _cell(context, self.center_column)) is not None:
            return Center(hz, "manifest")
        if not isinstance(given, str):
            return Center(given, "fixed")
        if given in context.upstream:
            return self._peak_center(context, given, channel, kind)
        if (hz := _cell(context, given)) is not None:
            return Center(hz, "manifest")
        cause = f'The column "{given}" is empty for this night'
        if self.center_fallback_hz is None:
            raise ParameterError(f"{cause}. Fill it in, or set center_fallback_hz.")
        return _fallback(self.center_fallback_hz, cause, channel)

    def _peak_center(self, context: Context, analysis: str, channel: str, kind: str) -> Center:
        peaks, analysed = _peaks(context, analysis, kind)
        wanted = self.center_channel or (POOLED_CHANNEL if POOLED_CHANNEL in analysed else channel)
        if analysed and wanted not in analysed:
            raise ParameterError(
                f'The analysis "{analysis}" has no channel "{wanted}" to take the centre from. '
                f"Pool its channels, or set center_channel. {suggest(wanted, analysed)}"
            )
        if (hz := peaks.get(wanted)) is not None and math.isfinite(hz):
            return Center(hz, "frequency_peaks")
        cause = f'"{analysis}" found no clear {kind.replace("_", " ")} peak in {wanted}'
        return _fallback(self.center_fallback_hz or _TYPICAL_HZ[kind], cause, channel)


@dataclass(frozen=True)
class Center:
    hz: float
    source: str
    findings: tuple[Finding, ...] = ()


def require_order(low: tuple[str, float], high: tuple[str, float | None]) -> None:
    """Refuse two named limits that leave nothing between them."""
    if high[1] is not None and low[1] >= high[1]:
        raise ParameterError(
            f"{low[0]} ({low[1]:g}) must be below {high[0]} ({high[1]:g}). Change one of them."
        )


def number_or_column(value: float | str, context: Context) -> float:
    """A number, or this night's cell of the manifest column so named."""
    number = _cell(context, value) if isinstance(value, str) else value
    if number is None:
        raise ParameterError(f'The column "{value}" is empty for this night. Fill it in.')
    return number


def _cell(context: Context, column: str) -> float | None:
    if column not in context.values:
        raise ParameterError(
            f'There is no manifest column "{column}". Add it, or give a number instead.'
        )
    text = (context.values[column] or "").strip()
    if text.casefold() in ("", "na", "n/a", "nan"):
        return None
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise ParameterError(
            f'The column "{column}" holds "{text}" for this night. Write a number above 0.'
        )
    return number


def _peaks(context: Context, analysis: str, kind: str) -> tuple[dict[str, float | None], list[str]]:
    """The peaks of this kind by channel, and every channel that the analysis was to look at."""
    tables = context.upstream[analysis]
    rows = {
        name: tables[name].to_pylist() for name in ("frequency_peaks", "results") if name in tables
    }
    peaks = {
        row["channel"]: row["frequency_hz"]
        for row in rows.get("frequency_peaks", ())
        if row["kind"] == kind
    }
    return peaks, sorted({row["channel"] for table in rows.values() for row in table})


def _fallback(hz: float, cause: str, channel: str) -> Center:
    message = f"{cause}, so the centre is the fallback, {hz:g} Hz. center_column can overrule it."
    return Center(hz, "fallback", (Finding("center_fallback", message, channel=channel),))


@dataclass(frozen=True)
class ResampledChannel:
    """What a method analyses: the blocks of one channel, or of the mean of several."""

    name: str
    trace: Trace
    """At the analysis rate, without mains hum, and otherwise unfiltered."""
    signal: Signal | None = None
    """None for the mean of several channels."""
    _key: Hashable = None

    def shared(self, step: Hashable, compute: Callable[[], T]) -> T:
        """`compute()`, done once for the analyses that take this step from the same trace."""
        return self.signal.shared((self._key, step), compute) if self.signal else compute()


def resample_channel(
    signal: Signal, spans: Intervals, params: SpisopParameters
) -> ResampledChannel:
    rate_hz = params.analysis_rate_hz(signal.rate_hz)
    key = ("spisop", spans, rate_hz, params.mains_hz)
    trace = signal.shared(key, lambda: resample_blocks(signal, spans, rate_hz, params.mains_hz))
    return ResampledChannel(signal.name, trace, signal, key)


def resample_channels(
    signals: Mapping[str, Signal], context: Context, params: SpisopParameters
) -> Iterator[ResampledChannel]:
    """The channels' mean if it is asked for, and otherwise each channel."""
    if not params.average_channels:
        for signal in signals.values():
            yield resample_channel(signal, context.blocks(signal, params), params)
    elif signals:
        yield ResampledChannel(MEAN_CHANNEL, _mean_trace(signals, context, params))


def _mean_trace(signals: Mapping[str, Signal], context: Context, params: SpisopParameters) -> Trace:
    # Reading each channel twice keeps only one in memory.
    surveys = [(context.blocks(signal, params), signal.rate_hz) for signal in signals.values()]
    rate_hz = params.analysis_rate_hz(min(rate_hz for _, rate_hz in surveys))
    # Spans this long hold a sample of every channel, so all channels get the same blocks.
    spans = reduce(and_, (spans for spans, _ in surveys)).lasting(2 / rate_hz)
    traces = (resample_blocks(one, spans, rate_hz, params.mains_hz) for one in signals.values())
    first = next(traces)
    total, filters = first.samples, list(first.filters)
    for trace in traces:
        total += trace.samples
        filters += [step for step in trace.filters if step not in filters]
    average = {"step": "average", "channels": list(signals)}
    return replace(first, samples=total / len(signals), filters=(*filters, average))


def high_pass(step: str, edge_hz: float, rate_hz: float, params: SpisopParameters) -> list[Filter]:
    """The Butterworth high-pass at this edge; none at 0 Hz."""
    if not edge_hz:
        return []
    design = butterworth("highpass", (edge_hz,), rate_hz, params.high_pass_order)
    return [Filter(step, design, params.high_pass_passes)]


def band_pass(low_hz: float, high_hz: float, rate_hz: float, params: FilterParameters) -> Filter:
    """The chosen kind of band-pass filter; a low-pass if `low_hz` is 0."""
    band, order = PassBand(low_hz, high_hz, rate_hz), params.filter_order
    if params.filter == "butterworth":
        kind = "bandpass" if low_hz else "lowpass"
        design = butterworth(kind, tuple(band.edges_hz), rate_hz, order or 4)
    elif params.filter == "hamming":
        design = hamming(band, order)
    else:
        share = params.filter_passes if params.compensate_passes else 1
        limits = GainLimits(
            params.transition_hz, params.ripple_db / share, params.attenuation_db / share
        )
        design = equiripple(band, limits, order)
    return Filter("band_pass" if low_hz else "low_pass", design, params.filter_passes)


def clipping_findings(source: ResampledChannel) -> list[Finding]:
    """Say so if clipping often ends a block. It may take only seconds, but the largest waves."""
    if source.signal is None:
        return []
    clipped = source.signal.faults.get("clipped", Intervals())
    cuts = int(clipped.contains(source.trace.spans_s[:, 1]).sum())
    if cuts < max(_MANY_CUTS, _MANY_CUTS_PER_HOUR * source.trace.spans.total_s / 3600):
        return []
    message = (
        f"Clipped signal interrupts the analysed time {cuts} times. The largest waves are missing, "
        "so slow-wave amplitude, density and power read low. Compare this night only with others "
        "recorded in the same range."
    )
    return [Finding("often_interrupted", message, channel=source.name)]


def filter_findings(trace: Trace) -> list[Finding]:
    """Say so if an equiripple filter was asked for and could not be had."""
    return [
        Finding(
            "filter_substituted",
            f"No equiripple filter could be designed at {trace.rate_hz:g} Hz, so a Kaiser-window "
            f"filter of order {step['order']} with the same limits was used. "
            "A lower resample_hz or a wider transition_hz avoids this.",
        )
        for step in trace.filters
        if step["step"] in ("band_pass", "low_pass") and step["design"] == "kaiser"
    ]


def line_of(trace: Trace, values: Floats, excerpt: Excerpt) -> Line:
    """Values that lie as the trace's samples do, in the excerpt's time."""
    pieces = (
        Piece(values[first:stop], trace.rate_hz, onset_s).between(excerpt.start_s, excerpt.end_s)
        for first, stop, onset_s in zip(
            trace.bounds, trace.bounds[1:], trace.onsets_s, strict=False
        )
    )
    return Line.joined((piece.times_s, piece.samples) for piece in pieces)
