"""Spindles, as in Martin et al. 2013, in the form that Snooz gives the method.

Band-pass each bout of the chosen stages, and take its RMS in windows of 0.25 s. A spindle is a run
of windows above a percentile of those in its sleep cycle, with its edges refined to the sample.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
import pyarrow as pa
import scipy
from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from sleeplake.core.arrays import Bools, Floats, Ints, true_runs
from sleeplake.core.errors import ParameterError
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import TIME_TOLERANCE_S, Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.core.traces import DetectorTrace, Excerpt, Line
from sleeplake.detectors.citations import MARTIN_2013
from sleeplake.detectors.context import Context
from sleeplake.detectors.contract import Detection, Detector, Needs
from sleeplake.detectors.dsp.filtering import zero_phase_band_pass
from sleeplake.detectors.parameters import Parameters, Settings

_BAND_HZ = (11.1, 14.9)
DESIGN_ORDER = 15
_WINDOW_S = 0.25

_EDGE_REACH_S = 0.5
_SAMPLE_TOLERANCE = 1e-6

_TOUCHING_S = 10 * TIME_TOLERANCE_S

DOMINANT_RANGE_HZ = (11.0, 16.0)
_PADDED_S = 5.0
_MEASURES = (
    "trough_s",
    "peak_s",
    "trough_uv",
    "peak_uv",
    "rms_uv",
    "sd_uv",
    "frequency_hz",
    "amplitude_uv",
    "dominant_frequency_hz",
)


class CycleSettings(Settings):
    """The parameters of the `sleep_cycles` report. A limit left out takes the rule's value."""

    rule: Literal["aeschbach", "feinberg", "minimum"] = "aeschbach"
    """The preset of the limits."""
    n1_is_sleep: bool | None = None
    """Whether N1 can start a NREM period and end the last cycle."""
    rem_gap_min: NonNegativeFloat | None = None
    """The time without R that closes a REM period."""
    first_nrem_min: NonNegativeFloat | None = None
    """The shortest NREM period of a complete first cycle."""
    later_nrem_min: NonNegativeFloat | None = None
    """The shortest NREM period of a complete later cycle."""
    closing_nrem_min: NonNegativeFloat | None = None
    """The NREM sleep that must follow the last REM period for its cycle to be complete."""
    first_rem_min: NonNegativeFloat | None = None
    """The shortest first REM period."""
    middle_rem_min: NonNegativeFloat | None = None
    """The shortest middle REM period."""
    last_rem_min: NonNegativeFloat | None = None
    """The shortest last REM period."""
    extend_rem: bool | None = None
    """Whether a REM period lasts until the next cycle starts."""
    drop_incomplete_first: bool = False
    """Leave out an incomplete first cycle, and incomplete middle ones."""
    drop_incomplete_middle: bool = False
    """Leave out incomplete middle cycles."""
    drop_incomplete_last: bool = False
    """Leave out the cycles that the end of sleep cuts short, and incomplete middle ones."""


def _named_rule(value: object) -> object:
    return {"rule": value} if isinstance(value, str) else value


