"""What a detector analyses: the blocks of one channel, or of the mean of several."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import and_
from typing import TypeVar

from sleeplake.core.channel_names import MEAN_CHANNEL
from sleeplake.core.findings import Finding
from sleeplake.core.signal import Signal
from sleeplake.detectors.context import Context
from sleeplake.detectors.spisop.path.parameters import PathParameters
from sleeplake.detectors.spisop.path.resampling import resample_blocks
from sleeplake.detectors.spisop.path.trace import Trace

T = TypeVar("T")

# Unusable stretches that are this frequent are more than the odd movement.
_MANY_CUTS, _MANY_CUTS_PER_HOUR = 10, 20


@dataclass(frozen=True)
class Source:
    name: str
    trace: Trace
    """At the analysis rate, without mains hum, and otherwise unfiltered."""
    signal: Signal | None = None
    """None for the mean of several channels."""
    _key: Hashable = None

    def shared(self, step: Hashable, compute: Callable[[], T]) -> T:
        """`compute()`, done once for the analyses that take this step from the same trace."""
        return self.signal.shared((self._key, step), compute) if self.signal else compute()


def channel_source(signal: Signal, context: Context, params: PathParameters) -> Source:
    spans, rate_hz = context.blocks(signal, params), params.analysis_rate_hz(signal.rate_hz)
    key = ("spisop", spans, rate_hz, params.mains_hz)
    trace = signal.shared(key, lambda: resample_blocks(signal, spans, rate_hz, params.mains_hz))
    return Source(signal.name, trace, signal, key)


def joint_sources(
    signals: Mapping[str, Signal], context: Context, params: PathParameters
) -> Iterator[Source]:
    """The channels' mean if it is asked for, and otherwise each channel."""
    if not params.average_channels:
        yield from (channel_source(signals[name], context, params) for name in signals)
    elif signals:
        yield Source(MEAN_CHANNEL, _mean_trace(signals, context, params))


def _mean_trace(signals: Mapping[str, Signal], context: Context, params: PathParameters) -> Trace:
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


def cut_findings(source: Source) -> list[Finding]:
    """Say so if unusable signal often ends a block. It may take seconds and still bias a night."""
    trace = source.trace
    if source.signal is None:
        return []
    cuts = int(source.signal.unusable.contains(trace.spans_s[:, 1]).sum())
    if cuts < max(_MANY_CUTS, _MANY_CUTS_PER_HOUR * trace.spans.total_s / 3600):
        return []
    message = (
        f"Flat or clipped signal interrupts the analysed time {cuts} times. If it is clipped, the "
        "largest waves are missing, and slow-wave amplitude, density and power read low. "
        "Compare this night only with others recorded in the same range."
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
