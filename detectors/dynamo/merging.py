"""Join basins that are parts of one peak, by the rule of Stokes et al. 2023.

The weight of merging j into i is C − D = (a − bᵢ) − (mⱼ − a), where a is the highest value on their
shared border, bᵢ the lowest on the whole border of i, and mⱼ the highest in j.

Every border has two sides, numbered 2·border and 2·border + 1. `facing[side]` is the region seen
from that side, and a region's sides are a linked list: `first[region]`, then `following[side]`.
"""

import heapq
from typing import NamedTuple

import numpy as np

from sleeplake.core.arrays import Floats, Ints
from sleeplake.detectors.compiled import kernel
from sleeplake.detectors.dynamo.watershed import BACKGROUND, Basins

_NONE = -1


class _Graph(NamedTuple):
    first: Ints
    following: Ints
    facing: Ints
    highest: Floats
    lowest: Floats
    summits: Floats
    floors: Floats
    owners: Ints


def merge_basins(basins: Basins, threshold: float) -> Ints:
    """For each basin, the label of its region once no pair's weight exceeds the threshold."""
    count = len(basins.summits)
    graph = _Graph(
        first=np.full(count, _NONE, np.int32),
        following=np.empty(basins.pairs.size, np.int32),
        facing=basins.pairs.flatten(),
        highest=basins.highest.copy(),
        lowest=basins.lowest.copy(),
        summits=basins.summits.copy(),
        floors=np.full(count, np.inf, np.float32),
        owners=np.arange(count, dtype=np.int32),
    )
    _link(graph)
    _merge_heaviest_first(graph, threshold)
    return graph.owners


@kernel
def _link(graph: _Graph) -> None:
    for side in range(len(graph.facing)):
        region = graph.facing[side ^ 1]
        graph.following[side], graph.first[region] = graph.first[region], side
        graph.floors[region] = min(graph.floors[region], graph.lowest[side >> 1])


@kernel
def _merge_heaviest_first(graph: _Graph, threshold: float) -> None:
    """The heap holds a region's heaviest weight, which is checked again when its turn comes."""
    owners = graph.owners
    heap = [(0.0, 0)][:0]
    for region in range(1, len(owners)):
        # No weight exceeds the region's summit less the lowest possible floor, which is 0.
        if graph.summits[region] > threshold:
            weight = _heaviest(graph, region)[0]
            if weight > threshold:
                heap.append((-weight, region))
    heapq.heapify(heap)
    side_towards = np.full(len(owners), _NONE, np.int32)
    while heap:
        promised, region = heapq.heappop(heap)
        if owners[region] != region:
            continue
        weight, keeper, swallowed = _heaviest(graph, region)
        if weight >= -promised:
            _join(graph, keeper, swallowed, side_towards)
            region, weight = keeper, _heaviest(graph, keeper)[0]
        if weight > threshold:
            heapq.heappush(heap, (-weight, region))
    for basin in range(len(owners)):
        while owners[owners[basin]] != owners[basin]:
            owners[basin] = owners[owners[basin]]


@kernel
def _heaviest(graph: _Graph, region: int) -> tuple[float, int, int]:
    """The region's greatest weight, and who would keep and who be swallowed."""
    best, keeper, swallowed = -np.inf, region, region
    side = graph.first[region]
    while side != _NONE:
        other = graph.facing[side]
        if other > BACKGROUND:
            twice = 2.0 * graph.highest[side >> 1]
            inward = twice - graph.floors[region] - graph.summits[other]
            outward = twice - graph.floors[other] - graph.summits[region]
            if max(inward, outward) > best:
                best = max(inward, outward)
                keeper, swallowed = (region, other) if inward >= outward else (other, region)
        side = graph.following[side]
    return best, keeper, swallowed


@kernel
def _join(graph: _Graph, keeper: int, swallowed: int, side_towards: Ints) -> None:
    """Hand the swallowed region's borders to the keeper. A side that is gone faces `_NONE`."""
    first, following, facing = graph.first, graph.following, graph.facing
    side = first[keeper]
    while side != _NONE:
        if facing[side] != _NONE:
            side_towards[facing[side]] = side
        side = following[side]

    side = first[swallowed]
    while side != _NONE:
        other, after = facing[side], following[side]
        if other == keeper:
            facing[side] = facing[side ^ 1] = _NONE
        elif other != _NONE:
            kept = side_towards[other]
            if kept == _NONE:
                kept, facing[side ^ 1] = side, keeper
                following[side], first[keeper] = first[keeper], side
            else:
                graph.highest[kept >> 1] = max(graph.highest[kept >> 1], graph.highest[side >> 1])
                graph.lowest[kept >> 1] = min(graph.lowest[kept >> 1], graph.lowest[side >> 1])
                facing[side] = facing[side ^ 1] = _NONE
            if other != BACKGROUND and _touches_only(graph, other, keeper):
                # MATLAB's rule: an enclosed neighbour of the swallowed region goes with it.
                graph.owners[other], side_towards[other] = keeper, _NONE
                graph.summits[keeper] = max(graph.summits[keeper], graph.summits[other])
                facing[kept] = facing[kept ^ 1] = _NONE
        side = after

    graph.owners[swallowed], side_towards[swallowed] = keeper, _NONE
    graph.summits[keeper] = max(graph.summits[keeper], graph.summits[swallowed])
    _tidy(graph, keeper, side_towards)


@kernel
def _touches_only(graph: _Graph, region: int, neighbour: int) -> bool:
    side = graph.first[region]
    while side != _NONE and (graph.facing[side] == _NONE or graph.facing[side] == neighbour):
        side = graph.following[side]
    return bool(side == _NONE)


@kernel
def _tidy(graph: _Graph, region: int, side_towards: Ints) -> None:
    """Unlink the sides that are gone, find the new floor, and clear `side_towards`."""
    side, graph.first[region] = graph.first[region], _NONE
    floor = np.float32(np.inf)
    while side != _NONE:
        after = graph.following[side]
        if graph.facing[side] != _NONE:
            graph.following[side], graph.first[region] = graph.first[region], side
            floor = min(floor, graph.lowest[side >> 1])
            side_towards[graph.facing[side]] = _NONE
        side = after
    graph.floors[region] = floor
