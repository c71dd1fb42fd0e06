"""What a pydantic model expects at each key, read from its annotations."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel


@dataclass(frozen=True)
class Shape:
    """The types that a value may have, unions and metadata unwrapped."""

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
