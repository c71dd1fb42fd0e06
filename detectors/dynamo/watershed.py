"""Split an image into the basins of its maxima, and measure the borders between them."""

from typing import NamedTuple

import numpy as np

from sleeplake.core.arrays import Floats, Ints
from sleeplake.detectors.compiled import kernel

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
    framed = _framed(image)
    values, width = framed.ravel(), framed.shape[1]
    labels, summits = _follow_upwards(values, _highest_neighbours(values, width))
    borders = _borders(values, labels, width, len(summits))
    return Basins(labels.reshape(framed.shape)[1:-1, 1:-1], summits, *borders)


@kernel
def _framed(image: Floats) -> Floats:
    framed = np.full((image.shape[0] + 2, image.shape[1] + 2), _FRAME, np.float32)
    for column in range(image.shape[0]):
        for row in range(image.shape[1]):
            framed[column + 1, row + 1] = image[column, row] if image[column, row] > 0 else 0
    return framed


@kernel
def _highest_neighbours(values: Floats, width: int) -> Ints:
    """The index of the highest pixel in each 3 × 3 block, the first of equals; 0 for background."""
    uphill = np.zeros(len(values), np.uint32)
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
    return uphill


@kernel
def _follow_upwards(values: Floats, uphill: Ints) -> tuple[Ints, Floats]:
    count = len(values)
    # A sweep each way shortens nearly every path to one step, without a branch to mispredict.
    for pixel in range(count):
        uphill[pixel] = uphill[uphill[pixel]]
    for pixel in range(count - 1, -1, -1):
        uphill[pixel] = uphill[uphill[uphill[pixel]]]
    labels, summits = np.empty(count, np.int32), np.empty(count + 1, np.float32)
    found = 0
    for pixel in range(count):
        labels[pixel], summits[found] = found, values[pixel]
        found += uphill[pixel] == pixel
    for pixel in range(count):
        top = uphill[uphill[pixel]]
        while uphill[top] != top:
            top = uphill[top]
        labels[pixel] = labels[top]
    return labels, summits[:found]


@kernel
def _borders(values: Floats, labels: Ints, width: int, basins: int) -> tuple[Ints, Floats, Floats]:
    # Basins lie in a plane, so there are at most five borders for each: the table never fills.
    size = 1 << int(np.ceil(np.log2(8 * basins)))
    table = np.zeros(size, _SLOT)
    straddling = np.empty(len(values), np.uint32)
    for offset in (1, width - 1, width, width + 1):
        far_values, far_labels, count = values[offset:], labels[offset:], 0
        for pixel in range(len(far_labels)):
            straddling[np.uint32(count)] = pixel
            count += labels[pixel] != far_labels[pixel]
        for pixel in straddling[:count]:
            one, other = labels[pixel], far_labels[pixel]
            value = min(values[pixel], far_values[pixel])
            if value == _FRAME:
                continue
            key = min(one, other) << 32 | max(one, other)
            place = np.uint32((key * _SCRAMBLE >> 40) & (size - 1))
            while (table[place]["key"] != key) & (table[place]["key"] != 0):
                place = np.uint32((place + 1) & (size - 1))
            slot = table[place]
            slot["lowest"] = min(slot["lowest"] if slot["key"] else value, value)
            slot["key"], slot["highest"] = key, max(slot["highest"], value)
    pairs, found = np.empty((size, 2), np.int32), 0
    highest, lowest = np.empty(size, np.float32), np.empty(size, np.float32)
    for slot in table:
        pairs[found, 0], pairs[found, 1] = slot["key"] >> 32, slot["key"] & 0xFFFFFFFF
        highest[found], lowest[found] = slot["highest"], slot["lowest"]
        found += slot["key"] != 0
    return pairs[:found], highest[:found], lowest[:found]
