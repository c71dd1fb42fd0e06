"""`catalog.duckdb`: the current snapshot as views and macros, for tools without sleeplake."""

import json
import shutil
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb

from sleeplake.core.errors import StoreError
from sleeplake.sql.library import built_in
from sleeplake.store.database import OFFLINE, Database
from sleeplake.store.files import digest, replacing, write_json, writing_to
from sleeplake.store.folder import Store
from sleeplake.store.schema import tables
from sleeplake.store.snapshots import latest_snapshot, read_tags, snapshot_numbers

CATALOG = "catalog.duckdb"


def refresh_catalog(store: Store, *, wait: bool = True, force: bool = False) -> None:
    """Rewrite the catalog if the store has changed or moved since it was written."""
    if not force and _is_current(store):
        return
    from filelock import FileLock, Timeout

    # Readers renew a stale catalog too, so it has a brief lock of its own.
    lock = FileLock(store.root / "catalog.lock", timeout=-1 if wait else 0)
    with writing_to(store.root), suppress(Timeout), lock:
        stamp = _stamp(store)
        _write(store)
        write_json(store.folder("cache") / "catalog.json", stamp)


def _write(store: Store) -> None:
    scratch = store.folder("cache/catalog")
    for leftover in scratch.iterdir():
        leftover.unlink()
    # Built elsewhere: DuckDB is slow on network disks, and cannot write where a path holds a "?".
    with TemporaryDirectory(prefix="sleeplake-") as folder:
        built = Path(folder) / CATALOG
        _build(store, built)
        with replacing(store.root / CATALOG, scratch) as temporary:
            shutil.copyfile(built, temporary)
            # A log that another tool left belongs to the old file, and would corrupt the new one.
            (store.root / f"{CATALOG}.wal").unlink(missing_ok=True)


def _build(store: Store, path: Path) -> None:
    settings = {**OFFLINE, "threads": 1, "default_block_size": 16384}
    try:
        with duckdb.connect(path, config=settings) as connection:
            database = Database(store, latest_snapshot(store), connection)
            connection.begin()
            database.define_all()
            database.add_descriptions()
            connection.commit()
            connection.checkpoint()
    except duckdb.InterruptException:
        raise KeyboardInterrupt from None
    except duckdb.Error as error:
        raise StoreError(
            f"{store.root / CATALOG}: cannot be written ({error}). Check the free space in "
            f"{path.parent.parent} and run `sleeplake verify`. Published results are intact."
        ) from error


def _is_current(store: Store) -> bool:
    try:
        stamp = json.loads((store.root / "cache" / "catalog.json").read_bytes())
    except (OSError, ValueError):
        return False
    return stamp == _stamp(store) and (store.root / CATALOG).is_file()


def _stamp(store: Store) -> str:
    return digest([str(store.root), snapshot_numbers(store), read_tags(store), _definitions()])


@cache
def _definitions() -> str:
    queries = [(query.body, repr(query.parameters)) for query in built_in().queries]
    return digest([queries, repr(tables())])
