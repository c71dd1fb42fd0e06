"""Look after a store. Each function takes its folder or its study file."""

from sleeplake.api.stores import AnyPath, open_store
from sleeplake.store import repair, upkeep


def compact(store: AnyPath) -> upkeep.Compaction:
    """Merge small files into large ones, as a new snapshot with the same rows."""
    return upkeep.compact_store(open_store(store))


def vacuum(
    store: AnyPath, *, keep: int = 1, keep_days: float = 0, dry_run: bool = False
) -> upkeep.Vacuuming:
    """Delete old snapshots, and the files that only they need.

    The newest `keep`, those of the last `keep_days` days and all tagged ones are kept.
    """
    return upkeep.vacuum_store(open_store(store), keep=keep, keep_days=keep_days, dry_run=dry_run)


def verify(store: AnyPath) -> repair.Verification:
    """Check every file against its checksum. The next ingestion rebuilds what is damaged."""
    return repair.verify(open_store(store))


def tag(store: AnyPath, name: str, *, as_of: int | str | None = None, remove: bool = False) -> int:
    """Name a snapshot (by default the current one) so that it is kept. Returns its number."""
    return upkeep.tag_snapshot(open_store(store), name, as_of, remove=remove)
