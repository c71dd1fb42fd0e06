"""The blocks of one channel laid end to end, and measures of many runs of their samples at once.

Runs are half-open and not empty.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from sleeplake.core.arrays import Bools, Floats, Ints
from sleeplake.core.intervals import Intervals
from sleeplake.detectors.dsp.compiled import kernel


@dataclass(frozen=True, eq=False)
class Trace:
    """Block `i` is `samples[bounds[i]:bounds[i + 1]]`."""

    samples: Floats
    """float32, in µV. Traces are shared between analyses, so never write to them."""
    bounds: Ints
    onsets_s: Floats
    """The time of each block's first sample."""
    spans_s: Floats
    """The start and end of the time that each block stands for, a row to a block."""
    rate_hz: float
    filters: tuple[Mapping[str, Any], ...] = ()
    """What has been done to the samples, in order."""

    def __len__(self) -> int:
        return len(self.onsets_s)

    @property
    def spans(self) -> Intervals:
        return Intervals(*self.spans_s.T)

    def blocks(self) -> Iterator[Floats]:
        return (self.samples[start:stop] for start, stop in pairwise(self.bounds.tolist()))

    def block_at(self, positions: Ints) -> Ints:
        return np.searchsorted(self.bounds, positions, "right") - 1

    def times_s(self, positions: Ints) -> Floats:
        block = self.block_at(positions)
        return self.onsets_s[block] + (positions - self.bounds[block]) / self.rate_hz

    def clear_of_edges(self, starts: Ints, stops: Ints, before: int, after: int) -> Bools:
        """Whether each run has this many samples of its own block on either side."""
        block = self.block_at(starts)
        return (starts - self.bounds[block] >= before) & (self.bounds[block + 1] - stops >= after)

    def at_least(self, length: int) -> Trace:
        """Without the blocks that have fewer samples."""
        lengths = np.diff(self.bounds)
        kept = lengths >= length
        if kept.all():
            return self
        return replace(
            self,
            samples=self.samples[np.repeat(kept, lengths)],
            bounds=np.append(0, np.cumsum(lengths[kept])),
            onsets_s=self.onsets_s[kept],
            spans_s=self.spans_s[kept],
        )

    def each_block(self, write: Callable[[Floats, Floats], None]) -> Trace:
        """A new trace, whose blocks `write(block, out)` fills."""
        result = replace(self, samples=np.empty_like(self.samples))
        for block, out in zip(self.blocks(), result.blocks(), strict=True):
            write(block, out)
        return result


def sample_count(samples: float) -> int:
    """Round half up, also where binary fractions leave the half a hair short."""
    return math.floor(samples + 0.5 + 1e-9)


def highest(samples: Floats, starts: Ints, stops: Ints) -> Ints:
    """The position of each run's first maximum."""
    return _extreme(samples, starts, stops, 1.0)


def lowest(samples: Floats, starts: Ints, stops: Ints) -> Ints:
    """The position of each run's first minimum."""
    return _extreme(samples, starts, stops, -1.0)


@kernel
def _extreme(samples: Floats, starts: Ints, stops: Ints, sign: float) -> Ints:
    positions = np.empty(len(starts), np.int64)
    for run in range(len(starts)):
        part = samples[starts[run] : stops[run]]
        best, best_value = 0, -np.inf
        for i in range(len(part)):
            if sign * part[i] > best_value:
                best, best_value = i, sign * part[i]
        positions[run] = starts[run] + best
    return positions


def positions_in(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Every position of every run, end to end, and where in that array each run begins."""
    lengths = stops - starts
    firsts = np.cumsum(lengths) - lengths
    return np.arange(lengths.sum()) + np.repeat(starts - firsts, lengths), firsts


def spread(samples: Floats, starts: Ints, stops: Ints) -> tuple[Floats, Floats]:
    """Each run's root mean square, and its standard deviation with n − 1."""
    positions, firsts = positions_in(starts, stops)
    values, counts = samples[positions].astype(np.float64), stops - starts
    totals, squares = np.add.reduceat(values, firsts), np.add.reduceat(values**2, firsts)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.sqrt(squares / counts), np.sqrt((squares - totals**2 / counts) / (counts - 1))
