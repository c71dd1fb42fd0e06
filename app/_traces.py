"""What a stored analysis's detector saw, from the detector's own functions."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sleeplake.core.arrays import Floats
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Signal
from sleeplake.core.stages import Hypnogram
from sleeplake.detectors.context import Context
from sleeplake.queries.figures.night_data import Filtered, Line


def spisop_trace(
    signals: Signal | Mapping[str, Signal],
    params: Any,
    result: Mapping[str, Any],
    covered: Intervals,
    start_s: float,
    end_s: float,
) -> Filtered:
    """The stored coverage and centre stand in for the scoring, exclusions and manifest."""
    from sleeplake.detectors import spisop_slow_oscillations, spisop_spindles

    near = (covered.starts < end_s) & (covered.ends > start_s)
    stages, flags = np.full(near.sum(), "N2"), np.zeros(near.sum(), bool)
    blocks = Hypnogram(covered.starts[near], covered.durations_s[near], stages, flags)
    settled = {"stages": ("N2",), "exclude": (), "exclude_annotations": (), "center_column": None}
    params = params.model_copy(update={**settled, "center_hz": result["center_hz"]})
    is_spindles = isinstance(params, spisop_spindles.SpindleParameters)
    method = spisop_spindles if is_spindles else spisop_slow_oscillations
    trace = method.detector_trace(signals, Context(blocks), params, start_s, end_s)
    times_s = trace.time_s.copy()
    breaks = np.flatnonzero(np.isnan(times_s))
    times_s[breaks] = (times_s[breaks - 1] + times_s[breaks + 1]) / 2
    envelope = None if trace.envelope_uv is None else Line(times_s, trace.envelope_uv)
    return Filtered(Line(times_s, trace.filtered_uv), envelope)


def martin_trace(
    signal: Signal, result: Mapping[str, Any], covered: Intervals, start_s: float, end_s: float
) -> Filtered:
    from sleeplake.detectors.martin_spindles import martin_traces

    bouts = martin_traces(signal, json.loads(result["details"])["bouts"], start_s, end_s, covered)
    bouts = [bout for bout in bouts if len(bout.times_s)]
    return Filtered(
        joined((bout.times_s, bout.filtered_uv) for bout in bouts),
        joined((bout.times_s, bout.envelope_uv) for bout in bouts),
        joined((bout.times_s[[0, -1]], np.full(2, bout.threshold_uv, float)) for bout in bouts),
    )


def joined(stretches: Iterable[tuple[Floats, Floats]]) -> Line:
    """With a break just after each."""
    times: list[Floats] = [np.empty(0)]
    values: list[Floats] = [np.empty(0, np.float32)]
    for times_s, values_uv in stretches:
        times += [times_s, times_s[-1:] + 1e-6]
        values += [values_uv, np.full(1, np.nan, np.float32)]
    return Line(np.concatenate(times), np.concatenate(values))
