"""Split an image into the basins of its maxima, then merge those that are parts of one peak."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sleeplake.core.arrays import Floats, Ints, Records
from sleeplake.detectors.dsp.compiled import lean_kernel, lean_step

BACKGROUND = 0
_FRAME = -1.0
_SLOT = np.dtype([("key", np.int64), ("highest", np.float32), ("lowest", np.float32)], align=True)
_SCRAMBLE = 0x2545F4914F6CDD1D

_NONE = -1
# `floor` is b and `summit` is m. During a join, `side_here` is the keeper's side that faces it.
_REGION = np.dtype(
    [("first", "i4"), ("owner", "i4"), ("side_here", "i4"), ("floor", "f4"), ("summit", "f4")],
    align=True,
)
_SIDE = np.dtype(
    [("next", "i4"), ("facing", "i4"), ("highest", "f4"), ("lowest", "f4")], align=True
)


class Basins(NamedTuple):
    """`labels` count from 1, with BACKGROUND where there is no power. `summits` are their maxima.

    Each border has two labels in `pairs`, the lesser first, and its `highest` and `lowest` value.
    """

    labels: Ints
    summits: Floats
    pairs: Ints
    highest: Floats
    lowest: Floats


def find_basins(image: Floats) -> Basins:
    """The watershed of the negated image, with 8-connectivity and without dividing lines.

    A flood from the maxima reaches each pixel from its highest neighbour, so following those
    upwards finds the same basins without sorting. The flood would draw a line through the lower
    of two neighbours in different basins, so that pixel's value is the border's.
    """
    framed = np.full((image.shape[0] + 2, image.shape[1] + 2), _FRAME, np.float32)
    _copy_inside(image, framed)
    values, width = framed.ravel(), framed.shape[1]
    uphill, labels = np.zeros(len(values), np.uint32), np.empty(len(values), np.int32)
    summits = np.empty(len(values) + 1, np.float32)
    _point_upwards(values, width, uphill)
    summits = summits[: _follow_upwards(values, uphill, labels, summits)]
    # Basins lie in a plane, so there are at most five borders for each: the table never fills.
    table = np.zeros(1 << (6 * len(summits)).bit_length(), _SLOT)
    for offset in (1, width - 1, width, width + 1):
        _note_borders(values, labels, offset, uphill, table)
    pairs = np.empty((len(table), 2), np.int32)
    highest, lowest = np.empty((2, len(table)), np.float32)
    count = _list_borders(table, pairs, highest, lowest)
    inner = labels.reshape(framed.shape)[1:-1, 1:-1]
    return Basins(inner, summits, pairs[:count], highest[:count], lowest[:count])


@lean_kernel
def _copy_inside(image: Floats, framed: Floats) -> None:
    for column in range(image.shape[0]):
        for row in range(image.shape[1]):
            framed[column + 1, row + 1] = image[column, row] if image[column, row] > 0 else 0


@lean_kernel
def _point_upwards(values: Floats, width: int, uphill: Ints) -> None:
    """The index of the highest pixel in each 3 × 3 block, the first of equals; 0 for background."""
    above, level, below, out = values, values[width:], values[2 * width :], uphill[width + 1 :]
    for pixel in range(len(values) - 2 * width - 2):
        best, offset = np.float32(0), 0
        for step in range(3):
            if above[pixel + step] > best:
                best, offset = above[pixel + step], step
        for step in range(3):
            if level[pixel + step] > best:
                best, offset = level[pixel + step], width + step
        for step in range(3):
            if below[pixel + step] > best:
                best, offset = below[pixel + step], 2 * width + step
        out[pixel] = pixel + offset if (best > 0) & (level[pixel + 1] >= 0) else 0


@lean_kernel
def _follow_upwards(values: Floats, uphill: Ints, labels: Ints, summits: Floats) -> int:
    """Fill in `labels` and `summits`, and return the number of summits."""
    count = len(values)
    # A sweep each way shortens nearly every path to one step, without a branch to mispredict.
    for pixel in range(count):
        uphill[pixel] = uphill[uphill[pixel]]
    for pixel in range(count - 1, -1, -1):
        uphill[pixel] = uphill[uphill[uphill[pixel]]]
    found = 0
    for pixel in range(count):
        labels[pixel], summits[found] = found, values[pixel]
        found += uphill[pixel] == pixel
    for pixel in range(count):
        top = uphill[uphill[pixel]]
        while uphill[top] != top:
            top = uphill[top]
        labels[pixel] = labels[top]
    return found


@lean_kernel
def _note_borders(values: Floats, labels: Ints, offset: int, scratch: Ints, table: Records) -> None:
    """Enter into a hash table each two pixels, `offset` apart, that lie in different basins."""
    far_values, far_labels, count, mask = values[offset:], labels[offset:], 0, len(table) - 1
    for pixel in range(len(far_labels)):
        scratch[np.uint32(count)] = pixel
        count += labels[pixel] != far_labels[pixel]
    for index in range(count):
        pixel = scratch[index]
        one, other = labels[pixel], far_labels[pixel]
        value = min(values[pixel], far_values[pixel])
        if value == _FRAME:
            continue
        key = min(one, other) << 32 | max(one, other)
        place = np.uint32((key * _SCRAMBLE >> 40) & mask)
        while (table[place]["key"] != key) & (table[place]["key"] != 0):
            place = np.uint32((place + 1) & mask)
        slot = table[place]
        lowest = min(slot["lowest"], value)
        slot["lowest"] = lowest if slot["key"] else value
        slot["key"], slot["highest"] = key, max(slot["highest"], value)


@lean_kernel
def _list_borders(table: Records, pairs: Ints, highest: Floats, lowest: Floats) -> int:
    found = 0
    for place in range(len(table)):
        slot = table[place]
        pairs[found, 0], pairs[found, 1] = slot["key"] >> 32, slot["key"] & 0xFFFFFFFF
        highest[found], lowest[found] = slot["highest"], slot["lowest"]
        found += slot["key"] != 0
    return found


def merge_basins(basins: Basins, threshold: float) -> Ints:
    """For each basin, the label of its region once no pair's weight exceeds the threshold.

    The weight of merging j into i is C − D = (a − bᵢ) − (mⱼ − a), where a is the highest value on
    their shared border, bᵢ the lowest on the whole border of i, and mⱼ the highest in j.

    Every border has two sides, 2·border and 2·border + 1, each `facing` one region and owned by the
    other. A region's sides are a linked list, from its `first` through their `next`.
    """
    regions, sides = np.empty(len(basins.summits), _REGION), np.empty(basins.pairs.size, _SIDE)
    _link(basins.summits, basins.pairs, basins.highest, basins.lowest, regions, sides)
    _merge(regions, sides, np.full(2 << len(regions).bit_length(), -np.inf), threshold)
    owners = regions["owner"].astype(np.intp)
    while ((further := owners[owners]) != owners).any():
        owners = further
    return owners


@lean_kernel
def _link(
    summits: Floats, pairs: Ints, highest: Floats, lowest: Floats, regions: Records, sides: Records
) -> None:
    for index in range(len(regions)):
        own = regions[index]
        own["first"], own["owner"], own["side_here"] = _NONE, index, _NONE
        own["floor"], own["summit"] = np.inf, summits[index]
    for index in range(len(sides)):
        border, end = index >> 1, index & 1
        side, own = sides[index], regions[pairs[border, end]]
        side["facing"], side["next"] = pairs[border, 1 - end], own["first"]
        side["highest"], side["lowest"] = highest[border], lowest[border]
        own["first"], own["floor"] = index, min(own["floor"], side["lowest"])


@lean_kernel
def _merge(regions: Records, sides: Records, promises: Floats, threshold: float) -> None:
    """Every weight is covered by a promise of one of its two regions, checked when its turn comes.

    `promises` is a binary tree with a leaf for each region. A node holds its greater child's value.
    """
    leaves = len(promises) // 2
    for index in range(0, len(sides), 2):
        one, other = sides[index + 1]["facing"], sides[index]["facing"]
        inward, outward = _weights(regions[one], regions[other], sides[index]["highest"])
        if one != BACKGROUND:
            promises[leaves + one] = max(promises[leaves + one], max(inward, outward))
    for node in range(leaves - 1, 0, -1):
        promises[node] = max(promises[2 * node], promises[2 * node + 1])

    while promises[1] > threshold:
        node = 1
        while node < leaves:
            node = 2 * node + (promises[2 * node] < promises[2 * node + 1])
        region, weight = node - leaves, -np.inf
        if regions[region]["owner"] == region:
            weight, keeper, swallowed = _heaviest(regions, sides, region)
            if weight >= promises[1]:
                _join(regions, sides, keeper, swallowed)
                _tidy(regions, sides, keeper)
                _promise(promises, leaves + swallowed, -np.inf)
                node, weight = leaves + keeper, _heaviest(regions, sides, keeper)[0]
        _promise(promises, node, weight)


@lean_step
def _promise(promises: Floats, node: int, weight: float) -> None:
    while node:
        promises[node] = weight
        weight, node = max(weight, promises[node ^ 1]), node >> 1


@lean_step
def _weights(one: np.void, other: np.void, highest: float) -> tuple[float, float]:
    """Of merging the other into the one, and the one into the other."""
    twice = 2.0 * highest
    return twice - one["floor"] - other["summit"], twice - other["floor"] - one["summit"]


@lean_step
def _heaviest(regions: Records, sides: Records, region: int) -> tuple[float, int, int]:
    """The region's greatest weight, and who would keep and who be swallowed."""
    best, keeper, swallowed = -np.inf, region, region
    own, index = regions[region], regions[region]["first"]
    while index != _NONE:
        other = sides[index]["facing"]
        if other > BACKGROUND:
            inward, outward = _weights(own, regions[other], sides[index]["highest"])
            if max(inward, outward) > best:
                best = max(inward, outward)
                keeper, swallowed = (region, other) if inward >= outward else (other, region)
        index = sides[index]["next"]
    return best, keeper, swallowed


