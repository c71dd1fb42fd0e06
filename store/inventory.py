"""What a store holds: the results of a snapshot, and every other result that could be reused."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from sleeplake.store.bundles import (
    NIGHT,
    Bundle,
    DamagedError,
    ResultKey,
    StoredResult,
    marked_damaged,
    read_bundle,
)
from sleeplake.store.folder import Store
from sleeplake.store.snapshots import Entry, Snapshot, latest_snapshot

Contents = dict[str, dict[str, StoredResult]]
"""Results by analysis, then recording."""


class Inventory:
    """Bundles that are marked as damaged, or whose files have the wrong size, are passed over."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._bundles: dict[str, Bundle | None] = {}
        self._faults: dict[str, str | None] = {}
        self._listings: dict[str, list[str]] = {}

    def add(self, bundle: Bundle) -> None:
        self._bundles[bundle.name] = bundle
        self._faults[bundle.name] = None

    def fault(self, name: str) -> str | None:
        """By content. Damage that was copied would get a fresh checksum, and never be found."""
        if name not in self._faults:
            bundle = self.bundle(name)
            faults = bundle.faults(self.store, thorough=True) if bundle else [f"{name} is damaged"]
            self._faults[name] = faults[0] if faults else None
        return self._faults[name]

    def bundle(self, name: str) -> Bundle | None:
        if name not in self._bundles:
            self._bundles[name] = None if name in self._marked else self._read(name)
        return self._bundles[name]

    def contents(self, snapshot: Snapshot) -> Contents:
        return {
            analysis: {stored.key.recording_id: stored for stored in self._shown(entries)}
            for analysis, entries in snapshot.results.items()
        }

    def broken(self, snapshot: Snapshot) -> list[Entry]:
        """The entries whose results `contents` leaves out."""
        return [entry for entry in snapshot.entries if self.bundle(entry.bundle) is None]

    def require_whole(self, snapshot: Snapshot) -> None:
        for entry in self.broken(snapshot):
            raise DamagedError(self.store, f"{entry.bundle} is damaged or missing")

    def entries(self, contents: Contents) -> dict[str, list[Entry]]:
        """The inverse of `contents`."""
        return {
            analysis: [self.entry(name, shown) for name, shown in by_bundle(results).items()]
            for analysis, results in sorted(contents.items())
            if results
        }

    def entry(self, name: str, shown: Iterable[StoredResult] = ()) -> Entry:
        bundle = self.bundle(name)
        assert bundle is not None
        held = {member.key.recording_id for member in bundle.members}
        hidden = held - {stored.key.recording_id for stored in shown}
        return Entry(name, {t: file.columns for t, file in bundle.files.items()}, sorted(hidden))

    def find(self, key: ResultKey) -> StoredResult | None:
        """This result if it was ever computed: under its own names if possible, else any."""
        other = None
        for stored in self._with_digest(key.digest):
            if stored.key == key:
                return stored
            if other is None and not self.fault(stored.bundle):
                other = stored
        return other

    @cached_property
    def _marked(self) -> set[str]:
        return marked_damaged(self.store)

    def _read(self, name: str) -> Bundle | None:
        try:
            bundle = read_bundle(self.store, name)
        except DamagedError:
            return None
        return None if bundle.faults(self.store, thorough=False) else bundle

    def _with_digest(self, digest: str) -> Iterator[StoredResult]:
        yield from (stored for stored in self._packed.get(digest, ()) if self.bundle(stored.bundle))
        folder = f"results/{digest[:2]}"
        if folder not in self._listings:
            self._listings[folder] = self.store.names_in(folder)
        for name in self._listings[folder]:
            if name.startswith(digest) and (bundle := self.bundle(f"{folder}/{name}")):
                yield from bundle.members

    @cached_property
    def _packed(self) -> Mapping[str, list[StoredResult]]:
        packs = filter(
            None, (self.bundle(f"packs/{name}") for name in self.store.names_in("packs"))
        )
        packed = defaultdict(list)
        for pack in sorted(packs, key=lambda pack: -len(pack.members)):
            for stored in pack.members:
                packed[stored.key.digest].append(stored)
        return packed

    def _shown(self, entries: Iterable[Entry]) -> Iterator[StoredResult]:
        for entry in entries:
            if bundle := self.bundle(entry.bundle):
                hidden = set(entry.hidden)
                yield from (m for m in bundle.members if m.key.recording_id not in hidden)


@dataclass(frozen=True)
class StoreState:
    """A store as a run finds it: its current snapshot, and that snapshot's sound results."""

    store: Store
    inventory: Inventory
    snapshot: Snapshot
    contents: Contents

    @classmethod
    def read(cls, store: Store) -> "StoreState":
        inventory, snapshot = Inventory(store), latest_snapshot(store)
        return cls(store, inventory, snapshot, inventory.contents(snapshot))

    def shown(self, analysis: str, recording_id: str) -> StoredResult | None:
        return self.contents.get(analysis, {}).get(recording_id)

    def has(self, recording_id: str) -> bool:
        return self.shown(NIGHT, recording_id) is not None


def by_bundle(results: Mapping[str, StoredResult]) -> dict[str, list[StoredResult]]:
    """One analysis's results by the bundle that holds them, in order of recording."""
    groups = defaultdict(list)
    for recording_id in sorted(results):
        groups[results[recording_id].bundle].append(results[recording_id])
    return groups
