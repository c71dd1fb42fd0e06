"""Artifacts of one channel, each judged against the same stage, and measures of every epoch.

The signal is measured in windows of 2 s, one for each second. A window is an artifact if a measure
is many times what is usual in its stage. Slow waves and spindles must stay, so no test looks at
their bands closely: muscle shows above them, sweat below, and a pop as a step in all frequencies.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from sleeplake.core.arrays import Bools, Floats, Texts, slow_median
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.core.stages import STAGES, Hypnogram
from sleeplake.detectors.context import Context
from sleeplake.detectors.contract import Detection, Detector, Needs, stamp_stage
from sleeplake.detectors.dsp.filter_design import Band
from sleeplake.detectors.parameters import Parameters, Stages

_WINDOW_S, _WINDOWS_AT_ONCE = 2.0, 512
_EEG_HZ, _MIDDLE_HZ, _BETA_HZ = (0.5, 20.0), (5.0, 20.0), (18.0, 25.0)
_MAINS_HZ = Intervals([48.5, 58.5], [51.5, 61.5])
# What lasts is judged over this many windows, and drift from a baseline of that many.
_LASTING, _BASELINE = 11, 61
# A stage with fewer windows is judged against the whole night.
_FEWEST_WINDOWS = 120
# An artifact lasts until the level is back within so many times its usual distance from baseline.
_SETTLED_FACTOR = 5.0
# Less than this between two artifacts holds hardly a whole event.
_SHORTEST_CLEAN_S = 3.0
# Stretches and windows that are of several kinds count as the first.
_UNUSABLE = ("clipped", "extreme", "non_finite", "flat")

_ABOVE_BEST, _NOISY_MIDDLE = 4.0, 0.7
# Sleep has a ratio of muscle to EEG power of about 0.01, 1/f noise of 0.16 and white noise of 1.
_NOISE_RATIO, _FAINT_UV = 0.3, 2.0
_BAD_SHARE, _NOTABLE_SHARE = 0.5, 0.2


class QualityParameters(Parameters):
    """Each epoch's quality, and its artifacts. Other analyses leave them out with `exclude`."""

    stages: Stages = STAGES
    """The stages to judge. By default all time."""
    skip_flagged: bool = False
    """Leave out epochs that the scoring flags as artifact or arousal."""
    whole_epochs: bool = False
    """Take all of a flagged epoch for artifact, and not only its bad seconds."""
    padding_s: float = Field(0.5, ge=0, le=60)
    """Lengthen each artifact by this much at both ends."""
    muscle_hz: Band = (25.0, 45.0)
    """The band in which muscle, spikes and the steps of pops show."""
    muscle_factor: float = Field(12.0, gt=1)
    """`muscle`: a window's power in that band is this many times the stage's lower quartile."""
    lasting_muscle_factor: float = Field(6.0, gt=1)
    """`muscle`: or it is this many times that for half of 11 s."""
    beta_factor: float = Field(20.0, gt=1)
    """`muscle`: or its power from 18 to 25 Hz is this many times the stage's median."""
    transient_factor: float = Field(50.0, gt=1)
    """`transient`: its power from 5 to 20 Hz is this many times the stage's median."""
    amplitude_factor: float = Field(8.0, gt=1)
    """`amplitude`: from lowest to highest, it is this many times the stage's upper quartile."""
    sweat_factor: float = Field(4.0, gt=1)
    """`sweat`: over 11 s, waves below 0.4 Hz are this many times the stage's median in size, and
    outweigh the faster ones."""
    mains_factor: float = Field(10.0, gt=1)
    """`mains`: hum has this many times the stage's median power, and more than its EEG."""
    weak_factor: float = Field(50.0, gt=1)
    """`weak`: over 11 s, the power from 0.5 to 20 Hz is the stage's median divided by this."""
    fading_factor: float = Field(8.0, gt=1)
    """`weak`: or, over two minutes of sleep, the power from 5 to 20 Hz is that of the stage's
    stronger minutes divided by this."""


