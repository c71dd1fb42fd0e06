"""Merge many small bundles into a few sorted packs, which queries read several times faster."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Literal

from sleeplake.store.bundles import Bundle, DamagedError, StoredResult, mark_damaged
from sleeplake.store.files import digest, writing_to
from sleeplake.store.inventory import Contents, Inventory, by_bundle
from sleeplake.store.reader import ResultReader
from sleeplake.store.writer import BundleWriter

Effort = Literal["light", "normal", "full"]

_PACK_RESULTS = 1000
# Bundles are merged with others of their own size class (under 16 results, or under 256), so a
# store that grows by a night at a time rewrites each row twice, however large it gets.
_CLASS_STEP = 16
_LARGE = _CLASS_STEP**2
_MOST_HIDDEN = 0.25


def compact(inventory: Inventory, contents: Contents, effort: Effort, threads: int = 1) -> Contents:
    """The same results, some of them in new packs. Nothing is deleted.

    `light` waits for enough to fill a large pack, `normal` merges what is worthwhile, and `full`
    whatever can be merged.
    """
    compacted = {analysis: dict(results) for analysis, results in contents.items()}
    parts = [
        part
        for results in contents.values()
        for part in _even_parts(_choose(inventory, by_bundle(results), effort))
    ]
    for pack in _write_packs(inventory, parts, threads):
        for stored in pack.members:
            compacted[stored.key.analysis][stored.key.recording_id] = stored
    return compacted


def _write_packs(
    inventory: Inventory, parts: list[list[StoredResult]], threads: int
) -> list[Bundle]:
    if threads == 1:
        return [write_pack(inventory, part) for part in parts]
    # One pack often has most of the rows, so its encoding is shared out as well.
    with ThreadPoolExecutor(threads) as encoders, ThreadPoolExecutor(threads) as packers:
        return list(packers.map(lambda part: write_pack(inventory, part, encoders), parts))


def _even_parts(chosen: list[StoredResult]) -> Iterator[list[StoredResult]]:
    chosen = sorted(chosen, key=lambda stored: stored.key.recording_id)
    count = math.ceil(len(chosen) / _PACK_RESULTS)
    for index in range(count):
        yield chosen[index * len(chosen) // count : (index + 1) * len(chosen) // count]


def _choose(
    inventory: Inventory, groups: Mapping[str, list[StoredResult]], effort: Effort
) -> list[StoredResult]:
    def hidden_share(name: str) -> float:
        bundle = inventory.bundle(name)
        assert bundle is not None
        return 1 - len(groups[name]) / len(bundle.members)

    if effort == "full":
        names = [n for n in groups if len(groups[n]) < _PACK_RESULTS / 2 or hidden_share(n) > 0]
        if len(names) == 1 and hidden_share(names[0]) == 0:
            names = []
    else:
        classes = defaultdict(list)
        for name, shown in groups.items():
            if len(shown) < _LARGE:
                classes[len(shown) >= _CLASS_STEP].append(name)
        least = _LARGE if effort == "light" else _CLASS_STEP
        names = [name for peers in classes.values() if len(peers) >= least for name in peers]
        if effort == "normal":
            names += [n for n in groups if hidden_share(n) > _MOST_HIDDEN and n not in names]
    return [stored for name in names for stored in groups[name]]


def write_pack(
    inventory: Inventory, members: Sequence[StoredResult], pool: Executor | None = None
) -> Bundle:
    """A pack is named after its results, so a damaged one can be made again under its name."""
    name = f"packs/{digest([stored.key.bundle_name for stored in members])}"
    if existing := inventory.bundle(name):
        return existing
    for source in {stored.bundle for stored in members}:
        if fault := inventory.fault(source):
            with writing_to(inventory.store.root):
                mark_damaged(inventory.store, source)
            raise DamagedError(inventory.store, fault)
    reader = ResultReader(inventory.store)
    with BundleWriter(inventory.store, name, pool) as writer:
        for stored in members:
            writer.begin(stored.key)
            writer.add_all(reader.tables(stored))
        pack = writer.commit()
    inventory.add(pack)
    return pack
