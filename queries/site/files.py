"""The site's files. Each one's first line vouches for it, so the site needs no list of them.

That line holds what the page was drawn from, and a checksum of its name and content. A file that
fails the checksum is somebody else's, or has been edited or copied: it is never touched.
"""

import hashlib
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from sleeplake.core.errors import QueryError
from sleeplake.queries.output import Destinations
from sleeplake.store.files import digest

INDEX = "index.html"
NIGHTS = "nights"

_STAMP = "<!DOCTYPE html><!-- sleeplake html key={} signal={} sum={} -->\n"
_STAMP_PATTERN = re.compile(_STAMP.format(r"(\w*)", "(lacking|ok)", r"(\w+)").encode())
_LONGEST_STAMP = 200
_LONGEST_NAME = 48


@dataclass(frozen=True)
class Stamp:
    key: str
    """Empty for a page that must be drawn again."""
    lacks_signal: bool = False
    """The page would have shown more if the recording's file could have been read."""


def page_name(recording_id: str) -> str:
    """The hash keeps apart ids that differ only in case, accents or punctuation."""
    letters = unicodedata.normalize("NFKD", recording_id).encode("ascii", "ignore").decode()
    readable = re.sub(r"[^a-z0-9_]+", "-", letters.lower())[:_LONGEST_NAME].strip("-")
    return f"{NIGHTS}/{readable or 'night'}-{digest(recording_id)[:16]}.html"


def read_stamp(path: Path) -> Stamp | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        found = _STAMP_PATTERN.fullmatch(file.readline(_LONGEST_STAMP))
    return found and Stamp(found[1].decode(), found[2] == b"lacking")


def is_ours(path: Path) -> bool:
    if path.is_symlink() or read_stamp(path) is None:
        return False
    first, _, body = path.read_bytes().partition(b"\n")
    return f"sum={_checksum(path, body)} ".encode() in first


def require_replaceable(path: Path) -> None:
    if (path.exists() or path.is_symlink()) and not is_ours(path):
        raise QueryError(
            f"{path}: `sleeplake html` did not write this file, or it has been changed since. "
            "Move it away, or choose another folder."
        )


def write_page(destinations: Destinations, path: Path, html: str, stamp: Stamp) -> None:
    require_replaceable(path)
    body = html.encode(errors="xmlcharrefreplace")
    signal = "lacking" if stamp.lacks_signal else "ok"
    with destinations.writing(path) as temporary:
        temporary.write_bytes(
            _STAMP.format(stamp.key, signal, _checksum(path, body)).encode() + body
        )


def _checksum(path: Path, body: bytes) -> str:
    return hashlib.sha256(path.name.encode(errors="replace") + b"\n" + body).hexdigest()[:32]
