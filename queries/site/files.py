"""The site's files: which must be drawn or removed, and how they are told from other people's.

Each one's first line vouches for it, so the site needs no list of them. That line holds what the
page was drawn from, and a checksum of its name and content. A file that fails the checksum is
somebody else's, or has been edited or copied: it is never touched.
"""

import hashlib
import re
import unicodedata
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
from sleeplake.store.files import digest
from sleeplake.store.inventory import Inventory

INDEX = "index.html"
_NIGHTS = "nights"

_STAMP = "<!DOCTYPE html><!-- sleeplake html key={} signal={} sum={} -->\n"
_STAMP_PATTERN = re.compile(_STAMP.format(r"(\w*)", "(lacking|ok)", r"(\w+)").encode())
_LONGEST_STAMP = 200
_LONGEST_NAME = 48

# What a page shows that no result's key covers. Failed recordings are only in `findings`.
_LOOSE_ROWS = (
    "SELECT recording_id, found::VARCHAR FROM findings AS found ORDER BY ALL",
    """SELECT recording_id, person::VARCHAR
    FROM recordings LEFT JOIN subjects AS person USING (subject)""",
)


@dataclass(frozen=True)
class Stamp:
    key: str
    """Empty for a page that must be drawn again."""
    lacks_signal: bool = False
    """The page would have shown more if the recording's file could have been read."""


@dataclass(frozen=True)
class SitePlan:
    to_draw: dict[str, str]
    """The key of each page, by recording."""
    unchanged: int
    to_remove: list[Path]


def plan_site(lake: Lake, folder: Path, channels: Sequence[str]) -> SitePlan:
    """Refuses, before anything is written, a site that would replace somebody's file."""
    _check_folder(lake, folder)
    _check_channels(lake, channels)
    keys = _page_keys(lake, channels)
    paths = {name: folder / page_name(name) for name in keys}
    signals = dict(lake.sql("SELECT recording_id, signal_path FROM sources").iter_rows())

    def is_current(name: str) -> bool:
        stamp = read_stamp(paths[name])
        if stamp is None or stamp.key != keys[name]:
            return False
        return not (stamp.lacks_signal and (lake.path / signals[name]).exists())

    to_draw = {name: key for name, key in keys.items() if not is_current(name)}
    for path in (folder / INDEX, *(paths[name] for name in to_draw)):
        _require_replaceable(path)
    others = set((folder / _NIGHTS).glob("*.html")) - set(paths.values())
    return SitePlan(to_draw, len(keys) - len(to_draw), sorted(filter(_is_ours, others)))


def _check_folder(lake: Lake, folder: Path) -> None:
    for path in (folder, folder / _NIGHTS):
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
            parts[name].append([analysis, stored.key.digest, definition and definition.signature])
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


def page_name(recording_id: str) -> str:
    """The hash keeps apart ids that differ only in case, accents or punctuation."""
    letters = unicodedata.normalize("NFKD", recording_id).encode("ascii", "ignore").decode()
    readable = re.sub(r"[^a-z0-9_]+", "-", letters.lower())[:_LONGEST_NAME].strip("-")
    return f"{_NIGHTS}/{readable or 'night'}-{digest(recording_id)[:16]}.html"


def write_page(destinations: Destinations, path: Path, html: str, stamp: Stamp) -> None:
    _require_replaceable(path)
    body = html.encode(errors="xmlcharrefreplace")
    signal = "lacking" if stamp.lacks_signal else "ok"
    with destinations.writing(path) as temporary:
        temporary.write_bytes(
            _STAMP.format(stamp.key, signal, _checksum(path, body)).encode() + body
        )


def read_stamp(path: Path) -> Stamp | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        found = _STAMP_PATTERN.fullmatch(file.readline(_LONGEST_STAMP))
    return found and Stamp(found[1].decode(), found[2] == b"lacking")


def _require_replaceable(path: Path) -> None:
    if (path.exists() or path.is_symlink()) and not _is_ours(path):
        raise QueryError(
            f"{path}: `sleeplake html` did not write this file, or it has been changed since. "
            "Move it away, or choose another folder."
        )


def _is_ours(path: Path) -> bool:
    if path.is_symlink() or read_stamp(path) is None:
        return False
    first, _, body = path.read_bytes().partition(b"\n")
    return f"sum={_checksum(path, body)} ".encode() in first


def _checksum(path: Path, body: bytes) -> str:
    return hashlib.sha256(path.name.encode(errors="replace") + b"\n" + body).hexdigest()[:32]
