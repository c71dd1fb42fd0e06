"""Find the files that a study names, by path or by pattern, as Windows and macOS would.

A pattern has `{id}`, `{subject}`, `*` or `**` in it. Every other character is itself.
"""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from sleeplake.core.errors import StudyError

MAX_VARIABLE_PARTS = 6
NOT_TEXT = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]")
"""Control characters, and the stand-ins for bytes of a file name that are not UTF-8."""
# What file servers and archivers leave beside people's files.
_LITTER = ("__MACOSX", "$RECYCLE.BIN", "@eaDir", "System Volume Information", "lost+found")
_PLACEHOLDERS = ("{id}", "{subject}")
_VARIABLE = (*_PLACEHOLDERS, "*")
_TOKEN = re.compile(r"\{\{|\}\}|\{\w*\}|\*+|[^{}*]+|.")
# Keeps `{id}*` for night s1 away from the file of night s10.
_NOT_WITHIN_A_NUMBER = r"(?:(?<!\d)|(?!\d))"


def composed(text: str) -> str:
    """Accents in one Unicode form, since macOS writes the other."""
    return unicodedata.normalize("NFC", text)


def fold(text: str) -> str:
    return composed(text).lower()


def join(folder: str, name: str) -> str:
    return f"{folder}{name}" if folder.endswith("/") else f"{folder}/{name}"


def stem(path: str) -> str:
    name = composed(path.rpartition("/")[2])
    return name.rpartition(".")[0] or name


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
    """Lists each folder once.

    Paths are plain strings here, as pathlib would take most of a large study's loading time.
    """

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
        start, steps = _split_path(written, base)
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
            self._listings[folder] = _read_listing(folder)
        return self._listings[folder]


def _read_listing(folder: str) -> Listing:
    try:
        with os.scandir(folder) as entries:
            is_folder = {entry.name: _is_folder(entry) for entry in entries}
    except OSError as error:
        return Listing([], [], set(), is_forbidden=isinstance(error, PermissionError))
    visible = sorted(
        name for name in is_folder if not (name.startswith((".", "~$")) or name in _LITTER)
    )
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


def _split_path(written: str, base: str) -> tuple[str, list[str]]:
    """The folder in which a path as a user wrote it starts, and its steps from there."""
    if not written.strip() or NOT_TEXT.search(written):
        raise StudyError("the path is empty or holds a control character. Type it again.")
    path = written.replace("\\", "/")
    if os.name != "nt" and re.match(r"[A-Za-z]:/", path):
        raise StudyError(
            f"{written} is on a Windows drive, which this machine does not have. "
            "Give the path that it has here, or a relative one."
        )
    if path.startswith("~/"):
        path = os.path.expanduser(path).replace(os.sep, "/")  # noqa: PTH111
    root = re.match(r"(?:[A-Za-z]:)?/+", path)
    steps = path[root.end() if root else 0 :].split("/")
    return root[0] if root else base, [step for step in steps if step not in ("", ".")]


class NightNames(NamedTuple):
    id: str
    subject: str


class PathMatch(NamedTuple):
    path: str
    id: str | None
    subject: str | None
    is_ambiguous: bool
    """Whether another division of the name would give another subject."""


