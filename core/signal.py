"""One channel's samples, placed in time."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from sleeplake.core.arrays import Bools, Floats, true_runs
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import Intervals

T = TypeVar("T")

_SAMPLE_TOLERANCE = 1e-4
_CACHED_STEPS = 6


@dataclass(frozen=True, eq=False)
class Piece:
    """Samples without a gap. The first was taken `onset_s` after the recording's first."""

    samples: Floats
    rate_hz: float
    onset_s: float = 0.0

    @property
    def end_s(self) -> float:
        return self.onset_s + len(self.samples) / self.rate_hz

    @property
    def times_s(self) -> Floats:
        return self.onset_s + np.arange(len(self.samples)) / self.rate_hz

    def index_at(self, time_s: float) -> int:
        """The first sample at or after this time; the length, if there is none."""
        position = min(max((time_s - self.onset_s) * self.rate_hz, 0), len(self.samples))
        return math.ceil(position - _SAMPLE_TOLERANCE)

    def spans(self, mask: Bools) -> Intervals:
        """The time of the samples for which `mask` is true."""
        return Intervals(*(self.onset_s + edge / self.rate_hz for edge in true_runs(mask)))

    def between(self, start_s: float, end_s: float) -> "Piece":
        """The samples taken in `[start_s, end_s)`, as a view."""
        first, stop = self.index_at(start_s), self.index_at(end_s)
        return Piece(self.samples[first:stop], self.rate_hz, self.onset_s + first / self.rate_hz)


@dataclass(frozen=True, eq=False)
class Signal:
    """A channel in µV at its own rate: one piece, or several where the recording has gaps.

    Samples are float32 or float64 and must not be written to. No detector may use the time in
    `unusable`. Outside it, every sample is finite and could be EEG.
    """

    name: str
    pieces: Sequence[Piece]
    unusable: Intervals = field(default_factory=Intervals)
    findings: Sequence[Finding] = ()
    faults: Mapping[str, Intervals] = field(default_factory=dict)
    """`unusable` by its reasons, which do not overlap: non_finite, clipped, flat and extreme."""
    bridged: Intervals = field(default_factory=Intervals)
    """Usable time whose samples were missing, and have been drawn in as straight lines."""
    _cache: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def continuous(cls, samples: Floats, rate_hz: float, name: str = "EEG") -> "Signal":
        """Samples from time 0, all taken as usable."""
        return cls(name, [Piece(samples, rate_hz)])

    @property
    def rate_hz(self) -> float:
        return self.pieces[0].rate_hz

    @cached_property
    def recorded(self) -> Intervals:
        return Intervals([p.onset_s for p in self.pieces], [p.end_s for p in self.pieces])

    @cached_property
    def usable(self) -> Intervals:
        return self.recorded - self.unusable

    def cut(self, spans: Intervals) -> list[Piece]:
        """The samples in `spans`, in time order: a view for each stretch without a gap."""
        cuts = (
            piece.between(start, end)
            for piece in self.pieces
            for start, end in spans & Intervals(piece.onset_s, piece.end_s)
        )
        return [piece for piece in cuts if len(piece.samples)]

    def shared(self, key: Hashable, compute: Callable[[], T]) -> T:
        """`compute()`, done once for all analyses of this channel that ask with an equal key.

        Only the few most recently used steps are kept, so a wide sweep cannot fill the memory.
        """
        value = self._cache.pop(key) if key in self._cache else compute()
        self._cache[key] = value
        if len(self._cache) > _CACHED_STEPS:
            del self._cache[next(iter(self._cache))]
        return value
