"""Parse the study file, and point at places in it."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sleeplake.core.errors import InputError, SleeplakeError, StudyError
from sleeplake.ingest.study.toml_text import Keys, key_lines, mended, with_decimal_points
from sleeplake.ingest.text import read_text

MAX_STUDY_BYTES = 4 * 2**20
MAX_NESTING = 16
UNDECIDED = "CHOOSE"
"""The value that `init` writes where only the user can know the right one."""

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
        lines = key_lines(self.text)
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
    toml, commas = with_decimal_points(mended(text))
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