def detect(signal: Signal, context: Context, params: QualityParameters) -> Detection:
    # Unlike other detectors' coverage, this includes unusable signal: reporting it is the point.
    hypnogram = context.hypnogram
    staged = hypnogram.spans(params.stages, skip_flagged=params.skip_flagged)
    searched = (staged & signal.recorded) - context.excluded(signal.name, params)
    filled = Signal(signal.name, [_filled(piece, signal.unusable) for piece in signal.pieces])
    windows = _measure(filled, params).within(searched - signal.unusable)

    found = {reason: signal.faults.get(reason, Intervals()) for reason in _UNUSABLE}
    for reason, flags in _tests(windows, hypnogram.stage_at(windows.center_s), params):
        found[reason] = windows.spans(flags).padded(params.padding_s, params.padding_s)
    spans = Intervals.union([signal.unusable, *found.values()]).bridged(_SHORTEST_CLEAN_S)
    epochs = _epochs(searched, hypnogram)
    if params.whole_epochs:
        is_flagged = spans.overlaps(*epochs)
        spans = Intervals(epochs[0][is_flagged], epochs[1][is_flagged])
    spans &= searched

    artifacts = {
        "onset_s": spans.starts,
        "duration_s": spans.durations_s,
        "reason": _reasons(found, spans.starts, spans.ends),
    }
    table = _epoch_table(filled, searched, epochs, windows, found, spans)
    tables = {"artifacts": pa.table(artifacts), "epoch_quality": stamp_stage(table, hypnogram)}
    asleep = hypnogram.spans(["N2", "N3"], skip_flagged=False) & searched
    findings = [*_blind_spots(signal, params), *_verdict(signal.name, windows, spans, asleep)]
    return Detection(tables, searched, {"rate_hz": signal.rate_hz}, findings)


def _filled(piece: Piece, unusable: Intervals) -> Piece:
    """With straight lines across unusable time, so that the seconds beside it can be judged."""
    if not (gaps := unusable & Intervals(piece.onset_s, piece.end_s)):
        return piece
    samples = piece.samples.copy()
    for start_s, end_s in gaps:
        first, stop = piece.index_at(start_s), piece.index_at(end_s)
        ends = [*samples[max(first - 1, 0) : first], *samples[stop : stop + 1]] or [0.0]
        samples[first:stop] = np.linspace(ends[0], ends[-1], stop - first + 2)[1:-1]
    return Piece(samples, piece.rate_hz, piece.onset_s)


@dataclass(frozen=True)
class _Windows:
    """A value for each. Powers are in µV², and NaN for a band that the sampling rate lacks."""

    center_s: Floats
    amplitude_uv: Floats
    offset_uv: Floats
    """How far its level is from the baseline: what is left of the signal below about 0.4 Hz."""
    variance: Floats
    eeg: Floats
    middle: Floats
    beta: Floats
    muscle: Floats
    mains: Floats

    def within(self, spans: Intervals) -> _Windows:
        """Those of which at least half lies in `spans`."""
        half_s = _WINDOW_S / 2
        kept = spans.time_within(self.center_s - half_s, self.center_s + half_s) >= 0.999 * half_s
        return _Windows(*(getattr(self, field.name)[kept] for field in fields(self)))

    def spans(self, flags: Bools) -> Intervals:
        return Intervals(self.center_s[flags] - _WINDOW_S / 2, self.center_s[flags] + _WINDOW_S / 2)


