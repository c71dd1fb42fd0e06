"""Cut each region down to the part that holds most of its volume.

Shapes are held as runs: rows of (column, first row, stop row), in that order, that do not touch.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sleeplake.core.arrays import Floats, Ints
from sleeplake.detectors.compiled import fast_kernel, kernel

_CLASSES = 128


class Shapes(NamedTuple):
    """The runs of shape k are `runs[offsets[k] : offsets[k + 1]]`."""

    runs: Ints
    offsets: Ints


class TrimRule(NamedTuple):
    """The share of volume to keep, and the least that a shape must measure to be of interest."""

    volume: float
    columns: int
    rows: int
    height: float


def trim_regions(
    image: Floats, labels: Ints, owners: Ints, strides: tuple[int, int], rule: TrimRule
) -> Shapes:
    """Trim the regions `owners[labels]`, found in the image thinned by `strides`."""
    column_edges, row_edges = map(_nearest_edges, image.shape, strides)
    regions = _large_regions(labels, owners, column_edges, row_edges, rule)
    return Shapes(*_trim_each(image, *regions, rule))


@lru_cache(maxsize=8)
def _nearest_edges(length: int, stride: int) -> Ints:
    """Pixels from `edges[k]` up to `edges[k + 1]` are nearest to pixel k of the thinned image."""
    return np.append(np.maximum(np.arange(0, length, stride) - (stride - 1) // 2, 0), length)


@kernel
def _label_runs(labels: Ints, owners: Ints) -> Ints:
    """Rows of (column, first row, stop row, region) in the thinned image."""
    runs, count = np.empty((labels.size + 1, 4), np.int32), 0
    starts, regions = np.empty(labels.shape[1] + 1, np.int32), np.empty_like(labels[0])
    for column in range(len(labels)):
        found, previous = 0, -1
        for row in range(labels.shape[1]):
            region = owners[labels[column, row]]
            starts[found], regions[row] = row, region
            found += region != previous
            previous = region
        starts[found] = labels.shape[1]
        for run in range(found):
            runs[count, 0], runs[count, 1] = column, starts[run]
            runs[count, 2], runs[count, 3] = starts[run + 1], regions[starts[run]]
            count += 1
    return runs[:count]


@kernel
def _large_regions(
    labels: Ints, owners: Ints, column_edges: Ints, row_edges: Ints, rule: TrimRule
) -> tuple[Ints, Ints]:
    """Enlarged to the full image: the regions whose last pixel is far enough from their first."""
    runs = _label_runs(labels, owners)
    left, right = np.full(len(owners), len(labels), np.int32), np.zeros(len(owners), np.int32)
    bottom, top = np.full(len(owners), labels.shape[1], np.int32), np.zeros(len(owners), np.int32)
    sizes = np.zeros(len(owners), np.int32)
    for run in range(len(runs)):
        column, region = runs[run, 0], runs[run, 3]
        left[region], right[region] = min(left[region], column), column + 1
        bottom[region] = min(bottom[region], runs[run, 1])
        top[region] = max(top[region], runs[run, 2])
        sizes[region] += column_edges[column + 1] - column_edges[column]

    offsets, count = np.zeros(len(owners) + 1, np.int64), 0
    places = np.full(len(owners), -1, np.int64)
    for region in range(1, len(owners)):
        wide = column_edges[right[region]] - column_edges[left[region]] > rule.columns
        if wide and row_edges[top[region]] - row_edges[bottom[region]] > rule.rows:
            places[region], offsets[count + 1] = offsets[count], offsets[count] + sizes[region]
            count += 1

    enlarged, first = np.empty((offsets[count], 3), np.int32), 0
    chosen = np.empty(labels.shape[1] + 1, np.int64)
    for thinned in range(len(labels)):
        found = 0
        while first < len(runs) and runs[first, 0] == thinned:
            chosen[found] = first
            found += places[runs[first, 3]] >= 0
            first += 1
        for column in range(column_edges[thinned], column_edges[thinned + 1]):
            for run in chosen[:found]:
                place = places[runs[run, 3]]
                enlarged[place, 0], enlarged[place, 1] = column, row_edges[runs[run, 1]]
                enlarged[place, 2] = row_edges[runs[run, 2]]
                places[runs[run, 3]] += 1
    return enlarged, offsets[: count + 1]


@kernel
def _trim_each(image: Floats, runs: Ints, offsets: Ints, rule: TrimRule) -> tuple[Ints, Ints]:
    values = np.empty(image.size, np.float32)
    scratch, kept = np.empty((image.size, 3), np.int32), np.empty((image.size, 3), np.int32)
    ends, count = np.zeros(len(offsets), np.int64), 0
    for index in range(len(offsets) - 1):
        region = runs[offsets[index] : offsets[index + 1]]
        own = _gather(image, region, values)
        level, summit = cut_level(own, rule.volume)
        if summit <= rule.height:
            continue
        shape = _at_or_above(region, own, level, scratch)
        if not _spans(shape, rule):
            continue
        shape = _largest_piece(image, _without_holes(shape))
        if _spans(shape, rule):
            ends[count + 1] = ends[count] + len(shape)
            for run in range(len(shape)):
                for field in range(3):
                    kept[ends[count] + run, field] = shape[run, field]
            count += 1
    return kept[: ends[count]].copy(), ends[: count + 1]


@kernel
def _gather(image: Floats, runs: Ints, values: Floats) -> Floats:
    count = 0
    for run in range(len(runs)):
        column = runs[run, 0]
        for row in range(runs[run, 1], runs[run, 2]):
            value = image[column, np.uint32(row)]
            values[np.uint32(count)] = value if value > 0 else 0
            count += 1
    return values[:count]


@fast_kernel
def cut_level(values: Floats, volume: float) -> tuple[float, float]:
    """The value at which the upward sum passes 1 − `volume` of the total; and the highest value.

    Instead of sorting, sum the values in classes and look again within the class that holds the
    level. Values must not be negative: then their bits, read as integers, are in the same order.
    """
    bits = values.view(np.int32)
    low, high, total = bits[0], bits[0], np.float32(0)
    for index in range(len(values)):
        low, high, total = min(low, bits[index]), max(high, bits[index]), total + values[index]
    summit, wanting = np.int32(high).view(np.float32), (1 - volume) * total
    sums, left = np.empty(_CLASSES, np.float32), np.empty(len(values) + 1, np.int32)
    while low < high:
        shift, chosen, count = 0, 0, 0
        while (high - low) >> shift >= _CLASSES:
            shift += 1
        sums[:] = 0
        for index, value in enumerate(bits.view(np.float32)):
            sums[np.uint32((bits[index] - low) >> shift)] += value
        while chosen < (high - low) >> shift and sums[chosen] <= wanting:
            wanting, chosen = wanting - sums[chosen], chosen + 1
        for index in range(len(bits)):
            left[np.uint32(count)] = bit = bits[index]
            count += (bit - low) >> shift == chosen
        bits = left[:count]
        low, high = bits.min(), bits.max()
    return float(np.int32(low).view(np.float32)), float(summit)


@kernel
def _at_or_above(runs: Ints, values: Floats, level: float, out: Ints) -> Ints:
    count, index = 0, 0
    for run in range(len(runs)):
        column, row, stop = runs[run, 0], runs[run, 1], runs[run, 2]
        while row < stop:
            while row < stop and values[np.uint32(index)] < level:
                row, index = row + 1, index + 1
            first = row
            while row < stop and not values[np.uint32(index)] < level:
                row, index = row + 1, index + 1
            out[count, 0], out[count, 1], out[count, 2] = column, first, row
            count += row > first
    return out[:count]


@kernel
def _spans(runs: Ints, rule: TrimRule) -> bool:
    bottom, top = runs[0, 1], runs[0, 2]
    for run in range(len(runs)):
        bottom, top = min(bottom, runs[run, 1]), max(top, runs[run, 2])
    return bool(runs[-1, 0] - runs[0, 0] + 1 >= rule.columns and top - bottom >= rule.rows)


@kernel
def _pieces(runs: Ints, reach: int) -> Ints:
    """For each run, the first run of its connected piece. A `reach` of 1 connects diagonals."""
    roots, behind = np.arange(len(runs)), 0
    for run in range(len(runs)):
        previous, first, stop = runs[run, 0] - 1, runs[run, 1] - reach, runs[run, 2] + reach
        while runs[behind, 0] < previous or (
            runs[behind, 0] == previous and runs[behind, 2] <= first
        ):
            behind += 1
        near = behind
        while runs[near, 0] == previous and runs[near, 1] < stop:
            one, other = run, near
            while roots[one] != one:
                one = roots[one]
            while roots[other] != other:
                other = roots[other]
            roots[one] = roots[other] = roots[run] = min(one, other)
            near += 1
    for run in range(len(runs)):
        roots[run] = roots[roots[run]]
    return roots


@kernel
def _without_holes(runs: Ints) -> Ints:
    """Close the gaps between runs that have no 4-connected way out."""
    left, right, far = runs[0, 0], runs[-1, 0], 1 << 30
    gaps, count = np.empty((len(runs) + right - left + 3, 3), np.int32), 0
    gap_before, run = np.empty(len(runs), np.int64), 0
    for column in range(left - 1, right + 2):
        first = -far
        while run < len(runs) and runs[run, 0] == column:
            gaps[count, 0], gaps[count, 1], gaps[count, 2] = column, first, runs[run, 1]
            gap_before[run], first = count, runs[run, 2]
            count, run = count + 1, run + 1
        gaps[count, 0], gaps[count, 1], gaps[count, 2] = column, first, far
        count += 1
    pieces, count = _pieces(gaps, 0), 0
    for run in range(len(runs)):
        if pieces[gap_before[run]] == 0:
            runs[count, 0], runs[count, 1] = runs[run, 0], runs[run, 1]
            count += 1
        runs[count - 1, 2] = runs[run, 2]
    return runs[:count]


@fast_kernel
def _largest_piece(image: Floats, runs: Ints) -> Ints:
    """The 8-connected piece of the greatest volume."""
    pieces = _pieces(runs, 1)
    if not pieces.any():
        return runs
    volumes = np.zeros(len(runs))
    for run in range(len(runs)):
        for row in range(runs[run, 1], runs[run, 2]):
            volumes[pieces[run]] += image[runs[run, 0], row]
    largest, count = volumes.argmax(), 0
    for run in range(len(runs)):
        runs[count, 0], runs[count, 1], runs[count, 2] = runs[run, 0], runs[run, 1], runs[run, 2]
        count += pieces[run] == largest
    return runs[:count]
