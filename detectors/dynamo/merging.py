"""Join basins that are parts of one peak, by the rule of Stokes et al. 2023.

The weight of merging j into i is C − D = (a − bᵢ) − (mⱼ − a), where a is the highest value on their
shared border, bᵢ the lowest on the whole border of i, and mⱼ the highest in j.

Every border has two sides, 2·border and 2·border + 1, each `facing` one region and owned by the
other. A region's sides are a linked list, from its `first` through their `next`.
"""

import numpy as np

from sleeplake.core.arrays import Floats, Ints, Records
from sleeplake.detectors.compiled import lean_kernel, lean_step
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


def merge_basins(basins: Basins, threshold: float) -> Ints:
    """For each basin, the label of its region once no pair's weight exceeds the threshold."""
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