def _measure(signal: Signal, params: QualityParameters) -> _Windows:
    width = max(round(_WINDOW_S * signal.rate_hz), 4)
    taper = np.hanning(width + 2)[1:-1].astype(np.float32)
    frequencies_hz = np.fft.rfftfreq(width, 1 / signal.rate_hz)
    bands = [Intervals(*hz) for hz in (_EEG_HZ, _MIDDLE_HZ, _BETA_HZ, params.muscle_hz)] + [
        _MAINS_HZ
    ]
    members = np.array([band.contains(frequencies_hz) for band in bands], np.float32).T
    members[:, ~members.any(axis=0)] = np.nan
    members *= 2 / (width * np.sum(taper**2))
    parts = [np.empty((0, len(fields(_Windows))))]
    for piece in (piece for piece in signal.pieces if len(piece.samples) >= width):
        last = len(piece.samples) - width
        firsts = np.append(np.arange(0, last, width // 2), last)
        rows = []
        for chosen in np.array_split(firsts, math.ceil(len(firsts) / _WINDOWS_AT_ONCE)):
            samples = sliding_window_view(piece.samples, width)[chosen]
            levels = samples @ (taper / taper.sum())
            samples -= levels[:, None]
            power = np.abs(scipy.fft.rfft(samples * taper)) ** 2 @ members
            centers_s = piece.onset_s + (chosen + width / 2) / piece.rate_hz
            sizes = np.ptp(samples, axis=1), levels, samples.var(axis=1)
            rows.append(np.column_stack([centers_s, *sizes, power]))
        parts.append(np.concatenate(rows))
        parts[-1][:, 2] -= slow_median(parts[-1][:, 2], _BASELINE)
    return _Windows(*np.concatenate(parts).T)


def _tests(
    windows: _Windows, stages: Texts, params: QualityParameters
) -> Iterator[tuple[str, Bools]]:
    """Each reason, with the windows that it flags."""
    if not len(stages):
        return

    # First, or an electrode that has come off for most of the night would say what is usual.
    is_faded = _faded(windows, stages, params.fading_factor)

    def usual(values: Floats, quantile: float = 0.5) -> Floats:
        return _by_stage(values, stages, ~is_faded, quantile)

    def lasting(values: Floats) -> Floats:
        return scipy.ndimage.convolve1d(values, np.full(_LASTING, 1 / _LASTING), mode="mirror")

    offset_uv = np.abs(windows.offset_uv)
    unsettled = windows.spans(offset_uv > _SETTLED_FACTOR * usual(offset_uv))

    def with_recovery(flags: Bools) -> Bools:
        """A pop is a step, and then takes seconds to die away."""
        touched = unsettled.meeting(windows.spans(flags))
        return flags | touched.padded(-0.5, -0.5).contains(windows.center_s)

    yield (
        "transient",
        with_recovery(windows.middle > params.transient_factor * usual(windows.middle)),
    )

    # An electrode may be bad for most of the night. Its best minutes then show what is usual.
    relaxed = usual(windows.muscle, 0.25)
    is_nrem = np.isin(stages, ("N2", "N3"))
    if len(sound := windows.muscle[is_nrem & ~is_faded & (windows.eeg > usual(windows.eeg) / 10)]):
        relaxed[is_nrem] = np.minimum(relaxed[is_nrem], _ABOVE_BEST * np.quantile(sound, 0.05))
    muscle = windows.muscle / np.maximum(relaxed, np.finfo(np.float32).tiny)
    is_raised = muscle > params.lasting_muscle_factor
    is_tense = is_raised & (lasting(is_raised.astype(float)) > 0.5)
    has_beta = windows.beta > params.beta_factor * usual(windows.beta)
    yield "muscle", with_recovery((muscle > params.muscle_factor) | is_tense | has_beta)

    yield (
        "mains",
        windows.mains > np.maximum(params.mains_factor * usual(windows.mains), usual(windows.eeg)),
    )

    slow = lasting(offset_uv**2)
    is_large = slow > params.sweat_factor**2 * usual(slow)
    yield "sweat", is_large & (slow > lasting(windows.variance) / 3)

    limit_uv = params.amplitude_factor * usual(windows.amplitude_uv, 0.75)
    yield "amplitude", with_recovery(windows.amplitude_uv > limit_uv)

    is_weak = lasting(windows.eeg) < usual(windows.eeg) / params.weak_factor
    yield "weak", is_faded | (lasting(is_weak.astype(float)) > 0)


def _by_stage(values: Floats, stages: Texts, counted: Bools, quantile: float) -> Floats:
    """For each window, this quantile of the counted ones of its stage."""
    levels = np.full(
        len(values), np.quantile(values[counted], quantile) if counted.any() else np.nan
    )
    for stage in np.unique(stages):
        if (peers := counted & (stages == stage)).sum() >= _FEWEST_WINDOWS:
            levels[stages == stage] = np.quantile(values[peers], quantile)
    return levels


def _faded(windows: _Windows, stages: Texts, factor: float) -> Bools:
    """Slow waves decline through the night, but within a stage the faster activity hardly does."""
    is_faded = np.zeros(len(stages), bool)
    for group in (("N2", "N3"), ("R",)):
        if (own := np.isin(stages, group)).sum() >= 2 * _FEWEST_WINDOWS:
            level, muscle = (
                slow_median(v[own], _FEWEST_WINDOWS) for v in (windows.middle, windows.muscle)
            )
            # Minutes that are strong through noise are no measure of the others.
            if len(sound := level[~(muscle > level * _NOISY_MIDDLE)]):
                is_faded[own] = level < np.quantile(sound, 0.9) / factor
    return is_faded


def _epochs(searched: Intervals, hypnogram: Hypnogram) -> tuple[Floats, Floats]:
    """The start and end of each epoch that has some of this time."""
    if not searched:
        return searched.starts, searched.ends
    edges_s = hypnogram.epoch_edges_s(searched.ends[-1])
    starts_s, ends_s = edges_s[:-1], edges_s[1:]
    kept = searched.overlaps(starts_s, ends_s)
    return starts_s[kept], ends_s[kept]


def _reasons(found: Mapping[str, Intervals], starts_s: Floats, ends_s: Floats) -> pa.Array:
    """For each span, the first reason that shares time with it, or else the nearest before it."""
    reasons = np.full(len(starts_s), None, object)
    for reach_s in (_SHORTEST_CLEAN_S, 0.0):
        for reason, spans in reversed(list(found.items())):
            reasons[spans.overlaps(starts_s - reach_s, ends_s)] = reason
    return pa.array(reasons, pa.string())


def _epoch_table(
    signal: Signal,
    searched: Intervals,
    epochs: tuple[Floats, Floats],
    windows: _Windows,
    found: Mapping[str, Intervals],
    artifacts: Intervals,
) -> pa.Table:
    duration_s, flagged = searched.time_within(*epochs), artifacts.overlaps(*epochs)
    sizes = np.reshape([_sizes(signal, *epoch) for epoch in zip(*epochs, strict=True)], (-1, 4))
    firsts, stops = (np.searchsorted(windows.center_s, edges_s) for edges_s in epochs)

    def mean(values: Floats) -> Floats:
        totals = np.append(0, np.cumsum(values))
        return (totals[stops] - totals[firsts]) / np.where(stops > firsts, stops - firsts, np.nan)

    return pa.table(
        {
            "onset_s": epochs[0],
            "duration_s": duration_s,
            "flagged": flagged,
            "reason": pc.if_else(flagged, _reasons(found, *epochs), None),
            "artifact_s": artifacts.time_within(*epochs),
            **dict(
                zip(
                    ("amplitude_uv", "activity_uv2", "mobility", "complexity"), sizes.T, strict=True
                )
            ),
            "flat_share": (found["flat"] & searched).time_within(*epochs) / duration_s,
            "clipped_share": (found["clipped"] & searched).time_within(*epochs) / duration_s,
            "muscle_uv2": mean(windows.muscle),
            "mains_uv2": mean(windows.mains),
        }
    )


def _sizes(signal: Signal, start_s: float, end_s: float) -> tuple[float, ...]:
    """The range of the samples, and Hjorth's activity, mobility and complexity."""
    first = bisect_right(signal.pieces, start_s, key=lambda piece: piece.end_s)
    stop = bisect_left(signal.pieces, end_s, key=lambda piece: piece.onset_s)
    parts = [piece.between(start_s, end_s).samples for piece in signal.pieces[first:stop]]
    samples = np.hstack([np.empty(0), *parts])
    if len(samples) < 3:
        return (math.nan,) * 4
    steps = np.diff(samples)
    activity, of_steps, of_bends = samples.var(), steps.var(), np.diff(steps).var()
    if not of_steps:
        return np.ptp(samples), activity, math.nan, math.nan
    mobility = math.sqrt(of_steps / activity)
    return np.ptp(samples), activity, mobility, math.sqrt(of_bends / of_steps) / mobility


def _blind_spots(signal: Signal, params: QualityParameters) -> Iterator[Finding]:
    if params.muscle_hz[0] >= signal.rate_hz / 2:
        message = (
            f"Sampled at {signal.rate_hz:g} Hz, the channel has nothing in muscle_hz, so muscle "
            "and small pops are not found. Lower muscle_hz to find them."
        )
        yield Finding("artifact_band_skipped", message)


def _verdict(
    channel: str, windows: _Windows, artifacts: Intervals, asleep: Intervals
) -> Iterator[Finding]:
    """In a channel that is bad throughout nothing stands out, so absolute limits judge it."""
    own = windows.within(asleep)
    share = (artifacts & asleep).total_s / asleep.total_s if asleep else 0.0
    if share > _BAD_SHARE:
        cause = f"{share:.0%} of its N2 and N3 is artifact"
    elif len(own.center_s) < _FEWEST_WINDOWS:
        return
    elif np.median(own.muscle) > _NOISE_RATIO * np.median(own.eeg):
        cause = "in N2 and N3 it has far more fast activity than sleep, like noise or muscle"
    elif (size_uv := math.sqrt(np.median(own.eeg))) < _FAINT_UV:
        cause = f"in N2 and N3 it has only {size_uv:.2g} µV RMS"
    else:
        if share > _NOTABLE_SHARE:
            message = (
                f'{share:.0%} of N2 and N3 is artifact on "{channel}". What is left may not '
                "stand for the whole night, since slow waves come early. Look at it."
            )
            yield Finding("much_artifact", message)
        return
    message = (
        f'"{channel}" looks like a bad channel: {cause}. Look at it, and if so list it under '
        "bad_channels for this night."
    )
    yield Finding("bad_channel", message)


DETECTOR = Detector(
    version=1,
    parameters=QualityParameters,
    tables=["artifacts", "epoch_quality"],
    detect=detect,
    needs=lambda _: Needs(stages=False),
    sentence="Artifacts were detected on each channel as 2 s windows in which muscle activity, "
    "transients, mains hum, slow drift or amplitude far exceeded what was usual in the same stage.",
)