class Template:
    """Text with `{id}` and `{subject}` in it. `{{` and `}}` stand for braces."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [_token(token) for token in _TOKEN.findall(text)]
        self.is_literal = not any(token in _VARIABLE for token in self.tokens)

    def fill(self, names: NightNames) -> str:
        meanings = {"{id}": names.id, "{subject}": names.subject}
        return "".join([meanings.get(token, token) for token in self.tokens])


def _token(token: str) -> str:
    if token in ("{{", "}}"):
        return token[0]
    if token.startswith("{") and token.endswith("}"):
        if token.lower() not in _PLACEHOLDERS:
            raise StudyError(
                f"{token} is not a placeholder. Use {{id}} or {{subject}}, "
                "or double the braces if they are part of the name."
            )
        return token.lower()
    return "*" if token.startswith("*") else token


class Pattern:
    """A path whose steps are templates. A relative one starts from `base`."""

    def __init__(self, text: str, base: str) -> None:
        self.text = text
        self._start, steps = _split_path(text, base)
        if not steps or steps[-1] == "**":
            raise StudyError(f'"{text}" names no file. End it with a name such as {{id}}.edf.')
        self._steps = [Template(step) for step in steps]
        tokens = [token for step in self._steps for token in step.tokens]
        if sum(token in _VARIABLE for token in tokens) > MAX_VARIABLE_PARTS:
            raise StudyError(
                f'"{text}" has more than {MAX_VARIABLE_PARTS} wildcards and placeholders. '
                "Simplify it, or list the files in a manifest."
            )
        self.placeholders = [name for name in _PLACEHOLDERS if name in tokens]
        self.has_wildcard = "*" in tokens
        self.is_literal = not self.placeholders and not self.has_wildcard

    def fill(self, names: NightNames) -> str:
        return join(self._start, self._relative(names))

    def matches(self, folders: Folders) -> list[PathMatch]:
        """Every file that fits, with what its name says. Each part takes as little as it can."""
        self._check_divisible()
        shortest = re.compile(self._regex(), re.IGNORECASE)
        longest = re.compile(self._regex(repeat=""), re.IGNORECASE)
        found = []
        for path, relative in self._candidates(folders):
            if (match := shortest.fullmatch(relative)) and (other := longest.fullmatch(relative)):
                groups = match.groupdict()
                subject = groups.get("subject")
                is_ambiguous = other.groupdict().get("subject") != subject
                found.append(PathMatch(path, groups.get("id"), subject, is_ambiguous))
        return found

    def find_all(self, nights: Sequence[NightNames], folders: Folders) -> list[list[str]]:
        """The files that fit each night."""
        if self.has_wildcard:
            found = self._search(nights, folders)
            return [found[names] for names in nights]
        paths = (folders.find(self._start, self._relative(names).split("/")) for names in nights)
        return [[path] if path else [] for path in paths]

    def find_each(self, nights: Sequence[NightNames], folders: Folders) -> list[str | None]:
        """The file of each night, or None. Two files for one night are refused."""
        found = self.find_all(nights, folders)
        for names, paths in zip(nights, found, strict=True):
            if len(paths) > 1:
                raise StudyError(
                    f'"{self.text}" fits both {paths[0]} and {paths[1]} for "{names.id}". '
                    "Make the pattern narrower, move one file away, or use a manifest."
                )
        return [paths[0] if paths else None for paths in found]

    def describe_miss(self, folders: Folders) -> str:
        """What there is where the pattern stops being literal, to show beside an error."""
        folder = self._start
        for step in self._steps[:-1]:
            if not step.is_literal:
                break
            if (inner := folders.find(folder, [step.fill(NightNames("", ""))])) is None:
                return f"There is no folder {join(folder, step.text)}."
            folder = inner
        listing = folders.listing(folder)
        if folder in folders.unreadable:
            return f"You have no permission to list {folder}."
        names = [*listing.files, *(f"{name}/" for name in listing.folders)]
        more = ", ..." if len(names) > 6 else "."
        return f"{folder} holds {', '.join(names[:6]) or 'nothing'}{more}"

    def _relative(self, names: NightNames) -> str:
        return "/".join([step.fill(names) for step in self._steps])

    def _check_divisible(self) -> None:
        for step in self._steps:
            for left, right in zip(step.tokens, step.tokens[1:], strict=False):
                if left in _VARIABLE and right in _VARIABLE:
                    raise StudyError(
                        f'in "{self.text}", nothing shows where {left} ends and {right} begins. '
                        "Put the text that separates them in between, or drop one."
                    )

    def _search(
        self, nights: Sequence[NightNames], folders: Folders
    ) -> dict[NightNames, list[str]]:
        """Try each file only on the nights that its path mentions, so the cost stays linear."""
        found: dict[NightNames, list[str]] = {names: [] for names in nights}
        key = Template("".join(self.placeholders[:1]))
        by_key: dict[str, list[NightNames]] = {}
        for names in found:
            by_key.setdefault(fold(key.fill(names)), []).append(names)
        lengths = set(map(len, by_key))
        # One expression serves all nights: the names come first, and the path refers back to them.
        given = r"(?P<id>[^\0]*)\0(?P<subject>[^\0]*)\0"
        regex = re.compile(given + self._regex(known=_PLACEHOLDERS), re.IGNORECASE)
        for path, relative in self._candidates(folders):
            text = relative.lower()
            pieces = {text[i : i + n] for n in lengths for i in range(len(text) - n + 1)}
            for piece in pieces & by_key.keys():
                for names in by_key[piece]:
                    if regex.fullmatch(f"{names.id}\0{names.subject}\0{relative}"):
                        found[names].append(path)
        return found

    def _regex(self, *, repeat: str = "?", known: Sequence[str] = ()) -> str:
        """For the path from the start, each step with a slash in front."""
        seen, regex = set(known), ""
        for step in self._steps:
            if step.text == "**":
                regex += "(?:/[^/]+)*"
                continue
            regex += "/"
            for token in step.tokens:
                if token in seen:
                    edge = _NOT_WITHIN_A_NUMBER if known and "*" in step.tokens else ""
                    regex += f"{edge}(?P={token[1:-1]}){edge}"
                elif token in _PLACEHOLDERS:
                    regex += f"(?P<{token[1:-1]}>[^/]+{repeat})"
                    seen.add(token)
                else:
                    regex += f"[^/]*{repeat}" if token == "*" else re.escape(composed(token))
        return regex

    def _candidates(self, folders: Folders) -> Iterator[tuple[str, str]]:
        """Files that fit step by step: each path, and its part from the start in one form."""
        level = [self._start]
        for step in self._steps:
            level = list(
                dict.fromkeys(_fitting_paths(step, level, folders, step is self._steps[-1]))
            )
        skip = len(join(self._start, "")) - 1
        return ((path, composed(path[skip:])) for path in level)


def _fitting_paths(
    step: Template, level: list[str], folders: Folders, is_last: bool
) -> Iterator[str]:
    loose = "".join(".*" if t in _VARIABLE else re.escape(composed(t)) for t in step.tokens)
    fits = re.compile(loose, re.IGNORECASE | re.DOTALL).fullmatch
    for folder in level:
        if step.text == "**":
            yield from folders.below(folder)
        elif step.is_literal:
            yield from filter(None, [folders.find(folder, ["".join(step.tokens)])])
        else:
            listing = folders.listing(folder)
            names = listing.files if is_last else listing.folders
            yield from (join(folder, name) for name in names if fits(composed(name)))
