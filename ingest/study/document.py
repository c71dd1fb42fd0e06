"""Parse the study file as people type it, and point at places in it."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sleeplake.core.errors import InputError, SleeplakeError, StudyError
from sleeplake.ingest.text import read_text

MAX_STUDY_BYTES = 4 * 2**20
MAX_NESTING = 16
UNDECIDED = "CHOOSE"
"""The value that `init` writes where only the user can know the right one."""

Keys = tuple[str | int, ...]

_STRINGS = (
    r'"""(?:\\.|[^\\])*?"{3,5}',
    r"'''.*?'{3,5}",
    # A Windows folder that ends in a backslash, which is not meant to escape the closing quote.
    r'"[^"\n]*\\"(?=[ \t]*(?:#[^"\n]*)?$)',
    r'"(?:\\[^\n]|[^"\\\n])*"',
    r"'[^'\n]*'",
)
_QUOTED = "|".join(_STRINGS)
_OPAQUE = re.compile(rf"{_QUOTED}|#[^\n]*", re.DOTALL | re.MULTILINE)
_TOKEN = re.compile(
    rf"(?P<string>{_QUOTED})|#[^\n]*"
    r'|[“„](?P<curly>[^“”"\n]*)[”“"]'
    r"|(?P<space>[\u00a0\u202f\u2009])|(?P<minus>\u2212)"
    r"|(?P<boolean>(?<![\w.-])(?:True|TRUE|False|FALSE)(?=[ \t]*(?:[,}#]|$)))",
    re.DOTALL | re.MULTILINE,
)
_MEANT_ESCAPE = re.compile(r'\\(?:[\\"]|u[0-9A-Fa-f]{4}|U000[0-9A-Fa-f]{5})')
# 1,000 is left alone: it could be one or a thousand.
_DECIMAL_COMMA = re.compile(r"[^=]+=\s*[-+]?(?:0|\d+(?!,\d{3}\b))(,)\d+\s*")

# What tomllib says, and what to do about it.
_REMEDIES = {
    "overwrite|twice|redefine|Duplicate|immutable": "It repeats a key or table: keep only one.",
    "Invalid value": 'Put text in straight double quotes, as in key = "text".',
    "Illegal character|Unterminated|Expected \"'": "Close the quotes on the same line.",
    "Unclosed": "Separate the items with commas, and close each bracket.",
    "Expected newline": "Give one value: text in quotes, a number with a decimal point and "
    "no unit, or a list in [brackets].",
}
_GENERAL_REMEDY = "Write key = value or a [table] on each line, and start comments with #."


