"""Join basins that are parts of one peak, by the rule of Stokes et al. 2023.

The weight of merging j into i is C − D = (a − bᵢ) − (mⱼ − a), where a is the highest value on their
shared border, bᵢ the lowest on the whole border of i, and mⱼ the highest in j.

Every border has two sides, 2·border and 2·border + 1, each `facing` one region and owned by the
other. A region's sides are a linked list, from its `first` through their `next`.
"""

import heapq

import numpy as np

from sleeplake.core.arrays import Ints, Records
from sleeplake.detectors.compiled import kernel
from sleeplake.detectors.dynamo.watershed import BACKGROUND, Basins

_NONE = -1
# `floor` is b and `summit` is m. During a join, `side_here` is the keeper's side that faces it.
_REGION = np.dtype(
    [("first", "i4"), ("owner", "i4"), ("side_here", "i4"), ("floor", "f4"), ("summit", "f4")],
    align=True,
)
_SIDE = np.dtype(
    [("next", "i4"), ("facing", "i4"), ("highest", "f4"), ("lowest", "f4")], align=True
)


@kernel
def merge_basins(basins: Basins, threshold: float) -> Ints:
    """For each basin, the label of its region once no pair's weight exceeds the threshold."""
    regions, sides = _graph(basins)
    # Every weight is covered by an entry of one of its two regions, checked when its turn comes.
    greatest = np.full(len(regions), -np.inf)
    for border in range(len(basins.pairs)):
        one, other = basins.pairs[border, 0], basins.pairs[border, 1]
        weight = max(_weights(regions[one], regions[other], basins.highest[border]))
        greatest[one] = max(greatest[one], weight)
    heap = [(-greatest[one], int(one)) for one in np.flatnonzero(greatest > threshold) if one]
    heapq.heapify(heap)
    while heap:
        promised, region = heapq.heappop(heap)
        if regions[region]["owner"] != region:
            continue
        weight, keeper, swallowed = _heaviest(regions, sides, region)
        if weight >= -promised:
            _join(regions, sides, keeper, swallowed)
            region, weight = keeper, _heaviest(regions, sides, keeper)[0]
        if weight > threshold:
            heapq.heappush(heap, (-weight, region))
    owners = regions["owner"].copy()
    for basin in range(len(owners)):
        while owners[owners[basin]] != owners[basin]:
            owners[basin] = owners[owners[basin]]
    return owners


@kernel
def _graph(basins: Basins) -> tuple[Records, Records]:
    regions, sides = np.empty(len(basins.summits), _REGION), np.empty(basins.pairs.size, _SIDE)
    for index, region in enumerate(regions):
        region["first"], region["owner"], region["side_here"] = _NONE, index, _NONE
        region["floor"], region["summit"] = np.inf, basins.summits[index]
    for index, side in enumerate(sides):
        border, end = index >> 1, index & 1
        region = regions[basins.pairs[border, end]]
        side["facing"], side["next"] = basins.pairs[border, 1 - end], region["first"]
        side["highest"], side["lowest"] = basins.highest[border], basins.lowest[border]
        region["first"], region["floor"] = index, min(region["floor"], side["lowest"])
    return regions, sides


@kernel
def _weights(one: np.void, other: np.void, highest: float) -> tuple[float, float]:
    """Of merging the other into the one, and the one into the other."""
    twice = 2.0 * highest
    return twice - one["floor"] - other["summit"], twice - other["floor"] - one["summit"]


@kernel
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


@kernel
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
    _tidy(regions, sides, keeper)


@kernel
def _touches_only(sides: Records, index: int, neighbour: int) -> bool:
    while index != _NONE and sides[index]["facing"] in (_NONE, neighbour):
        index = sides[index]["next"]
    return index == _NONE


@kernel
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
