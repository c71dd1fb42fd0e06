"""Find spindles as in Martin et al. 2013, in the form that Snooz gives the method."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from sleeplake.core.arrays import Floats, true_runs
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import TIME_TOLERANCE_S, Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.detectors.context import Context
from sleeplake.detectors.detector import Detection
from sleeplake.detectors.martin import edges, sigma
from sleeplake.detectors.martin.bouts import bouts_by_cycle
from sleeplake.detectors.martin.measures import measure_spindles
from sleeplake.detectors.martin.parameters import MartinParameters

_TOUCHING_S = 10 * TIME_TOLERANCE_S


@dataclass(frozen=True)
class _Bout:
    sigma: Piece
    """Band-passed, with NaN in excluded time."""
    rms_uv: Floats
    cycle: int | None
    threshold_uv: float


def detect(signal: Signal, context: Context, params: MartinParameters) -> Detection:
    sigma.check_rate(signal.rate_hz, sigma.BAND_HZ[1], signal.name)
    spans = bouts_by_cycle(signal, context, params)
    excluded = context.excluded(signal.name, params)
    bouts = [
        bout
        for cycle, pieces in _filtered(signal, spans).items()
        for bout in _thresholded(pieces, cycle, excluded, params.percentile)
    ]
    artifacts = _untouchable(signal, context, params, excluded)
    spindles = [piece for bout in bouts for piece in _spindles(bout, artifacts, params)]
    coverage = _analysed(spans, bouts) - excluded
    return Detection(
        {"spindles": _table(spindles, coverage)},
        coverage,
        _result(signal, bouts),
        () if coverage else _why_empty(signal, context, params),
    )


def _filtered(
    signal: Signal, spans: Mapping[int | None, Intervals]
) -> dict[int | None, list[Piece]]:
    """Each bout band-passed on its own, once for all analyses with the same bouts."""
    return signal.shared(
        ("martin", *spans.items()),
        lambda: {
            cycle: [sigma.band_pass(piece) for piece in signal.cut(bouts)]
            for cycle, bouts in spans.items()
        },
    )


def _thresholded(
    pieces: Sequence[Piece], cycle: int | None, excluded: Intervals, percentile: float
) -> list[_Bout]:
    """Bouts with the threshold that they share; none if they have no window to take it from."""
    clean = [sigma.masked(piece, excluded) for piece in pieces]
    envelopes = [sigma.window_rms(piece) for piece in clean]
    pooled = np.concatenate([np.empty(0), *envelopes])
    if np.isnan(pooled).all():
        return []
    threshold_uv = float(np.nanpercentile(pooled, percentile))
    return [_Bout(*pair, cycle, threshold_uv) for pair in zip(clean, envelopes, strict=True)]


def _untouchable(
    signal: Signal, context: Context, params: MartinParameters, excluded: Intervals
) -> Intervals:
    """What a candidate must neither overlap nor touch. Excluded instants count too."""
    onsets = np.array([mark.onset_s for mark in context.excluded_annotations(signal.name, params)])
    spans = (excluded | signal.unusable).padded(_TOUCHING_S, _TOUCHING_S)
    return spans | Intervals(onsets - _TOUCHING_S, onsets + _TOUCHING_S)


def _spindles(bout: _Bout, artifacts: Intervals, params: MartinParameters) -> Iterator[Piece]:
    onset_s, rate_hz = bout.sigma.onset_s, bout.sigma.rate_hz
    limits = (rate_hz, params.min_duration_s, params.max_duration_s)
    runs = true_runs(bout.rms_uv > bout.threshold_uv)
    starts, stops = (edge * sigma.window_length(rate_hz) for edge in runs)
    kept = edges.lasting(stops - starts, *limits)
    kept &= ~artifacts.overlaps(onset_s + starts / rate_hz, onset_s + stops / rate_hz)
    starts, stops = starts[kept], stops[kept]
    if params.refine_edges:
        starts, stops = edges.refined(bout.sigma, starts, stops, bout.threshold_uv)
    kept = edges.lasting(stops - starts, *limits)
    for start, stop in zip(starts[kept].tolist(), stops[kept].tolist(), strict=True):
        yield Piece(bout.sigma.samples[start:stop], rate_hz, onset_s + start / rate_hz)


def _analysed(spans: Mapping[int | None, Intervals], bouts: Sequence[_Bout]) -> Intervals:
    analysed = Intervals()
    for cycle in {bout.cycle for bout in bouts}:
        analysed |= spans[cycle]
    return analysed


def _table(spindles: Sequence[Piece], coverage: Intervals) -> pa.Table:
    onsets_s = np.array([spindle.onset_s for spindle in spindles])
    blocks = np.searchsorted(coverage.ends, onsets_s, "right")
    return pa.table(
        {
            "onset_s": onsets_s,
            "duration_s": np.array([len(each.samples) / each.rate_hz for each in spindles]),
            **measure_spindles(spindles),
            "block": blocks.astype(np.int32),
        }
    )


def _result(signal: Signal, bouts: Sequence[_Bout]) -> dict[str, Any]:
    low_hz, high_hz = sigma.BAND_HZ
    thresholds = {bout.threshold_uv for bout in bouts}
    band_pass = {
        "step": "band_pass",
        "design": "butterworth",
        "order": sigma.DESIGN_ORDER,
        "low_hz": low_hz,
        "high_hz": high_hz,
        "passes": 2,
    }
    described = [
        {
            "onset_s": bout.sigma.onset_s,
            "duration_s": len(bout.sigma.samples) / signal.rate_hz,
            "cycle": bout.cycle,
            "threshold_uv": bout.threshold_uv,
        }
        for bout in bouts
    ]
    return {
        "rate_hz": signal.rate_hz,
        "low_hz": low_hz,
        "high_hz": high_hz,
        "threshold_uv": thresholds.pop() if len(thresholds) == 1 else None,
        "filters": [band_pass],
        "details": {"bouts": described},
    }


def _why_empty(signal: Signal, context: Context, params: MartinParameters) -> list[Finding]:
    if params.cycle_arguments() is None or not context.blocks(signal, params):
        return []
    message = (
        "The chosen stages lie only outside sleep cycles or in periods that are left out, so "
        "nothing was analysed. See cycles_only, exclude_rem_periods and exclude_nrem_periods."
    )
    return [Finding("no_time_in_cycles", message, channel=signal.name)]