@dataclass(frozen=True)
class Place:
    """A key of the study file, or a row of a table."""

    file: str
    keys: Keys = ()
    text: str = ""
    """The TOML in which `keys` can be looked up."""
    line: int | None = None

    def at(self, *keys: str | int) -> "Place":
        return replace(self, keys=(*self.keys, *keys))

    def error(self, message: str) -> StudyError:
        return StudyError(f"{self}: {message}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put this place in front of the errors of code that does not know the study file."""
        try:
            yield
        except SleeplakeError as error:
            if str(error).startswith(self.file):
                raise
            raise self.error(str(error)) from None

    def __str__(self) -> str:
        line = self.line or self._line()
        return ", ".join(filter(None, [self.file, f"line {line}" if line else None, self._table()]))

    def _line(self) -> int | None:
        lines = _key_lines(self.text)
        keys = tuple(key.lower() if isinstance(key, str) else key for key in self.keys)
        if keys[:1] == ("analyses",) and len(keys) > 2:
            # A swept value overrules a plain one, and may stand in an inline table.
            sweep = (*keys[:2], "sweep")
            if (*sweep, keys[2]) in lines or (keys[:3] not in lines and sweep in lines):
                keys = (*sweep, *keys[2:])
        return next((lines[keys[:n]] for n in range(len(keys), 0, -1) if keys[:n] in lines), None)

    def _table(self) -> str | None:
        match self.keys:
            case ("analyses", str(name), *_):
                return f"in [analyses.{name}]"
        return None


@dataclass(frozen=True)
class Document:
    path: Path
    """Absolute."""
    text: str
    data: dict[str, Any]
    place: Place
    warnings: list[str]


def read_document(path: Path) -> Document:
    if path.is_dir():
        path = path / "study.toml"
    text = _read(path)
    toml, commas = _with_decimal_points(_with_slips_fixed(text))
    warnings = [f"{path}, line {line}: the comma is read as a decimal point." for line in commas]
    place = Place(str(path), text=toml)
    return Document(path.absolute(), text, _parse(place), place, warnings)


def refuse_undecided(value: object, place: Place) -> None:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            refuse_undecided(item, place.at(key))
    elif value == UNDECIDED:
        name = ".".join([key for key in place.keys if isinstance(key, str)][1:])
        raise place.error(
            f'{name or place.keys[0]} is still "{UNDECIDED}", because the files do not say. '
            "Replace it with one of the values that the comment above it lists."
        )


def _read(path: Path) -> str:
    if not path.exists():
        raise StudyError(
            f"{path}: there is no such study file. "
            "Check the path, or let `sleeplake init DIR` write one for a folder of recordings."
        )
    if path.stat().st_size > MAX_STUDY_BYTES:
        raise StudyError(
            f"{path}: a study file is TOML text of at most {MAX_STUDY_BYTES >> 20} MB. "
            "Check that this is the right file, and list many nights in a manifest."
        )
    try:
        return read_text(path)
    except InputError as error:
        raise StudyError(str(error)) from None


def _with_slips_fixed(text: str) -> str:
    """The text with Windows paths and a word processor's marks made valid. Lines stay in place."""
    return _TOKEN.sub(_fixed_token, text)


def _fixed_token(token: re.Match[str]) -> str:
    match token.lastgroup:
        case "string":
            return _keep_backslashes(token[0])
        case "curly":
            return _keep_backslashes(f'"{token["curly"]}"')
        case "space":
            return " "
        case "minus":
            return "-"
        case "boolean":
            return token[0].lower()
    return token[0]


def _keep_backslashes(string: str) -> str:
    """No study value holds a tab or a line break, so "edf\\new" can only be a Windows path."""
    if string.startswith(("'", '"""')) or "\\" not in _MEANT_ESCAPE.sub("", string[1:-1]):
        return string
    return string.replace("\\", "\\\\")


def _with_decimal_points(text: str) -> tuple[str, list[int]]:
    """The text with `key = 13,3` as `key = 13.3`, and the numbers of the lines changed."""
    lines, changed = text.split("\n"), []
    for number, line, masked in _statements(text):
        if comma := _DECIMAL_COMMA.fullmatch(masked):
            lines[number - 1] = f"{line[: comma.start(1)]}.{line[comma.end(1) :]}"
            changed.append(number)
    return "\n".join(lines), changed


def _parse(place: Place) -> dict[str, Any]:
    try:
        data = tomllib.loads(place.text)
    except RecursionError:
        raise _too_deep(place) from None
    except ValueError as error:
        raise _syntax_error(place, str(error)) from None
    if _is_deeper(data, MAX_NESTING):
        raise _too_deep(place)
    return data


def _is_deeper(value: object, limit: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    items = value.values() if isinstance(value, dict) else value
    return limit == 0 or any(_is_deeper(item, limit - 1) for item in items)


def _too_deep(place: Place) -> StudyError:
    return place.error(f"lists and tables nest more than {MAX_NESTING} deep. Check the brackets.")


def _syntax_error(place: Place, problem: str) -> StudyError:
    lines = place.text.rstrip().split("\n")
    position = re.search(r"\(at line (\d+)", problem)
    number = min(int(position[1]), len(lines)) if position else len(lines)
    remedy = next(
        (remedy for sign, remedy in _REMEDIES.items() if re.search(sign, problem)), _GENERAL_REMEDY
    )
    shown = "".join(filter(str.isprintable, lines[number - 1].strip()[:80]))
    return replace(place, line=number).error(f"`{shown}` is not valid TOML. {remedy}")


def _key_lines(text: str) -> dict[Keys, int]:
    """The line on which each table and key of a valid document first appears, by lower-case key."""
    lines: dict[Keys, int] = {}
    repeats: Counter[Keys] = Counter()
    table: Keys = ()
    for number, line, masked in _statements(text):
        if masked.lstrip().startswith("["):
            header = _keys_of(line)
            repeats[header] += masked.lstrip().startswith("[[")
            keys = table = _indexed(header, repeats)
        else:
            keys = (*table, *_keys_of(f"{line[: masked.find('=')]}= 0"))
        for length in range(1, len(keys) + 1):
            lines.setdefault(keys[:length], number)
    return lines


def _statements(text: str) -> Iterator[tuple[int, str, str]]:
    """Each line that starts a table or key: its number, itself, and itself less its texts."""
    masked_text = _OPAQUE.sub(_mask, text)
    depth = 0
    pairs = zip(text.split("\n"), masked_text.split("\n"), strict=True)
    for number, (line, masked) in enumerate(pairs, 1):
        if depth == 0 and ("=" in masked or masked.lstrip().startswith("[")):
            yield number, line, masked
        depth += sum(map(masked.count, "[{")) - sum(map(masked.count, "]}"))


def _mask(token: re.Match[str]) -> str:
    return re.sub(r"[^\n]", " " if token[0].startswith("#") else "x", token[0])


def _keys_of(statement: str) -> Keys:
    try:
        node = tomllib.loads(statement)
    except tomllib.TOMLDecodeError:
        return ()
    keys = []
    while isinstance(node, dict) and node:
        key, node = next(iter(node.items()))
        keys.append(key.lower())
    return tuple(keys)


def _indexed(header: Keys, repeats: Counter[Keys]) -> Keys:
    """A header's keys, with the position of the latest entry after each array of tables."""
    keys: list[str | int] = []
    for length, key in enumerate(header, 1):
        keys.append(key)
        if count := repeats[header[:length]]:
            keys.append(count - 1)
    return tuple(keys)
