"""Split an image into the basins of its maxima, and measure the borders between them."""

from typing import NamedTuple

import numpy as np

from sleeplake.core.arrays import Floats, Ints, Records
from sleeplake.detectors.compiled import lean_kernel

BACKGROUND = 0
_FRAME = -1.0
_SLOT = np.dtype([("key", np.int64), ("highest", np.float32), ("lowest", np.float32)], align=True)
_SCRAMBLE = 0x2545F4914F6CDD1D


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