class MartinParameters(Parameters):
    """Spindles as runs of 0.25 s windows whose 11.1–14.9 Hz RMS exceeds a percentile."""

    percentile: float = Field(95.0, gt=0, lt=100)
    """The percentile of the windows' RMS that is the threshold."""
    threshold_per: Literal["cycle", "night"] = "cycle"
    """Whether each sleep cycle has its own threshold, or the night has one."""
    cycles_only: bool = True
    """Analyse only time within sleep cycles."""
    exclude_rem_periods: bool = True
    """Leave out the cycles' REM periods, with any NREM epochs inside them."""
    exclude_nrem_periods: bool = False
    """Leave out the cycles' NREM periods."""
    cycles: Annotated[CycleSettings, BeforeValidator(_named_rule)] = CycleSettings()
    """How cycles are found: a rule's name, or a table of the `sleep_cycles` report's parameters."""
    min_duration_s: NonNegativeFloat = 0.5
    """The shortest spindle kept."""
    max_duration_s: PositiveFloat = 2.5
    """The longest spindle kept."""
    refine_edges: bool = True
    """Move each edge outward from the window grid, for as long as the RMS reaches the threshold."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_duration_s > self.max_duration_s:
            raise ValueError("min_duration_s exceeds max_duration_s. Change one of them.")
        if self.threshold_per == "cycle" and not self.cycles_only:
            raise ValueError(
                "Time outside cycles would have no threshold. "
                'With cycles_only = false, also set threshold_per = "night".'
            )
        if self.exclude_rem_periods and "R" in self.stages:
            raise ValueError("R lies in REM periods. Also set exclude_rem_periods = false.")
        if self.exclude_rem_periods and self.exclude_nrem_periods:
            raise ValueError(
                "Without NREM and REM periods nothing is left of a cycle. "
                "With exclude_nrem_periods = true, also set exclude_rem_periods = false."
            )
        return self

    @property
    def uses_cycles(self) -> bool:
        return self.cycles_only or self.exclude_rem_periods or self.exclude_nrem_periods

    def needs(self) -> Needs:
        return Needs(cycles=self.cycles.model_dump(exclude_none=True) if self.uses_cycles else None)


def detect(signal: Signal, context: Context, params: MartinParameters) -> Detection:
    check_rate(signal.rate_hz, _BAND_HZ[1], signal.name)
    spans = _bouts_by_cycle(signal, context, params)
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


def check_rate(rate_hz: float, high_hz: float, channel: str) -> None:
    if rate_hz <= 2 * high_hz:
        raise ParameterError(
            f"{channel} is sampled at {rate_hz:g} Hz, too slowly for a band up to {high_hz:g} Hz. "
            "Leave it out of this analysis with `channels`."
        )


def _bouts_by_cycle(
    signal: Signal, context: Context, params: MartinParameters
) -> dict[int | None, Intervals]:
    """The bouts that share each threshold: by cycle number, or all under None.

    Excluded events do not end a bout. They are masked once it has been filtered.
    """
    bouts = context.hypnogram.spans(params.stages, skip_flagged=params.skip_flagged) & signal.usable
    if not params.uses_cycles:
        return {None: bouts}
    if (cycles := context.cycles) is None:
        raise ParameterError(
            "The Martin detector was given no sleep cycles. To do without, set cycles_only = "
            'false, exclude_rem_periods = false and threshold_per = "night".'
        )
    if params.cycles_only:
        bouts &= _periods(cycles, "onset_s", "end_s")
    if params.exclude_rem_periods:
        bouts -= _periods(cycles, "nrem_end_s", "end_s")
    if params.exclude_nrem_periods:
        bouts -= _periods(cycles, "onset_s", "nrem_end_s")
    if params.threshold_per == "night":
        return {None: bouts}
    return {
        cycle["cycle"]: bouts & Intervals(cycle["onset_s"], cycle["end_s"])
        for cycle in cycles.sort_by("onset_s").to_pylist()
    }


def _periods(cycles: pa.Table, start: str, end: str) -> Intervals:
    return Intervals(cycles[start].to_pylist(), cycles[end].to_pylist())


def _filtered(
    signal: Signal, spans: Mapping[int | None, Intervals]
) -> dict[int | None, list[Piece]]:
    """Each bout band-passed on its own, once for all analyses with the same bouts."""
    return signal.shared(
        ("martin", *spans.items()),
        lambda: {
            cycle: [_band_pass(piece) for piece in signal.cut(bouts)]
            for cycle, bouts in spans.items()
        },
    )


def _band_pass(piece: Piece) -> Piece:
    return zero_phase_band_pass(piece, _BAND_HZ, DESIGN_ORDER)


@dataclass(frozen=True)
class _Bout:
    sigma: Piece
    """Band-passed, with NaN in excluded time."""
    rms_uv: Floats
    cycle: int | None
    threshold_uv: float


def _thresholded(
    pieces: Sequence[Piece], cycle: int | None, excluded: Intervals, percentile: float
) -> list[_Bout]:
    """Bouts with the threshold that they share; none if they have no window to take it from."""
    clean = [masked(piece, excluded) for piece in pieces]
    envelopes = [window_rms(piece) for piece in clean]
    pooled = np.concatenate([np.empty(0), *envelopes])
    if np.isnan(pooled).all():
        return []
    threshold_uv = float(np.nanpercentile(pooled, percentile))
    return [_Bout(*pair, cycle, threshold_uv) for pair in zip(clean, envelopes, strict=True)]


def masked(piece: Piece, excluded: Intervals) -> Piece:
    """With NaN for the samples taken in excluded time."""
    spans = excluded & Intervals(piece.onset_s, piece.end_s)
    if not spans:
        return piece
    samples = piece.samples.copy()
    for start_s, end_s in spans:
        samples[piece.index_at(start_s) : piece.index_at(end_s)] = np.nan
    return replace(piece, samples=samples)


def window_length(rate_hz: float) -> int:
    return round(_WINDOW_S * rate_hz)


def window_rms(piece: Piece) -> Floats:
    """The RMS of each whole window from the start, over its unmasked samples; NaN without any."""
    length = window_length(piece.rate_hz)
    windows = piece.samples[: len(piece.samples) // length * length].reshape(-1, length)
    mean_squares = np.einsum("ij,ij->i", windows, windows) / length
    touched = np.isnan(mean_squares)
    squares = windows[touched] ** 2
    with np.errstate(invalid="ignore"):
        mean_squares[touched] = np.nansum(squares, axis=1) / np.isfinite(squares).sum(axis=1)
    return np.sqrt(mean_squares)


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
    starts, stops = (edge * window_length(rate_hz) for edge in runs)
    kept = lasting(stops - starts, *limits)
    kept &= ~artifacts.overlaps(onset_s + starts / rate_hz, onset_s + stops / rate_hz)
    starts, stops = starts[kept], stops[kept]
    if params.refine_edges:
        starts, stops = refined_edges(bout.sigma, starts, stops, bout.threshold_uv)
    kept = lasting(stops - starts, *limits)
    for start, stop in zip(starts[kept].tolist(), stops[kept].tolist(), strict=True):
        yield Piece(bout.sigma.samples[start:stop], rate_hz, onset_s + start / rate_hz)


def lasting(lengths: Ints, rate_hz: float, shortest_s: float, longest_s: float) -> Bools:
    """Whether each length is within the limits, in seconds or in windows counted as 0.25 s.

    At 250 Hz two windows last 0.496 s, and must pass a limit of 0.5 s as they do at other rates.
    """
    slower, faster = sorted((rate_hz, window_length(rate_hz) / _WINDOW_S))
    return (lengths >= shortest_s * slower - _SAMPLE_TOLERANCE) & (
        lengths <= longest_s * faster + _SAMPLE_TOLERANCE
    )


def refined_edges(
    sigma: Piece, starts: Ints, stops: Ints, threshold_uv: float
) -> tuple[Ints, Ints]:
    """Move each edge outward while the RMS around it reaches the threshold.

    Edges are samples of the bout, and a stop is exclusive. A start moves by at most 0.5 s, and a
    stop by less.
    """
    reach = _EDGE_REACH_S * sigma.rate_hz
    earlier, later = math.floor(reach), math.ceil(reach) - 1
    before = _local_rms(sigma, starts - earlier, earlier)[:, ::-1]
    after = _local_rms(sigma, stops + 1, later)
    return starts - _leading(before >= threshold_uv), stops + _leading(after >= threshold_uv)


def _local_rms(sigma: Piece, firsts: Ints, count: int) -> Floats:
    """The RMS of a window centred on each of `count` samples from each first (firsts × count).

    NaN where the window holds a masked sample or begins before the bout, or the centre is past
    the bout's end. A window that only ends past it is cut short.
    """
    half, size = round(window_length(sigma.rate_hz) / 2), len(sigma.samples)
    indices = firsts[:, None] + np.arange(-half, count + half - 1)
    squares = np.where(indices < size, sigma.samples[indices.clip(0, size - 1)] ** 2, 0.0)
    barred = _moving_sum(np.isnan(squares) | (indices < 0), 2 * half) > 0
    centres = indices[:, half : half + count]
    lengths = (size - centres + half).clip(1, 2 * half)
    rms = np.sqrt(_moving_sum(np.nan_to_num(squares), 2 * half) / lengths)
    return np.where(barred | (centres > size), np.nan, rms)


def _moving_sum(rows: Floats | Bools, width: int) -> Floats:
    sums = np.cumsum(np.pad(rows, ((0, 0), (1, 0))), axis=1, dtype=np.float64)
    return sums[:, width:] - sums[:, :-width]


def _leading(rows: Bools) -> Ints:
    """The number of True values before each row's first False."""
    return np.logical_and.accumulate(rows, axis=1).sum(axis=1)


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


