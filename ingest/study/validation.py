"""Check a table of the study against a pydantic model, and word the outcome for users."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from sleeplake.core.errors import StudyError, suggest
from sleeplake.ingest.study.document import Keys, Place

M = TypeVar("M", bound=BaseModel)

_TABLE = "a table, as in {{ key = value }}"
# By pydantic's error type, or else by its first word.
_EXPECTED = {
    "float": "a number",
    "int": "a whole number",
    "finite_number": "a finite number",
    "bool": "true or false",
    "string": "text in quotes",
    "string_too_short": "some text",
    "string_pattern_mismatch": "text of the form {pattern}",
    "tuple": "a list in [brackets]",
    "list": "a list in [brackets]",
    "dict": _TABLE,
    "mapping": _TABLE,
    "model": _TABLE,
    "greater_than": "more than {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than": "less than {lt:g}",
    "less_than_equal": "at most {le:g}",
    "multiple_of": "a multiple of {multiple_of:g}",
    "too_short": "a list of at least {min_length}",
    "too_long": "a list of at most {max_length}",
    "missing": "a longer list",
    "literal_error": "{expected}",
    "enum": "{expected}",
    "union_tag_invalid": "a table whose {discriminator} is one of {expected_tags}",
    "union_tag_not_found": "a table with the key {discriminator}",
}
_NUMBER = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_OWN_WORDS = ("value_error", "assertion_error")


def validated(
    model: type[M], table: Mapping[str, Any], place: Place, also: Sequence[str] = ()
) -> M:
    """The table as a `model`. Keys and choices may be in any letter case.

    `also` are keys that the caller has taken out already, to suggest for misspelt ones.
    """
    shape = Shape.of(model)
    depth = len(place.keys)
    data = _conformed(dict(table), shape, place, depth)
    try:
        return model.model_validate(data)
    except ValidationError as error:
        errors = error.errors()
    for details in errors:
        if details["type"] == "extra_forbidden":
            keys = (*_keys_in(data, details["loc"][:-1]), details["loc"][-1])
            raise _unknown_key(keys, shape, place, also)
    raise _translated(errors, data, place)


def known_keys(table: object, known: Iterable[str], place: Place) -> dict[str, Any]:
    """The table with its keys in lower case, all of which must be known."""
    names = list(known)
    folded = fold_keys(as_table(table, place), names, place)
    for key in folded:
        if key not in names:
            raise place.at(key).error(f'unknown key "{key}". {suggest(key, names)}')
    return folded


def fold_keys(table: Mapping[str, Any], known: Iterable[str], place: Place) -> dict[str, Any]:
    """The table with the known keys in their proper letter case."""
    proper = {name.lower(): name for name in known}
    folded: dict[str, Any] = {}
    for key, value in table.items():
        name = proper.get(key.lower(), key)
        if name in folded:
            raise place.at(key).error(f'"{name}" is given twice, in two letter cases. Keep one.')
        folded[name] = value
    return folded


def as_table(value: object, place: Place) -> dict[str, Any]:
    if not isinstance(value, dict):
        name = ".".join(key for key in place.keys if isinstance(key, str))
        raise place.error(f"{name} must be a table of keys and values, not {shown(value)}.")
    return value


def shown(value: object) -> str:
    """A value much as TOML writes it."""
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 60 else f"{text[:57]}..."


@dataclass(frozen=True)
class Shape:
    """The types that a model allows at one key, with unions and metadata unwrapped."""

    options: tuple[Any, ...]

    @classmethod
    def of(cls, *annotations: Any) -> "Shape":
        return cls(tuple(option for item in annotations for option in _options(item)))

    @property
    def fields(self) -> dict[str, list[Any]]:
        """The keys of a table here, each with its annotations."""
        fields: dict[str, list[Any]] = {}
        for option in self.options:
            if isinstance(option, type) and issubclass(option, BaseModel):
                for name, annotation in _fields(option).items():
                    fields.setdefault(name, []).append(annotation)
        return fields

    @property
    def choices(self) -> list[Any]:
        return [c for item in self.options if get_origin(item) is Literal for c in get_args(item)]

    def allows(self, kind: type) -> bool:
        return kind in self.options or any(type(choice) is kind for choice in self.choices)

    def child(self, key: str | int) -> "Shape":
        """The shape of a table's value or a list's item."""
        if isinstance(key, int):
            items = [arg for args in self._arguments(mapping=False) for arg in args]
            return Shape.of(*items)
        values = [args[-1] for args in self._arguments(mapping=True)]
        return Shape.of(*self.fields.get(key, ()), *values)

    def _arguments(self, *, mapping: bool) -> list[tuple[Any, ...]]:
        return [
            get_args(option)
            for option in self.options
            if isinstance(origin := get_origin(option), type)
            and get_args(option)
            and issubclass(origin, Mapping) == mapping
        ]


def _options(annotation: Any) -> Iterable[Any]:
    origin = get_origin(annotation)
    if origin is Annotated:
        return _options(get_args(annotation)[0])
    if origin in (Union, UnionType):
        return [option for member in get_args(annotation) for option in _options(member)]
    return [annotation]


@cache
def _fields(model: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def _conformed(value: Any, shape: Shape, place: Place, depth: int) -> Any:
    if isinstance(value, dict):
        table = fold_keys(value, shape.fields, place)
        return {k: _conformed(v, shape.child(k), place.at(k), depth) for k, v in table.items()}
    if isinstance(value, list):
        return [_conformed(v, shape.child(i), place.at(i), depth) for i, v in enumerate(value)]
    # pydantic would take true for 1.
    if isinstance(value, bool) and not shape.allows(bool):
        if any(each.allows(kind) for each in (shape, shape.child(0)) for kind in (int, float)):
            raise place.error(f"{_name(place.keys[depth:])} must be a number, not {shown(value)}.")
    elif isinstance(value, str) and shape.allows(float) and _NUMBER.fullmatch(value):
        # Where a column's name may stand too, "13.3" in quotes would pass for one.
        return float(value)
    elif isinstance(value, str) and str not in shape.options and value not in shape.choices:
        return next((c for c in shape.choices if str(c).lower() == value.lower()), value)
    return value


def _translated(errors: Sequence[ErrorDetails], data: Any, place: Place) -> StudyError:
    """One message for the most telling of pydantic's errors."""
    located = [(_keys_in(data, error["loc"]), error) for error in errors]
    # A union gives an error for each member. The one that got furthest is the one that was meant.
    about_first = [item for item in located if item[0][:1] == located[0][0][:1]]
    keys, error = max(about_first, key=lambda item: (len(item[0]), item[1]["type"] in _OWN_WORDS))
    here, name = place.at(*keys), _name(keys)
    if error["type"] in _OWN_WORDS:
        message = str(error.get("ctx", {}).get("error", error["msg"]))
        message += "" if message.endswith((".", "?")) else "."
        return here.error(
            message
            if not name or re.search(rf"\b{re.escape(name)}\b", message)
            else f"{name}: {message}"
        )
    if error["type"] == "missing" and isinstance(missing := error["loc"][-1], str):
        return here.error(f"{_name((*keys, missing))} is missing. Add it.")
    expected = dict.fromkeys(_expected(other) for at, other in located if at == keys)
    return here.error(f"{name} must be {' or '.join(expected)}, not {shown(error['input'])}.")


