"""Find the time that no analysis may use, and the dropouts that are too short to matter.

Every study pays for these checks, and they must never take sound EEG. What only may be an artifact
is left to the `quality` detector.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from sleeplake.core.arrays import Floats, Ints, slow_median, true_runs
from sleeplake.core.intervals import TIME_TOLERANCE_S, Intervals
from sleeplake.core.signal import Piece
from sleeplake.detectors.dsp.trace import positions_in
from sleeplake.ingest.channels.kernels import cell_extremes, level_runs, runs_at

# Raise this whenever the same samples would be judged differently, so that stores are recomputed.
CHECKS_VERSION = 2

_CONSTANT_S, _CONSTANT_SAMPLES = 0.25, 10
# An unplugged input still flickers in its last bit.
_QUIET_S, _QUIET_UV = 2.0, 0.25
_CLIPPED_SAMPLES = 3
_AT_LIMIT_S = 0.01
# An amplifier may saturate short of the file's range. A slow wave crests more briefly.
_AT_EXTREME_S = 0.05
# Between two clipped stretches this close, the amplifier is only swinging across.
_SWING_S = 0.25

# Less than a spindle's cycle, and so little of the time around it that no power changes by 3%.
_BRIDGED_S, _NEARBY_S, _MOST_BRIDGED_NEARBY_S = 0.06, 2.0, 0.12
# A device may write zeros for a lost packet, or repeat its last sample. Equal samples are taken for
# that if they are this unlikely by chance, and so many of them start or end with a jump.
_CHANCE, _FEWEST_STALLS, _JUMP_STEPS = 1e-6, 10, 3.0
_GOLDEN = (5**0.5 - 1) / 2
# What reaches the file's limit by this share of its range in one step is no crest of a wave.
_LEAP_SHARE, _LEAP_STEPS = 0.25, 20.0

# Amplitude is judged in cells, from a baseline, because DC amplifiers drift by many millivolts.
_CELL_S, _BASELINE_S, _USUAL_S = 0.25, 60.0, 120.0
# A fault lasts until the signal has stayed within so many times its usual size for so long.
_SETTLED_FACTOR, _SETTLED_S, _LONGEST_RECOVERY_S = 3.0, 1.0, 30.0
_SHOWING_FACTOR = 5.0
# The recorder's own filters ring around a fault.
_MARGIN_S = 1.0
# A narrow range cuts the crests off slow waves. Nothing is wrong with the signal around those.
_CREST_S, _CREST_UV = 0.5, 300.0
# Squares of larger numbers would soon overflow.
_LARGEST_UV = 1e12

_Limits = tuple[float, float] | None


@dataclass(frozen=True)
class Faults:
    """Time that is of several kinds counts as the first of them."""

    non_finite: Intervals = field(default_factory=Intervals)
    clipped: Intervals = field(default_factory=Intervals)
    flat: Intervals = field(default_factory=Intervals)
    extreme: Intervals = field(default_factory=Intervals)

    @property
    def unusable(self) -> Intervals:
        return Intervals.union(vars(self).values())

    def __or__(self, other: "Faults") -> "Faults":
        return Faults(*(getattr(self, f.name) | getattr(other, f.name) for f in fields(self)))

    def by_reason(self) -> Mapping[str, Intervals]:
        taken, parts = Intervals(), {}
        for reason, spans in vars(self).items():
            parts[reason], taken = spans - taken, taken | spans
        return parts


def exact_faults(pieces: Sequence[Piece], limits: _Limits = None) -> Faults:
    """The faults that can be told whatever the unit. `limits` is the range that the file can store.

    Samples that are missing or absurdly large are overwritten, so that no filter spreads them.
    """
    shortest = _samples(pieces, _CONSTANT_S, _CONSTANT_SAMPLES)
    flat = _spans(pieces, lambda samples: level_runs(samples, shortest, 0.0))
    non_finite = Intervals()
    lowest, highest = extremes(pieces)
    if not math.isfinite(highest - lowest):
        non_finite = missing_samples(pieces)
        lowest, highest = extremes(pieces)
    if lowest == highest:
        return Faults(non_finite, flat=flat)
    clipped = _held_at(pieces, lowest, limits) | _held_at(pieces, highest, limits)
    clipped |= _recorded(pieces) & clipped.bridged(_SWING_S)
    for piece in pieces if max(-lowest, highest) > _LARGEST_UV else ():
        np.clip(piece.samples, -_LARGEST_UV, _LARGEST_UV, out=piece.samples)
    steps = _some_steps(max((piece.samples for piece in pieces), key=len))
    leaps = _leaps(pieces, (lowest, highest), limits, steps)
    stalls = _stalls(pieces, steps, (lowest, highest), shortest) - non_finite
    return Faults(non_finite, clipped, flat | stalls, leaps)


def missing_samples(pieces: Sequence[Piece]) -> Intervals:
    """Those that are not finite. They are overwritten with straight lines."""
    return _spans(pieces, _bridge_non_finite)


def quiet_faults(pieces: Sequence[Piece]) -> Faults:
    """Stretches too quiet to come from a body. The samples must be in µV."""
    shortest = _samples(pieces, _QUIET_S, _CONSTANT_SAMPLES)
    return Faults(flat=_spans(pieces, lambda samples: level_runs(samples, shortest, _QUIET_UV)))


def extreme_time(
    pieces: Sequence[Piece], limit_uv: float, known: Faults, margin_s: float = _MARGIN_S
) -> Intervals:
    """Signal that is too large to be EEG, and the way into and out of it and of clipping.

    `known.extreme` is when one of the sources leaps or is too large. That counts wherever it shows
    in their sum, however diluted, and not where it cancels.
    """
    spans = Intervals.union(_extreme(piece, limit_uv, known) for piece in pieces)
    return spans.padded(margin_s, margin_s) & _recorded(pieces) if spans else spans


def _extreme(piece: Piece, limit_uv: float, known: Faults) -> Intervals:
    width = max(round(_CELL_S * piece.rate_hz), 1)
    lows, highs = cell_extremes(piece.samples, width).T
    is_suspect = (known.clipped | known.extreme).overlaps(piece.onset_s, piece.end_s)
    if not is_suspect and highs.max() - lows.min() <= limit_uv:
        return Intervals()
    cells = Piece(lows, piece.rate_hz / width, piece.onset_s)
    onsets_s = cells.times_s
    is_live = ~known.unusable.overlaps(onsets_s, onsets_s + 1 / cells.rate_hz)
    if not is_live.any():
        return known.extreme & Intervals(piece.onset_s, piece.end_s)

    def around(values: Floats, duration_s: float) -> Floats:
        """A moving median of the signal that is not known to be faulty."""
        medians = slow_median(values[is_live], round(duration_s / _CELL_S))
        return np.interp(np.arange(len(values)), np.flatnonzero(is_live), medians)

    baseline = around((lows + highs) / 2, _BASELINE_S)
    sizes_uv = np.maximum(highs - baseline, baseline - lows)
    if not is_suspect and sizes_uv.max() <= limit_uv:
        return Intervals()
    # Amid many faults, the signal nearby is no measure of what is usual.
    usual_uv = np.minimum(
        around(sizes_uv, _USUAL_S), _SETTLED_FACTOR * np.median(sizes_uv[is_live])
    )

    def beyond(size_uv: float | Floats) -> Intervals:
        return cells.spans(sizes_uv > size_uv)

    faults = Intervals.union(
        [
            beyond(limit_uv),
            known.clipped.meeting(beyond(_CREST_UV)),
            known.clipped.where(known.clipped.durations_s > _CREST_S),
            known.extreme.meeting(beyond(_SHOWING_FACTOR * usual_uv)),
        ]
    )
    unsettled = (faults | beyond(_SETTLED_FACTOR * usual_uv)).bridged(_SETTLED_S)
    faults = unsettled.meeting(faults) & faults.padded(_LONGEST_RECOVERY_S, _LONGEST_RECOVERY_S)
    return faults & Intervals(piece.onset_s, piece.end_s)


def harmless_dropouts(missing: Intervals) -> Intervals:
    """Those for which the straight line that stands in their place will do."""
    nearby_s = missing.time_within(missing.starts - _NEARBY_S, missing.ends + _NEARBY_S)
    is_short = missing.durations_s <= _BRIDGED_S + TIME_TOLERANCE_S
    return missing.where(is_short & (nearby_s <= _MOST_BRIDGED_NEARBY_S + TIME_TOLERANCE_S))


def _some_steps(samples: Floats) -> Floats:
    """Pairs of successive steps between samples, from all over the night."""
    # Even spacing could keep time with the dropouts.
    count = max(len(samples) - 2, 0)
    firsts = np.sort((np.arange(min(count, 10_000)) * _GOLDEN % 1 * count).astype(np.int64))
    return np.diff(samples[firsts[:, None] + np.arange(3)])


def _stalls(
    pieces: Sequence[Piece], steps: Floats, ends: tuple[float, float], longest: int
) -> Intervals:
    """Dropouts that are too short to count as flat. They are overwritten with straight lines."""
    # Dropouts too rare to show among these steps are too rare to matter.
    if steps.any(axis=1).all():
        return Intervals()
    after_change = steps[steps[:, 0] != 0, 1]
    # Twice as likely as on average, because the signal is quieter at some times.
    repeat = 2 * (np.count_nonzero(after_change == 0) + 1) / (len(after_change) + 1)
    if repeat >= 1 or (shortest := 1 + math.ceil(math.log(_CHANCE, repeat))) >= longest:
        return Intervals()
    found, sizes = [], []
    for piece in pieces:
        runs = level_runs(piece.samples, shortest, 0.0)
        runs = runs[(runs[:, 1] - runs[:, 0] < longest) & ~np.isin(piece.samples[runs[:, 0]], ends)]
        beside = piece.samples[np.clip(runs - [1, 0], 0, len(piece.samples) - 1)]
        found.append(runs)
        sizes.append(np.abs(beside - piece.samples[runs[:, :1]]).max(axis=1))
    # A smooth signal also stands still where it turns, but then goes on gently.
    jumps = np.hstack(sizes) > _JUMP_STEPS * np.median(np.abs(steps[steps != 0]))
    if jumps.sum() < max(_FEWEST_STALLS, len(jumps) / 4):
        return Intervals()
    for piece, runs in zip(pieces, found, strict=True):
        piece.samples[positions_in(*runs.T)[0]] = np.nan
    return missing_samples(pieces)


def _leaps(
    pieces: Sequence[Piece], ends: tuple[float, float], limits: _Limits, steps: Floats
) -> Intervals:
    """A narrow range hides how large a spike was, but not how steep."""
    if not (levels := [level for level in ends if _is_at_limit(level, limits)]) or not len(steps):
        return Intervals()
    assert limits is not None
    least = max(_LEAP_SHARE * abs(limits[1] - limits[0]), _LEAP_STEPS * np.median(np.abs(steps)))

    def find(samples: Floats) -> Ints:
        at = np.flatnonzero((samples == levels[0]) | (samples == levels[-1]))
        beside = samples[np.clip(at[:, None] + [-1, 1], 0, len(samples) - 1)]
        at = at[np.abs(beside - samples[at, None]).max(axis=1) > least]
        return np.column_stack([at, at + 1])

    return _spans(pieces, find)


def _is_at_limit(level: float, limits: _Limits) -> bool:
    return (
        limits is not None
        and min(abs(level - end) for end in limits) <= (limits[1] - limits[0]) * 1e-4
    )


def _held_at(pieces: Sequence[Piece], level: float, limits: _Limits) -> Intervals:
    at_limit = _is_at_limit(level, limits)
    shortest = _samples(pieces, _AT_LIMIT_S if at_limit else _AT_EXTREME_S, _CLIPPED_SAMPLES)
    return _spans(pieces, lambda samples: runs_at(samples, shortest, level))


def _bridge_non_finite(samples: Floats) -> Ints:
    """Draw a straight line across each run of NaN or infinity, and return the runs."""
    bad = ~np.isfinite(samples)
    starts, stops = true_runs(bad)
    neighbours = np.union1d(starts[starts > 0] - 1, stops[stops < len(samples)])
    if len(neighbours):
        samples[bad] = np.interp(np.flatnonzero(bad), neighbours, samples[neighbours])
    else:
        samples[bad] = 0
    return np.column_stack([starts, stops])


def extremes(pieces: Sequence[Piece]) -> tuple[float, float]:
    """NaN if any sample is."""
    lowest = np.min([piece.samples.min() for piece in pieces])
    return float(lowest), float(np.max([piece.samples.max() for piece in pieces]))


def _samples(pieces: Sequence[Piece], duration_s: float, at_least: int) -> int:
    return max(math.ceil(duration_s * pieces[0].rate_hz - 1e-9), at_least)


def _spans(pieces: Sequence[Piece], find_runs: Callable[[Floats], Ints]) -> Intervals:
    times = np.concatenate([p.onset_s + find_runs(p.samples) / p.rate_hz for p in pieces])
    return Intervals(times[:, 0], times[:, 1])


def _recorded(pieces: Sequence[Piece]) -> Intervals:
    return Intervals([piece.onset_s for piece in pieces], [piece.end_s for piece in pieces])