@lean_step
def _join(regions: Records, sides: Records, keeper: int, swallowed: int) -> None:
    """Hand the swallowed region's borders to the keeper. A side that is gone faces `_NONE`."""
    own, index = regions[keeper], regions[keeper]["first"]
    while index != _NONE:
        if sides[index]["facing"] != _NONE:
            regions[sides[index]["facing"]]["side_here"] = index
        index = sides[index]["next"]

    index = regions[swallowed]["first"]
    while index != _NONE:
        side, back = sides[index], sides[index ^ 1]
        other, after = side["facing"], side["next"]
        if other == keeper:
            side["facing"] = back["facing"] = _NONE
        elif other != _NONE:
            kept = regions[other]["side_here"]
            if kept == _NONE:
                kept, back["facing"] = index, keeper
                side["next"], own["first"] = own["first"], index
            else:
                for shared in (sides[kept], sides[kept ^ 1]):
                    shared["highest"] = max(shared["highest"], side["highest"])
                    shared["lowest"] = min(shared["lowest"], side["lowest"])
                side["facing"] = back["facing"] = _NONE
            if other != BACKGROUND and _touches_only(sides, regions[other]["first"], keeper):
                # MATLAB's rule: an enclosed neighbour of the swallowed region goes with it.
                regions[other]["owner"] = keeper
                own["summit"] = max(own["summit"], regions[other]["summit"])
                sides[kept]["facing"] = sides[kept ^ 1]["facing"] = _NONE
        index = after

    regions[swallowed]["owner"] = keeper
    own["summit"] = max(own["summit"], regions[swallowed]["summit"])


@lean_step
def _touches_only(sides: Records, index: int, neighbour: int) -> bool:
    while index != _NONE:
        facing, index = sides[index]["facing"], sides[index]["next"]
        if (facing != _NONE) & (facing != neighbour):
            return False
    return True


@lean_step
def _tidy(regions: Records, sides: Records, region: int) -> None:
    """Unlink the sides that are gone, find the new floor, and clear the neighbours' `side_here`."""
    own = regions[region]
    index, own["first"], own["floor"] = own["first"], _NONE, np.inf
    while index != _NONE:
        side, after = sides[index], sides[index]["next"]
        if side["facing"] != _NONE:
            side["next"], own["first"] = own["first"], index
            own["floor"] = min(own["floor"], side["lowest"])
            regions[side["facing"]]["side_here"] = _NONE
        index = after
