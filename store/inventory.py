"""What a store holds: the results of a snapshot, and every other result that could be reused."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

from sleeplake.store.bundles import (
    Bundle,
    DamagedError,
    Result,
    Stored,
    marked_damaged,
    read_bundle,
)
from sleeplake.store.folder import Store
from sleeplake.store.snapshots import Entry, Snapshot

Contents = dict[str, dict[str, Stored]]
"""Results by analysis, then recording."""


class Inventory:
    """Bundles that are marked as damaged, or whose files have the wrong size, are passed over."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._bundles: dict[str, Bundle | None] = dict.fromkeys(marked_damaged(store))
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
            try:
                bundle = read_bundle(self.store, name)
                self._bundles[name] = None if bundle.faults(self.store, thorough=False) else bundle
            except DamagedError:
                self._bundles[name] = None
        return self._bundles[name]

    def contents(self, snapshot: Snapshot) -> Contents:
        return {
            analysis: {stored.result.recording_id: stored for stored in self._shown(entries)}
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

    def entry(self, name: str, shown: Iterable[Stored] = ()) -> Entry:
        bundle = self.bundle(name)
        assert bundle is not None
        held = {member.result.recording_id for member in bundle.members}
        hidden = held - {stored.result.recording_id for stored in shown}
        return Entry(name, {t: file.columns for t, file in bundle.files.items()}, sorted(hidden))

    def find(self, result: Result) -> Stored | None:
        """This result if it was ever computed: under its own names if possible, else any."""
        other = None
        for stored in self._with_key(result.key):
            if stored.result == result:
                return stored
            if other is None and not self.fault(stored.bundle):
                other = stored
        return other

    def _with_key(self, key: str) -> Iterator[Stored]:
        yield from (stored for stored in self._packed.get(key, ()) if self.bundle(stored.bundle))
        folder = f"results/{key[:2]}"
        if folder not in self._listings:
            self._listings[folder] = self.store.names_in(folder)
        for name in self._listings[folder]:
            if name.startswith(key) and (bundle := self.bundle(f"{folder}/{name}")):
                yield from bundle.members

    @cached_property
    def _packed(self) -> Mapping[str, list[Stored]]:
        packs = filter(
            None, (self.bundle(f"packs/{name}") for name in self.store.names_in("packs"))
        )
        packed = defaultdict(list)
        for pack in sorted(packs, key=lambda pack: -len(pack.members)):
            for stored in pack.members:
                packed[stored.result.key].append(stored)
        return packed

    def _shown(self, entries: Iterable[Entry]) -> Iterator[Stored]:
        for entry in entries:
            if bundle := self.bundle(entry.bundle):
                hidden = set(entry.hidden)
                yield from (m for m in bundle.members if m.result.recording_id not in hidden)


def by_bundle(results: Mapping[str, Stored]) -> dict[str, list[Stored]]:
    """One analysis's results by the bundle that holds them, in order of recording."""
    groups = defaultdict(list)
    for recording_id in sorted(results):
        groups[results[recording_id].bundle].append(results[recording_id])
    return groups
