"""Carry the regions of the thinned image over to the full one, as runs of pixels."""

from functools import lru_cache

import numpy as np

from sleeplake.core.arrays import Ints
from sleeplake.detectors.compiled import lean_kernel
from sleeplake.detectors.dynamo.watershed import BACKGROUND


def large_regions(
    labels: Ints,
    owners: Ints,
    size: tuple[int, ...],
    strides: tuple[int, int],
    least: tuple[int, int],
) -> tuple[Ints, Ints]:
    """The runs and offsets of the regions that span more than the `least` columns and rows."""
    column_edges, row_edges = map(_nearest_edges, size, strides)
    runs, line = np.empty((labels.size, 4), np.int32), np.empty(labels.shape[1] + 1, np.int32)
    runs = runs[: _label_runs(labels, owners, line, runs)]
    bounds = np.zeros((5, len(owners)), np.int32)
    left, right, bottom, top, sizes = bounds
    left[:], bottom[:] = labels.shape
    _widen(runs, column_edges, left, right, bottom, top, sizes)
    large = column_edges[right] - column_edges[left] > least[0]
    large &= row_edges[top] - row_edges[bottom] > least[1]
    large[BACKGROUND] = False
    offsets = np.append(0, np.cumsum(sizes[large]))
    places, enlarged = np.full(len(owners), -1), np.empty((offsets[-1], 3), np.int32)
    places[large] = offsets[:-1]
    _enlarge(runs, column_edges, row_edges, line, places, enlarged)
    return enlarged, offsets


@lru_cache(maxsize=8)
def _nearest_edges(length: int, stride: int) -> Ints:
    """Pixels from `edges[k]` up to `edges[k + 1]` are nearest to pixel k of the thinned image."""
    return np.append(np.maximum(np.arange(0, length, stride) - (stride - 1) // 2, 0), length)


@lean_kernel
def _label_runs(labels: Ints, owners: Ints, starts: Ints, runs: Ints) -> int:
    """Fill `runs` with (column, first row, stop row, region) of the thinned image; count them."""
    count = 0
    for column in range(len(labels)):
        found, previous = 0, -1
        for row in range(labels.shape[1]):
            region = owners[np.uint32(labels[column, row])]
            starts[np.uint32(found)] = row
            found += region != previous
            previous = region
        starts[found] = labels.shape[1]
        for run in range(found):
            runs[count, 0], runs[count, 1] = column, starts[run]
            runs[count, 2], runs[count, 3] = starts[run + 1], owners[labels[column, starts[run]]]
            count += 1
    return count


@lean_kernel
def _widen(
    runs: Ints, column_edges: Ints, left: Ints, right: Ints, bottom: Ints, top: Ints, sizes: Ints
) -> None:
    """Each region's bounds in the thinned image, and its number of runs in the full one."""
    for run in range(len(runs)):
        column, region = runs[run, 0], np.uint32(runs[run, 3])
        left[region], right[region] = min(left[region], column), column + 1
        bottom[region] = min(bottom[region], runs[run, 1])
        top[region] = max(top[region], runs[run, 2])
        sizes[region] += column_edges[column + 1] - column_edges[column]


@lean_kernel
def _enlarge(
    runs: Ints, column_edges: Ints, row_edges: Ints, chosen: Ints, places: Ints, enlarged: Ints
) -> None:
    """Write each region's runs from its place onwards, unless that is negative."""
    first = 0
    for thinned in range(len(column_edges) - 1):
        found = 0
        while first < len(runs) and runs[first, 0] == thinned:
            chosen[found] = first
            found += places[runs[first, 3]] >= 0
            first += 1
        for column in range(column_edges[thinned], column_edges[thinned + 1]):
            for index in range(found):
                run = chosen[index]
                place = places[runs[run, 3]]
                enlarged[place, 0], enlarged[place, 1] = column, row_edges[runs[run, 1]]
                enlarged[place, 2] = row_edges[runs[run, 2]]
                places[runs[run, 3]] += 1
