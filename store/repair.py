"""Find damaged and missing files, and put rebuilt results back where snapshots expect them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from sleeplake.core.errors import StoreError
from sleeplake.store.bundles import DamagedError, all_bundles, mark_damaged, read_bundle
from sleeplake.store.catalog import refresh_catalog
from sleeplake.store.compaction import write_pack
from sleeplake.store.folder import Store
from sleeplake.store.inventory import Inventory
from sleeplake.store.snapshots import read_snapshot, snapshot_numbers, snapshot_path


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
    faults: list[Fault] = []
    users: dict[str, list[int]] = {name: [] for name in all_bundles(store)}
    for number in snapshot_numbers(store):
        try:
            for entry in read_snapshot(store, number).entries:
                users.setdefault(entry.bundle, []).append(number)
        except StoreError:
            path = snapshot_path(store, number)
            faults.append(Fault(f"snapshots/{path.name} is damaged, and is set aside", [number]))
            with suppress(OSError):
                path.rename(path.with_suffix(".json.damaged"))
    files = 0
    for name, numbers in sorted(users.items()):
        try:
            bundle = read_bundle(store, name)
            files += len(bundle.files)
            found = bundle.faults(store, thorough=True)
        except DamagedError as error:
            found = [error.fault]
        except OSError as error:
            found = [f"{name} cannot be read ({error.strerror})"]
        faults += [Fault(message, numbers) for message in found]
        with suppress(OSError):
            mark_damaged(store, name, bool(found))
    if not faults:
        with suppress(StoreError):
            refresh_catalog(store, force=True)
    return Verification(files, faults)


def rebuild_packs(inventory: Inventory) -> None:
    """Write damaged packs anew, where all their results are at hand, to mend old snapshots too."""
    store = inventory.store
    broken = [f"packs/{name}" for name in store.names_in("packs")]
    broken = [name for name in broken if inventory.bundle(name) is None]
    fresh = Inventory(store)
    for name in broken:
        with suppress(DamagedError):
            wanted = [member.result for member in read_bundle(store, name).members]
            found = [stored for result in wanted if (stored := fresh.find(result))]
            if [stored.result for stored in found] == wanted:
                inventory.add(write_pack(fresh, found))
