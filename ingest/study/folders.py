"""Find files as Windows and macOS would, listing each folder once."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from sleeplake.core.errors import StudyError

# What file servers and archivers leave beside people's files.
_LITTER = ("__MACOSX", "$RECYCLE.BIN", "@eaDir", "System Volume Information", "lost+found")
NOT_TEXT = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]")
"""Control characters, and the stand-ins for bytes of a file name that are not UTF-8."""


def composed(text: str) -> str:
    """Accents in one Unicode form, since macOS writes the other."""
    return unicodedata.normalize("NFC", text)


def fold(text: str) -> str:
    return composed(text).lower()


def is_hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or name in _LITTER


def join(folder: str, name: str) -> str:
    return f"{folder}{name}" if folder.endswith("/") else f"{folder}/{name}"


def portable(written: str) -> str:
    """A path as a user wrote it, with forward slashes and `~` expanded."""
    if not written.strip() or NOT_TEXT.search(written):
        raise StudyError("the path is empty or holds a control character. Type it again.")
    path = written.replace("\\", "/")
    if os.name != "nt" and re.match(r"[A-Za-z]:/", path):
        raise StudyError(
            f"{written} is on a Windows drive, which this machine does not have. "
            "Give the path that it has here, or a relative one."
        )
    return os.path.expanduser(path).replace(os.sep, "/") if path.startswith("~/") else path  # noqa: PTH111


def split_path(path: str, base: str) -> tuple[str, list[str]]:
    """The folder in which a portable path starts, and its steps from there."""
    root = re.match(r"(?:[A-Za-z]:)?/+", path)
    steps = path[root.end() if root else 0 :].split("/")
    return root[0] if root else base, [step for step in steps if step not in ("", ".")]


@dataclass(frozen=True)
class Listing:
    files: list[str]
    folders: list[str]
    """Both are sorted, and leave out what is hidden."""
    names: set[str]
    is_forbidden: bool = False

    @cached_property
    def by_fold(self) -> dict[str, list[str]]:
        names: dict[str, list[str]] = {}
        for name in sorted(self.names):
            names.setdefault(fold(name), []).append(name)
        return names

    def spelling(self, name: str) -> str | None:
        """The name as it is on disk: itself, or else the only one that differs in case alone."""
        if name in self.names or name == "..":
            return name
        alike = self.by_fold.get(fold(name), [])
        alike = [other for other in alike if composed(other) == composed(name)] or alike
        return alike[0] if len(alike) == 1 else None


class Folders:
    """Paths are plain strings here, as pathlib would take most of a large study's loading time."""

    def __init__(self) -> None:
        self._listings: dict[str, Listing] = {}
        self.unreadable: list[str] = []
        """Folders that had to be searched but could not be."""

    def listing(self, folder: str) -> Listing:
        listing = self._cached(folder)
        if listing.is_forbidden and folder not in self.unreadable:
            self.unreadable.append(folder)
        return listing

    def find(self, folder: str, steps: Iterable[str]) -> str | None:
        """The existing path that these steps mean."""
        for step in steps:
            listing = self._cached(folder)
            # A folder may let us through without letting us list it.
            if listing.is_forbidden and os.path.lexists(join(folder, step)):
                folder = join(folder, step)
            elif name := listing.spelling(step):
                folder = join(folder, name)
            else:
                return None
        return folder

    def resolve(self, written: str, base: str) -> str:
        """The path that a user means, whether or not it exists."""
        start, steps = split_path(portable(written), base)
        return self.find(start, steps) or join(start, "/".join(steps))

    def below(self, folder: str) -> Iterator[str]:
        """The folder and all within it. Links are followed, but not round in circles."""
        pending = [(folder, frozenset[tuple[int, int]]())]
        while pending:
            current, above = pending.pop()
            yield current
            if inner := self.listing(current).folders:
                above |= {_identity(current)}
                paths = (join(current, name) for name in reversed(inner))
                pending += [(path, above) for path in paths if _identity(path) not in above]

    def _cached(self, folder: str) -> Listing:
        if folder not in self._listings:
            self._listings[folder] = _read(folder)
        return self._listings[folder]


def _read(folder: str) -> Listing:
    try:
        with os.scandir(folder) as entries:
            is_folder = {entry.name: _is_folder(entry) for entry in entries}
    except OSError as error:
        return Listing([], [], set(), is_forbidden=isinstance(error, PermissionError))
    visible = sorted(name for name in is_folder if not is_hidden(name))
    return Listing(
        [name for name in visible if not is_folder[name]],
        [name for name in visible if is_folder[name]],
        set(is_folder),
    )


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:
        return False


def _identity(folder: str) -> tuple[int, int]:
    try:
        status = os.stat(folder)  # noqa: PTH116
    except OSError:
        return (0, 0)
    return status.st_dev, status.st_ino