def measure_spindles(
    spindles: Sequence[Piece], range_hz: tuple[float, float] = DOMINANT_RANGE_HZ
) -> dict[str, Floats]:
    """Columns of the `spindles` table, from band-passed spindles. NaN where one is too short."""
    rows = np.full((len(spindles), len(_MEASURES)), np.nan)
    for row, spindle in zip(rows, spindles, strict=True):
        if len(spindle.samples) > 1:
            row[:] = (*_levels(spindle), *_waves(spindle), _dominant_hz(spindle, range_hz))
    return dict(zip(_MEASURES, rows.T, strict=True))


def _levels(spindle: Piece) -> tuple[float, ...]:
    """The times and values of the trough and the peak, the RMS and the standard deviation."""
    samples, count = spindle.samples, len(spindle.samples)
    trough, peak = int(samples.argmin()), int(samples.argmax())
    energy = float(samples @ samples)
    variance = max(energy - float(samples.sum()) ** 2 / count, 0.0) / (count - 1)
    return (
        spindle.onset_s + trough / spindle.rate_hz,
        spindle.onset_s + peak / spindle.rate_hz,
        samples[trough],
        samples[peak],
        (energy / count) ** 0.5,
        variance**0.5,
    )


def _waves(spindle: Piece) -> tuple[float, float]:
    """The rate of local maxima, and the largest step between neighbouring extrema."""
    samples = spindle.samples
    rising = samples[1:] > samples[:-1]
    turns = (rising[:-1] != rising[1:]).nonzero()[0]
    maxima, extrema = turns[rising[turns]], samples[turns + 1]
    periods = len(maxima) - 1
    return (
        spindle.rate_hz * periods / (maxima[-1] - maxima[0]) if periods > 0 else np.nan,
        np.abs(extrema[1:] - extrema[:-1]).max() if len(extrema) > 1 else np.nan,
    )


