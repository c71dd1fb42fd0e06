"""Expand an analysis's `sweep` table into one analysis for each combination of values."""

import math
import re
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

from sleeplake.ingest.study.document import Place
from sleeplake.ingest.study.validation import as_table, shown

MAX_COMBINATIONS = 256

_Key = tuple[str, ...]


def expand_sweep(
    name: str, table: Mapping[str, Any], sweep: object, place: Place
) -> dict[str, dict[str, Any]]:
    """The parameters of each combination by its name, such as `fast_center_hz_12.5`."""
    # Sorted, so that names do not depend on the order in which the keys were written.
    axes = dict(sorted(_axes(as_table(sweep, place), (), place), key=lambda axis: axis[0]))
    if not axes:
        raise place.error("sweep is empty. List values to try: sweep = { center_hz = [12, 13] }.")
    if (count := math.prod(map(len, axes.values()))) > MAX_COMBINATIONS:
        raise place.error(
            f"the sweep has {count:,} combinations, and the limit is {MAX_COMBINATIONS}. "
            "Try fewer values, or split it into several analyses."
        )
    members: dict[str, dict[str, Any]] = {}
    for values in product(*axes.values()):
        member, parameters = name, dict(table)
        for key, value in zip(axes, values, strict=True):
            member += f"_{'_'.join(key)}_{_label(value)}"
            parameters = _with_value(parameters, key, value)
        if member in members:
            raise place.error(f'two combinations are both "{member}". List each value once.')
        members[member] = parameters
    return members


def _axes(sweep: Mapping[str, Any], within: _Key, place: Place) -> Iterator[tuple[_Key, list[Any]]]:
    if len({key.lower() for key in sweep}) < len(sweep):
        raise place.error("sweep has a key twice, in two letter cases. Keep one.")
    for written, values in sweep.items():
        key, here = (*within, written.lower()), place.at(written)
        if key in (("detector",), ("sweep",)):
            raise here.error(f"{key[0]} cannot be swept. Write a separate analysis for each.")
        if isinstance(values, dict) and values:
            yield from _axes(values, key, here)
        elif isinstance(values, list) and values:
            yield key, values
        else:
            raise here.error(
                f"sweep.{'.'.join(key)} must be a list of the values to try, not {shown(values)}."
            )


def _with_value(table: Mapping[str, Any], key: _Key, value: Any) -> dict[str, Any]:
    head = key[0]
    others = {name: item for name, item in table.items() if name.lower() != head}
    if len(key) > 1:
        inner = next((item for name, item in table.items() if name.lower() == head), None)
        value = _with_value(inner if isinstance(inner, dict) else {}, key[1:], value)
    return {**others, head: value}


def _label(value: object) -> str:
    """A value as part of a name that needs no quoting in a shell or in a list of names."""
    match value:
        case bool():
            return str(value).lower()
        case float():
            return repr(value).removesuffix(".0")
        case list():
            return "-".join(map(_label, value)) or "none"
        case dict():
            return "_".join(f"{_label(k)}_{_label(value[k])}" for k in sorted(value)) or "none"
    return re.sub(r"[^\w.+-]+", "-", str(value))
