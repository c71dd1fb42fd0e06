"""Find damaged and missing files, and put rebuilt results back where snapshots expect them."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass

from sleeplake.core.errors import StoreError
from sleeplake.store.bundles import DamagedError, all_bundles, mark_damaged, read_bundle
from sleeplake.store.catalog import refresh_catalog
from sleeplake.store.compaction import write_pack
from sleeplake.store.folder import Store
from sleeplake.store.inventory import Contents, Inventory
from sleeplake.store.snapshots import (
    DamagedSnapshotError,
    Snapshot,
    lost_tags,
    newest_is_set_aside,
    read_snapshot,
    snapshot_numbers,
    snapshot_path,
)


@dataclass(frozen=True)
class Fault:
    message: str
    snapshots: Sequence[int]
    """The snapshots that need the file."""


@dataclass(frozen=True)
class Verification:
    files: int
    """How many were read and compared with their checksums."""
    faults: Sequence[Fault]


def verify(store: Store) -> Verification:
    """Damaged bundles are marked, if the store can be written to, for `ingest` to rebuild."""
    users, faults = _check_snapshots(store)
    files = 0
    for name, numbers in sorted(users.items()):
        try:
            bundle = read_bundle(store, name)
            files += len(bundle.files)
            found = bundle.faults(store, thorough=True)
        except DamagedError as error:
            found = [error.fault]
        except PermissionError as error:
            faults.append(Fault(f"{name} may not be read by you ({error.strerror})", numbers))
            continue
        except OSError as error:
            found = [f"{name} cannot be read ({error.strerror})"]
        if found and _was_vacuumed(store, name, numbers):
            continue
        faults += [Fault(message, numbers) for message in found]
        with suppress(OSError):
            mark_damaged(store, name, bool(found))
    if not faults:
        with suppress(StoreError):
            refresh_catalog(store, force=True)
    return Verification(files, faults)


def _check_snapshots(store: Store) -> tuple[dict[str, list[int]], list[Fault]]:
    """Every bundle with the snapshots that need it, and the snapshots' own faults."""
    users: dict[str, list[int]] = {name: [] for name in all_bundles(store)}
    faults = [
        Fault(f'the snapshot tagged "{tag}" is gone: restore its file from a backup', [number])
        for tag, number in lost_tags(store).items()
    ]
    if newest_is_set_aside(store):
        faults.append(Fault("the newest snapshot was damaged, so an earlier one is shown", []))
    for number in snapshot_numbers(store):
        path = snapshot_path(store, number)
        try:
            for entry in read_snapshot(store, number).entries:
                users.setdefault(entry.bundle, []).append(number)
        except DamagedSnapshotError:
            faults.append(Fault(f"snapshots/{path.name} is damaged, and is set aside", [number]))
            with suppress(OSError):
                path.rename(path.with_suffix(".json.damaged"))
        except StoreError as error:
            if path.exists():
                faults.append(Fault(str(error), [number]))
    return users, faults


def _was_vacuumed(store: Store, name: str, snapshots: Sequence[int]) -> bool:
    """`verify` takes no lock, so `vacuum` may run meanwhile."""
    return not (store.root / name).exists() and set(snapshots).isdisjoint(snapshot_numbers(store))


def salvage(
    inventory: Inventory, snapshot: Snapshot, contents: Contents, recordings: Collection[str]
) -> list[tuple[str, str]]:
    """Fill the gaps that damage has left in a snapshot's `contents`, from other copies.

    Returns the analysis and recording of each gap that remains. Where it is unknown what a bundle
    held, that is any of `recordings`.
    """
    expected: set[tuple[str, str]] = set()
    for name, entries in snapshot.results.items():
        for entry in (entry for entry in entries if inventory.bundle(entry.bundle) is None):
            try:
                members = read_bundle(inventory.store, entry.bundle).members
            except DamagedError:
                expected.update((name, recording_id) for recording_id in recordings)
                continue
            for key in (m.key for m in members if m.key.recording_id not in entry.hidden):
                expected.add((name, key.recording_id))
                if (copy := inventory.find(key)) and copy.key == key:
                    contents[name][key.recording_id] = copy
    return sorted((name, each) for name, each in expected if each not in contents[name])


def rebuild_packs(inventory: Inventory) -> None:
    """Write damaged packs anew where all their results are at hand, to repair old snapshots."""
    store = inventory.store
    broken = [f"packs/{name}" for name in store.names_in("packs")]
    broken = [name for name in broken if inventory.bundle(name) is None]
    fresh = Inventory(store)
    for name in broken:
        with suppress(DamagedError):
            wanted = [member.key for member in read_bundle(store, name).members]
            found = [stored for key in wanted if (stored := fresh.find(key))]
            if [stored.key for stored in found] == wanted:
                inventory.add(write_pack(fresh, found))
