"""Runs of samples that may be spindles."""

from dataclasses import dataclass

import numpy as np

from sleeplake.core.arrays import Bools, Floats, Ints, true_runs
from sleeplake.detectors.spisop.path.trace import Trace


@dataclass(frozen=True)
class Candidates:
    """Half-open runs of positions in a trace, in time order."""

    starts: Ints
    stops: Ints
    merges: Ints

    def __len__(self) -> int:
        return len(self.starts)

    def where(self, kept: Bools) -> "Candidates":
        return Candidates(self.starts[kept], self.stops[kept], self.merges[kept])

    def lasting(self, least: int, most: int) -> "Candidates":
        lengths = self.stops - self.starts
        return self.where((lengths >= least) & (lengths <= most))


def runs_above(
    envelope: Floats, threshold_uv: float, trace: Trace, margins: tuple[int, int]
) -> Candidates:
    """The runs that keep the margins to their block's ends, and so never cross a seam."""
    starts, stops = true_runs(envelope > threshold_uv)
    runs = Candidates(starts, stops, np.zeros(len(starts), np.int32))
    return runs.where(trace.clear_of_edges(starts, stops, *margins))


def merged(runs: Candidates, trace: Trace, most_gap: int, most_length: int) -> Candidates:
    """Join neighbours in passes, closest first and each at most once a pass, until none can be."""
    while len(pairs := _pairs_to_join(runs, trace, most_gap, most_length)):
        stops, merges = runs.stops.copy(), runs.merges.copy()
        stops[pairs] = stops[pairs + 1]
        merges[pairs] += merges[pairs + 1] + 1
        kept = np.ones(len(runs), bool)
        kept[pairs + 1] = False
        runs = Candidates(runs.starts, stops, merges).where(kept)
    return runs


def _pairs_to_join(runs: Candidates, trace: Trace, most_gap: int, most_length: int) -> Ints:
    """The first run of each pair that one pass joins."""
    gaps = runs.starts[1:] - (runs.stops[:-1] - 1)
    possible = np.flatnonzero(
        (gaps <= most_gap)
        & (runs.stops[1:] - runs.starts[:-1] <= most_length)
        & (np.diff(trace.block_at(runs.starts)) == 0)
    )
    joined: set[int] = set()
    for pair in possible[np.argsort(gaps[possible], kind="stable")].tolist():
        if pair - 1 not in joined and pair + 1 not in joined:
            joined.add(pair)
    return np.array(sorted(joined), np.int64)
