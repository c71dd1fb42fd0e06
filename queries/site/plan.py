"""Which pages must be drawn, and which have outlived their recordings."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

from sleeplake import sql
from sleeplake.core.errors import QueryError, suggest
from sleeplake.queries import figures
from sleeplake.queries.lake import Lake
from sleeplake.queries.output import Destinations
from sleeplake.queries.site import files
from sleeplake.store.files import digest
from sleeplake.store.inventory import Inventory

# What a page shows that no result's key covers. Failed recordings are only in `findings`.
_LOOSE_ROWS = (
    "SELECT recording_id, found::VARCHAR FROM findings AS found ORDER BY ALL",
    """SELECT recording_id, person::VARCHAR
    FROM recordings LEFT JOIN subjects AS person USING (subject)""",
)


@dataclass(frozen=True)
class Plan:
    to_draw: dict[str, str]
    """The key of each page, by recording."""
    unchanged: int
    to_remove: list[Path]


def plan_site(lake: Lake, folder: Path, channels: Sequence[str]) -> Plan:
    """Refuses, before anything is written, a site that would replace somebody's file."""
    _check_folder(lake, folder)
    _check_channels(lake, channels)
    keys = _page_keys(lake, channels)
    paths = {name: folder / files.page_name(name) for name in keys}
    signals = dict(lake.sql("SELECT recording_id, signal_path FROM sources").iter_rows())

    def is_current(name: str) -> bool:
        stamp = files.read_stamp(paths[name])
        if stamp is None or stamp.key != keys[name]:
            return False
        return not (stamp.lacks_signal and (lake.path / signals[name]).exists())

    to_draw = {name: key for name, key in keys.items() if not is_current(name)}
    for path in (folder / files.INDEX, *(paths[name] for name in to_draw)):
        files.require_replaceable(path)
    others = set((folder / files.NIGHTS).glob("*.html")) - set(paths.values())
    return Plan(to_draw, len(keys) - len(to_draw), sorted(filter(files.is_ours, others)))


def _check_folder(lake: Lake, folder: Path) -> None:
    for path in (folder, folder / files.NIGHTS):
        if path.exists() and not path.is_dir():
            raise QueryError(
                f"{path}: this is a file, where the site needs a folder. Name another."
            )
        Destinations(lake._session).require_free(path)


def _check_channels(lake: Lake, channels: Sequence[str]) -> None:
    known = lake.sql("SELECT channel FROM channels UNION SELECT channel FROM results ORDER BY ALL")
    for name in channels:
        if name not in known["channel"]:
            raise QueryError(f'There is no channel "{name}". {suggest(name, known["channel"])}')


def _page_keys(lake: Lake, channels: Sequence[str]) -> dict[str, str]:
    """Nothing about other nights goes into a page, so new nights redraw no old ones."""
    store, snapshot = lake._session.store, lake._session.snapshot
    parts = defaultdict(list)
    for analysis, results in sorted(Inventory(store).contents(snapshot).items()):
        definition = snapshot.analyses.get(analysis)
        for name, stored in results.items():
            parts[name].append([analysis, stored.result.key, definition and definition.signature])
    for query in _LOOSE_ROWS:
        for name, row in lake.sql(query).iter_rows():
            parts[name].append(row)
    common = [_code_digest(), list(channels)]
    return {name: digest([name, common, parts[name]]) for name in sorted(filter(None, parts))}


@cache
def _code_digest() -> str:
    """Of all that turns rows into a page, so that an upgrade which changes pages redraws them."""
    hashed = hashlib.sha256(version("sleeplake").encode())
    for module in (__file__, figures.__file__, sql.__file__):
        for path in sorted(Path(module).parent.rglob("*")):
            if path.suffix in (".py", ".sql", ".html", ".css"):
                hashed.update(path.read_bytes())
    return hashed.hexdigest()
