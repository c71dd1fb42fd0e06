"""Bring a store of an earlier format up to the current one. Reading a store needs no upgrade."""

from collections.abc import Callable, Mapping

from sleeplake.store.files import write_json, writing_to
from sleeplake.store.folder import FORMAT_VERSION, Store

# What has to be rewritten to leave each format. A step may be killed and run again, and until the
# version is raised after it the store must still read as the older format.
#
# Format 2 only adds optional fields and columns, so every file of format 1 stays as it is. Its
# version keeps out sleeplake 0.1.0, which would take those fields for damage.
_STEPS: Mapping[int, tuple[Callable[[Store], None], ...]] = {1: ()}


def upgrade(store: Store) -> list[str]:
    """Call it, holding the lock, before anything is written. Returns a note if it did something."""
    found = store.format_version()
    with writing_to(store.root):
        for version in range(found, FORMAT_VERSION):
            for step in _STEPS[version]:
                step(store)
            write_json(store.root / "format.json", {"format_version": version + 1}, store.scratch)
    if found == FORMAT_VERSION:
        return []
    return [
        f"The store was upgraded from format {found} to {FORMAT_VERSION}. Its results are "
        "unchanged, but earlier releases of sleeplake can no longer open it."
    ]