def _unknown_key(keys: Keys, shape: Shape, place: Place, also: Sequence[str]) -> StudyError:
    for key in keys[:-1]:
        shape = shape.child(key)
    within = f" in {_name(keys[:-1])}" if keys[:-1] else ""
    advice = suggest(str(keys[-1]), [*shape.fields, *(() if within else also)], most=60)
    return place.at(*keys).error(f'unknown key "{keys[-1]}"{within}. {advice}')


def _keys_in(data: Any, location: Keys) -> Keys:
    """pydantic's location without the names that it gives to the members of a union."""
    keys = []
    for key in location:
        if isinstance(data, dict):
            is_there = key in data
        else:
            is_there = isinstance(data, list) and isinstance(key, int) and key < len(data)
        if is_there:
            keys.append(key)
            data = data[key]
    return tuple(keys)


def _expected(error: ErrorDetails) -> str:
    kind = error["type"]
    if template := _EXPECTED.get(kind) or _EXPECTED.get(kind.split("_")[0]):
        return template.format_map(error.get("ctx", {})).replace("'", '"')
    return error["msg"].removeprefix("Input should be ")


def _name(keys: Keys) -> str:
    name = ".".join(key for key in keys if isinstance(key, str))
    return f"each item of {name}" if keys and isinstance(keys[-1], int) else name
