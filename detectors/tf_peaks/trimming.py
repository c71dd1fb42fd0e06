"""Cut each region down to the part that holds most of its volume.

Shapes are held as runs: rows of (column, first row, stop row), in that order, that do not touch.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sleeplake.core.arrays import Floats, Ints
from sleeplake.detectors.dsp.compiled import lean_kernel, lean_step
from sleeplake.detectors.tf_peaks.watershed import BACKGROUND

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


class _Scratch(NamedTuple):
    values: Floats
    left: Floats
    sums: Floats
    gaps: Ints
    pieces: Ints


def trim_regions(
    image: Floats, labels: Ints, owners: Ints, strides: tuple[int, int], rule: TrimRule
) -> Shapes:
    """Trim the regions `owners[labels]`, found in the image thinned by `strides`."""
    runs, offsets = _regions_at_full_size(
        labels, owners, image.shape, strides, (rule.columns, rule.rows)
    )
    # A gap lies before each run and after each column's last, with a column more at each side.
    most = image.size + len(image) + 2
    values, left = np.empty(most, np.float32), np.empty(most, np.float32)
    kept, gaps = np.empty((most, 3), np.int32), np.empty((most, 3), np.int32)
    scratch = _Scratch(values, left, np.empty(_CLASSES, np.float32), gaps, np.empty(most, np.int64))
    ends = np.zeros_like(offsets)
    count = _trim_each(image, runs, offsets, rule, scratch, kept, ends)
    return Shapes(kept[: ends[count]], ends[: count + 1])


def _regions_at_full_size(
    labels: Ints,
    owners: Ints,
    size: tuple[int, ...],
    strides: tuple[int, int],
    least: tuple[int, int],
) -> tuple[Ints, Ints]:
    """Carry the regions of the thinned image over to the full one, as runs and offsets.

    Only those that span more than the `least` columns and rows are kept.
    """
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


@lean_kernel
def _trim_each(
    image: Floats,
    runs: Ints,
    offsets: Ints,
    rule: TrimRule,
    scratch: _Scratch,
    kept: Ints,
    ends: Ints,
) -> int:
    """Fill `kept` and `ends` as the parts of `Shapes`. Steps return how many items they leave."""
    count = 0
    for index in range(len(offsets) - 1):
        region, shape = runs[offsets[index] : offsets[index + 1]], kept[ends[count] :]
        own = scratch.values[: _gather(image, region, scratch.values)]
        level, summit = cut_level(own, rule.volume, scratch.left, scratch.sums)
        if summit <= rule.height:
            continue
        shape = shape[: _at_or_above(region, own, level, shape)]
        if not _spans(shape, rule):
            continue
        shape = shape[: _fill_holes(shape, scratch.gaps, scratch.pieces)]
        shape = shape[: _keep_largest_piece(image, shape, scratch.pieces, scratch.left)]
        if _spans(shape, rule):
            ends[count + 1] = ends[count] + len(shape)
            count += 1
    return count


@lean_step
def _gather(image: Floats, runs: Ints, values: Floats) -> int:
    count = 0
    for run in range(len(runs)):
        column = runs[run, 0]
        for row in range(runs[run, 1], runs[run, 2]):
            value = image[column, np.uint32(row)]
            values[np.uint32(count)] = value if value > 0 else 0
            count += 1
    return count


@lean_step
def cut_level(
    values: Floats, volume: float, left: Floats, sums: Floats
) -> tuple[np.float32, np.float32]:
    """The value at which the upward sum passes 1 − `volume` of the total; and the highest value.

    Instead of sorting, sum the values in classes and look again within the class that holds the
    level. Values must not be negative: then their bits, read as integers, are in the same order.
    """
    total = np.float32(0)
    for index in range(len(values)):
        total += values[index]
    low, high = _bit_range(values)
    summit, wanting = np.int32(high).view(np.float32), (1 - volume) * total
    while low < high:
        shift, chosen, count = 0, 0, 0
        while (high - low) >> shift >= _CLASSES:
            shift += 1
        for index in range(_CLASSES):
            sums[index] = 0
        for index in range(len(values)):
            sums[np.uint32((_bits(values[index]) - low) >> shift)] += values[index]
        while chosen < (high - low) >> shift and sums[chosen] <= wanting:
            wanting, chosen = wanting - sums[chosen], chosen + 1
        for index in range(len(values)):
            left[np.uint32(count)] = value = values[index]
            count += (_bits(value) - low) >> shift == chosen
        values = left[:count]
        low, high = _bit_range(values)
    return np.int32(low).view(np.float32), summit


@lean_step
def _bits(value: float) -> np.int32:
    return np.float32(value).view(np.int32)


@lean_step
def _bit_range(values: Floats) -> tuple[np.int32, np.int32]:
    low = high = _bits(values[0])
    for index in range(len(values)):
        low, high = min(low, _bits(values[index])), max(high, _bits(values[index]))
    return low, high


@lean_step
def _at_or_above(runs: Ints, values: Floats, level: np.float32, out: Ints) -> int:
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
    return count


@lean_step
def _spans(runs: Ints, rule: TrimRule) -> bool:
    bottom, top = runs[0, 1], runs[0, 2]
    for run in range(len(runs)):
        bottom, top = min(bottom, runs[run, 1]), max(top, runs[run, 2])
    return (runs[-1, 0] - runs[0, 0] + 1 >= rule.columns) & (top - bottom >= rule.rows)


@lean_step
def _find_pieces(runs: Ints, reach: int, roots: Ints) -> int:
    """For each run, the first run of its connected piece; and the number of pieces.

    A `reach` of 1 connects diagonals.
    """
    behind = count = 0
    for run in range(len(runs)):
        roots[run] = run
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
        count += roots[run] == run
    return count


@lean_step
def _fill_holes(runs: Ints, gaps: Ints, pieces: Ints) -> int:
    """Close the gaps between runs that have no 4-connected way out."""
    left, right, far = runs[0, 0], runs[-1, 0], 1 << 30
    count = run = 0
    for column in range(left - 1, right + 2):
        first = -far
        while run < len(runs) and runs[run, 0] == column:
            gaps[count, 0], gaps[count, 1], gaps[count, 2] = column, first, runs[run, 1]
            first, count, run = runs[run, 2], count + 1, run + 1
        gaps[count, 0], gaps[count, 1], gaps[count, 2] = column, first, far
        count += 1
    _find_pieces(gaps[:count], 0, pieces)
    count = 0
    for run in range(len(runs)):
        gap_before = run + runs[run, 0] - left + 1
        if pieces[gap_before] == 0:
            runs[count, 0], runs[count, 1] = runs[run, 0], runs[run, 1]
            count += 1
        runs[count - 1, 2] = runs[run, 2]
    return count


@lean_step
def _keep_largest_piece(image: Floats, runs: Ints, pieces: Ints, volumes: Floats) -> int:
    """The 8-connected piece of the greatest volume."""
    if _find_pieces(runs, 1, pieces) == 1:
        return len(runs)
    largest = count = 0
    for run in range(len(runs)):
        column, volume, volumes[run] = runs[run, 0], np.float32(0), 0
        for row in range(runs[run, 1], runs[run, 2]):
            volume += image[column, np.uint32(row)]
        volumes[pieces[run]] += volume
        largest = pieces[run] if volumes[pieces[run]] > volumes[largest] else largest
    for run in range(len(runs)):
        runs[count, 0], runs[count, 1], runs[count, 2] = runs[run, 0], runs[run, 1], runs[run, 2]
        count += pieces[run] == largest
    return count
