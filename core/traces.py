"""What a detector saw, as lines to draw."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sleeplake.core.arrays import Floats
from sleeplake.core.intervals import Intervals


@dataclass(frozen=True)
class Line:
    """Times rise. Values are NaN where the line is broken."""

    times_s: Floats
    values_uv: Floats

    @classmethod
    def joined(cls, stretches: Iterable[tuple[Floats, Floats]]) -> "Line":
        """The times and values of several stretches, with a break between them."""
        times: list[Floats] = [np.empty(0)]
        values: list[Floats] = [np.empty(0, np.float32)]
        for times_s, values_uv in stretches:
            if len(times_s):
                times += [times_s, times_s[-1:] + 1e-6]
                values += [values_uv, np.full(1, np.nan, np.float32)]
        return cls(np.concatenate(times)[:-1], np.concatenate(values)[:-1])


@dataclass(frozen=True)
class DetectorTrace:
    """The signal as a detector filtered it, and what it held against its threshold."""

    filtered: Line
    envelope: Line | None = None
    threshold: Line | None = None
    """Only where it changes through the night. A fixed one is the result's `threshold_uv`."""


@dataclass(frozen=True)
class Excerpt:
    """The time of which a trace is wanted, and what is stored of that channel's result."""

    start_s: float
    end_s: float
    coverage: Intervals
    result: Mapping[str, Any]
    """Its row of `results`, with `filters` and `details` as lists and dictionaries."""

    @property
    def blocks(self) -> Intervals:
        """The stretches of `coverage` that reach into this time, whole, as they were filtered."""
        return self.coverage.meeting(Intervals(self.start_s, self.end_s))
