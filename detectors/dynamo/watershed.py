"""Split an image into the basins of its maxima, and measure the borders between them."""

from typing import NamedTuple

import numpy as np

from sleeplake.core.arrays import Floats, Ints
from sleeplake.detectors.compiled import kernel

BACKGROUND = 0
_FRAME = -1.0
_NOBODY = np.iinfo(np.int32).max


class Basins(NamedTuple):
    """`labels` count from 1, with BACKGROUND where there is no power. `summits` are their maxima.

    Each border has a `pairs` row of two labels, and its `highest` and `lowest` value.
    """

    labels: Ints
    summits: Floats
    pairs: Ints
    highest: Floats
    lowest: Floats


def find_basins(image: Floats) -> Basins:
    """The watershed of the negated image, with 8-connectivity and without dividing lines.

    A flood from the maxima reaches each pixel from its highest neighbour, so following those
    upwards finds the same basins without sorting. The flood would draw its lines through the pixels
    that have a neighbour at least as high in another basin: their values are the border's.
    """
    framed = np.full((image.shape[0] + 2, image.shape[1] + 2), _FRAME, np.float32)
    np.maximum(image, 0, out=framed[1:-1, 1:-1])
    values, width = framed.ravel(), framed.shape[1]
    labels, summits = _follow_upwards(values, _highest_neighbours(values, width))
    borders = _borders(values, labels, width, len(summits))
    return Basins(labels.reshape(framed.shape)[1:-1, 1:-1], summits, *borders)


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
def _rivals(values: Floats, labels: Ints, width: int) -> tuple[Ints, Ints]:
    """The least and greatest other label among each pixel's neighbours that are at least as high."""
    count = len(values) - 2 * width - 2
    least, greatest = np.full(count, _NOBODY, np.int32), np.full(count, -1, np.int32)
    own_values, own_labels = values[width + 1 :], labels[width + 1 :]
    for row in range(3):
        near_values, near_labels = values[row * width :], labels[row * width :]
        for pixel in range(count):
            low, high, value = least[pixel], greatest[pixel], own_values[pixel]
            for step in range(3):
                label = near_labels[pixel + step]
                rival = (near_values[pixel + step] >= value) & (label != own_labels[pixel])
                low = min(low, label if rival else np.int32(_NOBODY))
                high = max(high, label if rival & (value >= 0) else np.int32(-1))
            least[pixel], greatest[pixel] = low, high
    return least, greatest


@kernel
def _contacts(values: Floats, labels: Ints, width: int) -> tuple[Ints, Ints]:
    """Each border pixel, with each other basin that it borders on. Some pairs come twice."""
    least, greatest = _rivals(values, labels, width)
    pixels, count = np.empty(len(least) + 1, np.uint32), 0
    for pixel in range(len(least)):
        pixels[count] = pixel
        count += greatest[pixel] >= 0
    where, others = np.empty(8 * count + 1, np.uint32), np.empty(8 * count + 1, np.int32)
    found = 0
    for pixel in pixels[:count]:
        centre, low, high = pixel + width + 1, least[pixel], greatest[pixel]
        where[found], others[found] = centre, high
        found += 1
        if low == high:
            continue
        for row in range(3):
            for near in range(pixel + row * width, pixel + row * width + 3):
                label = labels[near]
                where[found], others[found] = centre, label
                found += (
                    (values[near] >= values[centre]) & (label != labels[centre]) & (label < high)
                )
    return where[:found], others[:found]


@kernel
def _borders(values: Floats, labels: Ints, width: int, basins: int) -> tuple[Ints, Floats, Floats]:
    where, others = _contacts(values, labels, width)
    # Basins lie in a plane, so they have at most five borders each, and this table never fills.
    size = 1 << int(np.ceil(np.log2(8 * basins)))
    keys = np.zeros(size, np.int64)
    highest, lowest = np.zeros(size, np.float32), np.full(size, np.inf, np.float32)
    for contact in range(len(where)):
        one, other, value = labels[where[contact]], others[contact], values[where[contact]]
        key = min(one, other) << 32 | max(one, other)
        slot = (key * 0x2545F4914F6CDD1D >> 40) & (size - 1)
        while (keys[slot] != key) & (keys[slot] != 0):
            slot = (slot + 1) & (size - 1)
        keys[slot] = key
        highest[slot], lowest[slot] = max(highest[slot], value), min(lowest[slot], value)
    pairs, found = np.empty((size, 2), np.int32), 0
    for slot in range(size):
        pairs[found, 0], pairs[found, 1] = keys[slot] >> 32, keys[slot] & 0xFFFFFFFF
        highest[found], lowest[found] = highest[slot], lowest[slot]
        found += keys[slot] != 0
    return pairs[:found], highest[:found], lowest[:found]
