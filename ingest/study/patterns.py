"""Paths with `{id}`, `{subject}`, `*` and `**` in them. Every other character is itself."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sleeplake.core.errors import StudyError
from sleeplake.ingest.study.folders import Folders, composed, fold, join, portable, split_path

MAX_VARIABLE_PARTS = 6

_PLACEHOLDERS = ("{id}", "{subject}")
_VARIABLE = (*_PLACEHOLDERS, "*")
_TOKEN = re.compile(r"\{\{|\}\}|\{\w*\}|\*+|[^{}*]+|.")
# Keeps `{id}*` for night s1 away from the file of night s10.
_NOT_WITHIN_A_NUMBER = r"(?:(?<!\d)|(?!\d))"


class Names(NamedTuple):
    id: str
    subject: str


class Match(NamedTuple):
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

    def fill(self, names: Names) -> str:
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
    def __init__(self, text: str, base: str) -> None:
        self.text = text
        self._start, steps = split_path(portable(text), base)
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

    def fill(self, names: Names) -> str:
        return join(self._start, self._relative(names))

    def matches(self, folders: Folders) -> list[Match]:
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
                found.append(Match(path, groups.get("id"), subject, is_ambiguous))
        return found

    def find_all(self, nights: Sequence[Names], folders: Folders) -> list[list[str]]:
        """The files that fit each night."""
        if self.has_wildcard:
            found = self._search(nights, folders)
            return [found[names] for names in nights]
        paths = (folders.find(self._start, self._relative(names).split("/")) for names in nights)
        return [[path] if path else [] for path in paths]

    def find_each(self, nights: Sequence[Names], folders: Folders) -> list[str | None]:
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
            if (inner := folders.find(folder, [step.fill(Names("", ""))])) is None:
                return f"There is no folder {join(folder, step.text)}."
            folder = inner
        listing = folders.listing(folder)
        if folder in folders.unreadable:
            return f"You have no permission to list {folder}."
        names = [*listing.files, *(f"{name}/" for name in listing.folders)]
        more = ", ..." if len(names) > 6 else "."
        return f"{folder} holds {', '.join(names[:6]) or 'nothing'}{more}"

    def _relative(self, names: Names) -> str:
        return "/".join([step.fill(names) for step in self._steps])

    def _check_divisible(self) -> None:
        for step in self._steps:
            for left, right in zip(step.tokens, step.tokens[1:], strict=False):
                if left in _VARIABLE and right in _VARIABLE:
                    raise StudyError(
                        f'in "{self.text}", nothing shows where {left} ends and {right} begins. '
                        "Put the text that separates them in between, or drop one."
                    )

    def _search(self, nights: Sequence[Names], folders: Folders) -> dict[Names, list[str]]:
        """Try each file only on the nights that its path mentions, so the cost stays linear."""
        found: dict[Names, list[str]] = {names: [] for names in nights}
        key = Template("".join(self.placeholders[:1]))
        by_key: dict[str, list[Names]] = {}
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
            level = list(dict.fromkeys(_entries(step, level, folders, step is self._steps[-1])))
        skip = len(join(self._start, "")) - 1
        return ((path, composed(path[skip:])) for path in level)


def _entries(step: Template, level: list[str], folders: Folders, is_last: bool) -> Iterator[str]:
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
