"""Find the stretches of a channel that hold no signal: flat, clipped or not finite."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from sleeplake.core.arrays import Floats, Ints, true_runs
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal

_CONSTANT_S, _CONSTANT_SAMPLES = 0.25, 10
# An unplugged input still flickers in its last bit.
_QUIET_S, _QUIET_UV = 2.0, 0.25
_CLIPPED_SAMPLES = 3
_AT_LIMIT_S = 0.01
# An amplifier may saturate short of the file's range. A slow wave crests more briefly.
_AT_EXTREME_S = 0.05
# Between two clipped stretches this close, the amplifier is only swinging across.
_SWING_S = 0.25


@dataclass(frozen=True)
class Faults:
    flat: Intervals = field(default_factory=Intervals)
    clipped: Intervals = field(default_factory=Intervals)
    non_finite: Intervals = field(default_factory=Intervals)

    @property
    def unusable(self) -> Intervals:
        return self.flat | self.clipped | self.non_finite

    def __or__(self, other: "Faults") -> "Faults":
        return Faults(
            self.flat | other.flat, self.clipped | other.clipped, self.non_finite | other.non_finite
        )

    def seconds(self) -> dict[str, float]:
        """The time lost to each kind. No time counts twice."""
        return {
            "flat": (self.flat - self.clipped - self.non_finite).total_s,
            "clipped": (self.clipped - self.non_finite).total_s,
            "non_finite": self.non_finite.total_s,
        }


@dataclass(frozen=True, eq=False)
class CheckedSignal(Signal):
    """A signal that remembers why each part of `unusable` is."""

    faults: Faults = field(default_factory=Faults)


def exact_faults(pieces: Sequence[Piece], limits: tuple[float, float] | None = None) -> Faults:
    """The faults that can be told whatever the unit. `limits` is the range that the file can store.

    Samples that are not finite are overwritten, so that no filter can spread them.
    """
    from sleeplake.ingest.channels.runs import level_runs

    shortest = _samples(pieces, _CONSTANT_S, _CONSTANT_SAMPLES)
    flat = _spans(pieces, lambda samples: level_runs(samples, shortest, 0.0))
    non_finite = Intervals()
    lowest, highest = _extremes(pieces)
    if not math.isfinite(highest - lowest):
        non_finite = _spans(pieces, _bridge_non_finite)
        lowest, highest = _extremes(pieces)
    if lowest == highest:
        return Faults(flat=flat, non_finite=non_finite)
    clipped = _held_at(pieces, lowest, limits) | _held_at(pieces, highest, limits)
    clipped |= _recorded(pieces) & (~clipped - (~clipped).lasting(_SWING_S))
    return Faults(flat, clipped, non_finite)


def quiet_faults(pieces: Sequence[Piece]) -> Faults:
    """Stretches too quiet to come from a body. The samples must be in µV."""
    from sleeplake.ingest.channels.runs import level_runs

    shortest = _samples(pieces, _QUIET_S, _CONSTANT_SAMPLES)
    return Faults(flat=_spans(pieces, lambda samples: level_runs(samples, shortest, _QUIET_UV)))


def _held_at(
    pieces: Sequence[Piece], level: float, limits: tuple[float, float] | None
) -> Intervals:
    from sleeplake.ingest.channels.runs import runs_at

    at_limit = limits and min(abs(level - end) for end in limits) <= (limits[1] - limits[0]) * 1e-4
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


def _extremes(pieces: Sequence[Piece]) -> tuple[float, float]:
    """NaN if any sample is."""
    lowest = np.min([piece.samples.min() for piece in pieces])
    return float(lowest), float(np.max([piece.samples.max() for piece in pieces]))


def _samples(pieces: Sequence[Piece], duration_s: float, at_least: int) -> int:
    return max(math.ceil(duration_s * pieces[0].rate_hz - 1e-9), at_least)


def _recorded(pieces: Sequence[Piece]) -> Intervals:
    return Intervals([piece.onset_s for piece in pieces], [piece.end_s for piece in pieces])


def _spans(pieces: Sequence[Piece], find_runs: Callable[[Floats], Ints]) -> Intervals:
    times = np.concatenate([p.onset_s + find_runs(p.samples) / p.rate_hz for p in pieces])
    return Intervals(times[:, 0], times[:, 1])