def _dominant_hz(spindle: Piece, range_hz: tuple[float, float]) -> float:
    length = max(round(_PADDED_S * spindle.rate_hz), len(spindle.samples))
    step_hz = spindle.rate_hz / length
    first, last = int(np.ceil(range_hz[0] / step_hz - 1e-6)), int(range_hz[1] / step_hz + 1e-6)
    magnitudes = np.abs(scipy.fft.rfft(spindle.samples, length)[first : last + 1])
    return (first + int(magnitudes.argmax())) * spindle.rate_hz / length


def _analysed(spans: Mapping[int | None, Intervals], bouts: Sequence[_Bout]) -> Intervals:
    analysed = Intervals()
    for cycle in {bout.cycle for bout in bouts}:
        analysed |= spans[cycle]
    return analysed


def _result(signal: Signal, bouts: Sequence[_Bout]) -> dict[str, Any]:
    low_hz, high_hz = _BAND_HZ
    thresholds = {bout.threshold_uv for bout in bouts}
    band_pass = {
        "step": "band_pass",
        "design": "butterworth",
        "order": DESIGN_ORDER,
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
    if not params.uses_cycles or not context.blocks(signal, params):
        return []
    message = (
        "The chosen stages lie only outside sleep cycles or in periods that are left out, so "
        "nothing was analysed. See cycles_only, exclude_rem_periods and exclude_nrem_periods."
    )
    return [Finding("no_time_in_cycles", message, channel=signal.name)]


def detector_trace(signal: Signal, excerpt: Excerpt, _: MartinParameters) -> DetectorTrace:
    """Each sample has the RMS of its window. Time outside the coverage is masked, as it was."""
    filtered, envelope, threshold = [], [], []
    for bout in excerpt.result["details"]["bouts"]:
        span = Intervals(bout["onset_s"], bout["onset_s"] + bout["duration_s"])
        for piece in signal.cut(span) if span.overlaps(excerpt.start_s, excerpt.end_s) else ():
            sigma = masked(_band_pass(piece), ~excerpt.coverage)
            shown = np.arange(piece.index_at(excerpt.start_s), piece.index_at(excerpt.end_s))
            times_s, rms_uv = piece.times_s[shown], np.append(window_rms(sigma), np.nan)
            filtered.append((times_s, sigma.samples[shown]))
            envelope.append((times_s, rms_uv[shown // window_length(piece.rate_hz)]))
            ends_s = np.append(times_s[:1], times_s[-1:])
            threshold.append((ends_s, np.full(len(ends_s), bout["threshold_uv"], float)))
    return DetectorTrace(Line.joined(filtered), Line.joined(envelope), Line.joined(threshold))


DETECTOR = Detector(
    version=1,
    parameters=MartinParameters,
    tables=["spindles"],
    detect=detect,
    needs=MartinParameters.needs,
    trace=detector_trace,
    sentence="Spindles were detected as in Snooz, as runs of 0.25 s windows whose RMS from 11.1 to "
    "14.9 Hz exceeded a percentile.",
    citations=[MARTIN_2013],
    without_stages={"threshold_per": "night", "cycles_only": False, "exclude_rem_periods": False},
)
