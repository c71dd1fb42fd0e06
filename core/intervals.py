"""Sets of time, in seconds."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from sleeplake.core.arrays import Bools, Floats

# Times closer than this are the same time: far above rounding error, far below a sample.
TIME_TOLERANCE_S = 1e-7


class Intervals:
    """Sorted, disjoint, half-open spans `[start, end)`.

    Spans may be given in any order. Those that overlap or touch are joined, and empty ones dropped.
    Combine sets with `|`, `&` and `-`.
    """

    __slots__ = ("ends", "starts")

    def __init__(self, starts: ArrayLike = (), ends: ArrayLike = ()) -> None:
        first = np.atleast_1d(np.asarray(starts, dtype=np.float64))
        last = np.atleast_1d(np.asarray(ends, dtype=np.float64))
        kept = last > first + TIME_TOLERANCE_S
        order = np.argsort(first[kept], kind="stable")
        first, last = first[kept][order], np.maximum.accumulate(last[kept][order])
        apart = first[1:] > last[:-1] + TIME_TOLERANCE_S
        self.starts: Floats = np.concatenate([first[:1], first[1:][apart]])
        self.ends: Floats = np.concatenate([last[:-1][apart], last[-1:]])

    @classmethod
    def union(cls, parts: Iterable["Intervals"]) -> "Intervals":
        every = [part for part in parts if part] or [cls()]
        if len(every) == 1:
            return every[0]
        return cls(np.hstack([p.starts for p in every]), np.hstack([p.ends for p in every]))

    @property
    def durations_s(self) -> Floats:
        return self.ends - self.starts

    @property
    def total_s(self) -> float:
        return float(self.durations_s.sum())

    def lasting(self, minimum_s: float) -> "Intervals":
        """The spans that are at least this long."""
        return self.where(self.durations_s >= minimum_s - TIME_TOLERANCE_S)

    def bridged(self, gap_s: float) -> "Intervals":
        """With the gaps between spans filled, where they are shorter than this."""
        return ~(~self).lasting(gap_s)

    def where(self, kept: Bools) -> "Intervals":
        return Intervals(self.starts[kept], self.ends[kept])

    def meeting(self, other: "Intervals") -> "Intervals":
        """The spans that share any time with `other`, whole."""
        return self.where(other.overlaps(self.starts, self.ends))

    def time_before(self, times_s: ArrayLike) -> Floats:
        """How much of this set, which must be finite, lies before each time."""
        totals_s = np.cumsum(np.column_stack([np.zeros(len(self)), self.durations_s]))
        edges_s = np.column_stack([self.starts, self.ends]).ravel()
        times = np.asarray(times_s, dtype=np.float64)
        return np.interp(times, edges_s, totals_s) if len(self) else np.zeros_like(times)

    def time_within(self, starts_s: ArrayLike, ends_s: ArrayLike) -> Floats:
        return self.time_before(ends_s) - self.time_before(starts_s)

    def padded(self, before_s: float, after_s: float) -> "Intervals":
        return Intervals(self.starts - before_s, self.ends + after_s)

    def contains(self, times_s: ArrayLike) -> Bools:
        times = np.asarray(times_s, dtype=np.float64) + TIME_TOLERANCE_S
        begun = np.searchsorted(self.starts, times, "right")
        return np.asarray(begun > np.searchsorted(self.ends, times, "right"))

    def overlaps(self, starts_s: ArrayLike, ends_s: ArrayLike) -> Bools:
        """Whether each given span shares any time with this set. Touching is not sharing."""
        begun = np.searchsorted(self.starts, np.asarray(ends_s) - TIME_TOLERANCE_S, "left")
        ended = np.searchsorted(self.ends, np.asarray(starts_s) + TIME_TOLERANCE_S, "right")
        return np.asarray(begun > ended)

    def __or__(self, other: "Intervals") -> "Intervals":
        if not self or not other:
            return self or other
        return Intervals(np.append(self.starts, other.starts), np.append(self.ends, other.ends))

    def __invert__(self) -> "Intervals":
        return Intervals(np.append(-np.inf, self.ends), np.append(self.starts, np.inf))

    def __and__(self, other: "Intervals") -> "Intervals":
        return ~(~self | ~other)

    def __sub__(self, other: "Intervals") -> "Intervals":
        return ~(~self | other) if self and other else self

    def __len__(self) -> int:
        return len(self.starts)

    def __iter__(self) -> Iterator[tuple[float, float]]:
        return zip(self.starts.tolist(), self.ends.tolist(), strict=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Intervals) and list(self) == list(other)

    def __hash__(self) -> int:
        return hash((self.starts.tobytes(), self.ends.tobytes()))

    def __repr__(self) -> str:
        return f"Intervals({self.starts.tolist()}, {self.ends.tolist()})"
