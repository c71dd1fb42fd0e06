"""What a detector saw in a time range, for figures."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sleeplake.core.arrays import Floats
from sleeplake.core.signal import Signal
from sleeplake.detectors.context import Context
from sleeplake.detectors.spisop.path.source import Source, channel_source, joint_sources
from sleeplake.detectors.spisop.path.trace import Trace
from sleeplake.detectors.spisop.runs import positions_in
from sleeplake.detectors.spisop.slow_oscillations.detection import SlowBand
from sleeplake.detectors.spisop.slow_oscillations.parameters import SlowOscillationParameters
from sleeplake.detectors.spisop.spindles.band import SpindleBand
from sleeplake.detectors.spisop.spindles.parameters import SpindleParameters


@dataclass(frozen=True)
class DetectorTrace:
    """Samples at the analysis rate. A NaN between blocks keeps a drawn line from joining them."""

    time_s: Floats
    filtered_uv: Floats
    envelope_uv: Floats | None
    """None for slow oscillations."""


def detector_trace(
    signals: Signal | Mapping[str, Signal],
    context: Context,
    params: SpindleParameters | SlowOscillationParameters,
    start_s: float,
    end_s: float,
) -> DetectorTrace:
    """The filtered signal and envelope in `[start_s, end_s)`, exactly as detection has them.

    Give one whole channel, or all of those that `params` averages. Time that was not analysed has
    no samples. The thresholds are in the analysis's row of `results`.
    """
    source = _source(signals, context, params)
    if isinstance(params, SpindleParameters):
        band = SpindleBand(source, context, params)
        return _excerpt(band.trace, band.envelope, start_s, end_s)
    return _excerpt(SlowBand(source, context, params).trace, None, start_s, end_s)


def _source(
    signals: Signal | Mapping[str, Signal],
    context: Context,
    params: SpindleParameters | SlowOscillationParameters,
) -> Source:
    if isinstance(signals, Signal):
        return channel_source(signals, context, params)
    (source,) = joint_sources(signals, context, params)
    return source


def _excerpt(trace: Trace, envelope: Floats | None, start_s: float, end_s: float) -> DetectorTrace:
    lengths = np.diff(trace.bounds)
    offsets = np.ceil((np.array([[start_s], [end_s]]) - trace.onsets_s) * trace.rate_hz - 1e-4)
    firsts, stops = trace.bounds[:-1] + np.clip(offsets, 0, lengths).astype(np.int64)
    positions, begins = positions_in(firsts[stops > firsts], stops[stops > firsts])

    def broken(values: Floats) -> Floats:
        return np.insert(values, begins[1:], np.nan)

    return DetectorTrace(
        broken(trace.times_s(positions)),
        broken(trace.samples[positions]),
        None if envelope is None else broken(envelope[positions]),
    )
