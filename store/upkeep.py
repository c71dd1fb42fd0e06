"""Compact a store, tag its snapshots, and delete what none of them needs."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

from sleeplake.core.errors import StoreError
from sleeplake.store.bundles import all_bundles, mark_damaged, marked_damaged
from sleeplake.store.catalog import refresh_catalog
from sleeplake.store.compaction import compact
from sleeplake.store.files import sync, writing_to
from sleeplake.store.folder import Store
from sleeplake.store.inventory import Inventory
from sleeplake.store.migrations import upgrade
from sleeplake.store.snapshots import (
    add_tag,
    find_snapshot,
    latest_snapshot,
    lost_tags,
    newest_is_set_aside,
    read_snapshot,
    read_tags,
    remove_tag,
    snapshot_numbers,
    snapshot_path,
    write_snapshot,
)


@dataclass(frozen=True)
class Compaction:
    snapshot: int
    published: bool
    files_before: int
    files_after: int
    """The Parquet files that the current snapshot reads."""


@dataclass(frozen=True)
class Vacuuming:
    removed: Sequence[int]
    kept: Sequence[int]
    """Snapshots."""
    freed_bytes: int


def compact_store(store: Store) -> Compaction:
    with store.locked():
        before = after = latest_snapshot(store)
        inventory = Inventory(store)
        _require_sound(inventory)
        upgrade(store)
        results = inventory.entries(compact(inventory, inventory.contents(before), "full"))
        if results != before.results:
            after = write_snapshot(store, replace(before, action="compact", results=results))
        refresh_catalog(store)
    counts = (sum(len(entry.tables) for entry in each.entries) for each in (before, after))
    return Compaction(after.number, after is not before, *counts)


def vacuum_store(store: Store, *, keep: int, keep_days: float, dry_run: bool) -> Vacuuming:
    if keep < 1:
        raise StoreError("The current snapshot is always kept: give --keep 1 or more.")
    if dry_run:
        return _vacuum(store, keep, keep_days, delete=False)
    with store.locked(), writing_to(store.root):
        done = _vacuum(store, keep, keep_days, delete=True)
        upgrade(store)  # last, since a full disk has room for it only now
        return done


def _vacuum(store: Store, keep: int, keep_days: float, *, delete: bool) -> Vacuuming:
    numbers = snapshot_numbers(store)
    # What would be deleted may hold the only sound copy.
    _require_sound(Inventory(store))
    for tag, number in lost_tags(store).items():
        raise StoreError(
            f'{store.root}: snapshot {number}, tagged "{tag}", is gone, so it is unknown what it '
            "needs. Restore its file from a backup, or give it up with `sleeplake tag --remove`."
        )
    named = {*numbers[-keep:], *read_tags(store).values()}
    oldest = (datetime.now(UTC) - timedelta(days=keep_days)).replace(tzinfo=None).isoformat()
    needed: set[str] = set()
    kept = []
    for number in numbers:
        if number in named or (keep_days and read_snapshot(store, number).created_at >= oldest):
            kept.append(number)
            needed.update(entry.bundle for entry in read_snapshot(store, number).entries)
    removed = [number for number in numbers if number not in kept]
    unused = [name for name in all_bundles(store) if name not in needed]
    freed = sum(path.stat().st_size for name in unused for path in (store.root / name).glob("*"))
    if delete:
        # Snapshots go first, so that a crash leaves none that lacks its files.
        for number in removed:
            snapshot_path(store, number).unlink()
        sync(store.folder("snapshots"))
        if numbers:
            with suppress(StoreError):  # on a full disk there is room for it only afterwards
                refresh_catalog(store)
        for name in unused:
            doomed = store.scratch / name.replace("/", "+")
            (store.root / name).rename(doomed)
            shutil.rmtree(doomed, ignore_errors=True)
        for name in marked_damaged(store) - needed:
            mark_damaged(store, name, False)
        if numbers:
            refresh_catalog(store)
    return Vacuuming(removed, kept, freed)


def _require_sound(inventory: Inventory) -> None:
    store = inventory.store
    if newest_is_set_aside(store):
        raise StoreError(
            f"{store.root}: the newest snapshot is damaged, so it is unknown what is needed. "
            "Run `sleeplake ingest` first."
        )
    inventory.require_whole(latest_snapshot(store))


def tag_snapshot(store: Store, tag: str, as_of: int | str | None, *, remove: bool) -> int:
    with store.locked():
        if remove:
            number = remove_tag(store, tag)
        else:
            number = find_snapshot(store, as_of).number
            if number == 0:
                raise StoreError(f"{store.root}: there is no snapshot yet. Run `sleeplake ingest`.")
            add_tag(store, tag, number)
        upgrade(store)
        refresh_catalog(store)
    return number
