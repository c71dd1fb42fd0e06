"""What differs between two snapshots."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

from sleeplake.store.bundles import NIGHT, why_different
from sleeplake.store.inventory import Contents, Inventory
from sleeplake.store.snapshots import Definition, Snapshot


@dataclass(frozen=True)
class Change:
    kind: str
    """analysis, recording, result, query, subjects, or findings."""
    change: str
    """added, removed or changed."""
    analysis: str | None = None
    recording_id: str | None = None
    detail: str | None = None


def changes(inventory: Inventory, old: Snapshot, new: Snapshot) -> Iterator[Change]:
    """A result is listed only if neither its recording nor its analysis explains it."""
    before, after = _contents(inventory, old), _contents(inventory, new)
    explained = set()
    for name in sorted({*old.analyses, *new.analyses}):
        was, now = old.analyses.get(name), new.analyses.get(name)
        if was is None or now is None:
            yield Change("analysis", _change(was, now), name)
        elif was.signature != now.signature:
            yield Change("analysis", "changed", name, detail=_difference(was, now))
        else:
            continue
        explained.add(name)
    recordings: set[str] = set()
    for name in sorted({*before, *after} - explained, key=lambda name: (name != NIGHT, name)):
        older, newer = before.get(name, {}), after.get(name, {})
        for recording_id in sorted({*older, *newer} - recordings):
            first, second = (
                s.key if (s := each.get(recording_id)) else None for each in (older, newer)
            )
            if first != second:
                why = why_different(first, second) if first and second else None
                if name.startswith("@"):
                    recordings.add(recording_id)
                    yield Change("recording", _change(first, second), None, recording_id, why)
                else:
                    yield Change("result", _change(first, second), name, recording_id, why)
    for path in sorted({*old.queries, *new.queries}):
        if old.queries.get(path) != new.queries.get(path):
            yield Change(
                "query", _change(old.queries.get(path), new.queries.get(path)), detail=path
            )
    for table in ("subjects", "findings"):
        if _checksum(inventory, old, table) != _checksum(inventory, new, table):
            yield Change(table, "changed")


def _contents(inventory: Inventory, snapshot: Snapshot) -> Contents:
    inventory.require_whole(snapshot)
    return inventory.contents(snapshot)


def _change(old: object, new: object) -> str:
    return "added" if old is None else "removed" if new is None else "changed"


def _difference(old: Definition, new: Definition) -> str:
    was, now = (
        {"detector": d.detector, "detector_version": d.detector_version, **d.parameters}
        for d in (old, new)
    )
    differing = [
        f"{key}: {json.dumps(was.get(key))} -> {json.dumps(now.get(key))}"
        for key in {**now, **was}
        if was.get(key) != now.get(key)
    ]
    return ", ".join(differing) or "what it builds on changed"


def _checksum(inventory: Inventory, snapshot: Snapshot, table: str) -> str | None:
    bundle = snapshot.cohort and inventory.bundle(snapshot.cohort.bundle)
    return bundle.files[table].sha256 if bundle else None
