"""The study's `[channels]` table, checked and made ready for any file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sleeplake.core.errors import InputError, StudyError, suggest
from sleeplake.ingest.channels.recipes import FirstOf, Labels, Mean, Recipe, Referenced, Weighted
from sleeplake.ingest.channels.spisop_files import Rereference, read_montage, read_rereference

_SETTINGS = ("include", "reference", "montage_file", "rereference_file")
_FORMS = ("label", "average", "weights", "first_of")


@dataclass(frozen=True)
class ChannelPlan:
    named: Mapping[str, Recipe] = field(default_factory=dict)
    include: tuple[str, ...] = ("EEG",)
    """Patterns for channels that are taken under their own labels."""
    reference: Mean | None = None
    rereference: tuple[Rereference, ...] = ()
    montage: Mapping[str, Weighted] = field(default_factory=dict)

    @property
    def names(self) -> tuple[str, ...] | None:
        """The study's channels, or None where each file's labels decide."""
        return None if self.include else tuple(self.named)


def parse_channels(table: Mapping[str, Any] | None, folder: Path) -> ChannelPlan:
    """`folder` is the one that the paths in the table are relative to."""
    table = {} if table is None else table
    if not isinstance(table, Mapping):
        raise StudyError('`channels` must be a table, such as [channels] with C3 = "C3-M2" below.')
    named = {name: _entry(name, value) for name, value in table.items() if name not in _SETTINGS}
    include: tuple[str, ...] = () if named else ("EEG",)
    if "include" in table:
        include = _texts("include", table["include"])
    reference = _reference("reference", table["reference"]) if "reference" in table else None
    if reference and "rereference_file" in table:
        raise _wrong("reference", "give this or rereference_file, not both")
    rereference: tuple[Rereference, ...] = ()
    montage: Mapping[str, Weighted] = {}
    try:
        if "rereference_file" in table:
            rereference = read_rereference(_path("rereference_file", table, folder))
        if "montage_file" in table:
            montage = read_montage(_path("montage_file", table, folder))
    except InputError as error:
        raise StudyError(str(error)) from None
    return ChannelPlan(named, include, reference, rereference, montage)


def _entry(name: str, value: Any) -> Recipe:
    if not name.strip():
        raise _wrong('""', "a channel needs a name")
    if isinstance(value, str) and value.casefold().endswith((".csv", ".tsv", ".txt", ".xlsx")):
        raise _wrong(name, "a file is named with montage_file or rereference_file")
    if name in ("exclude", "unit", "invert"):
        remedy = 'write include = ["EEG", "-Fp1"]' if name == "exclude" else "use [[recordings]]"
        raise _wrong(name, f"this is no setting here; {remedy}")
    return _recipe(name, value)


def _recipe(name: str, value: Any) -> Recipe:
    if not isinstance(value, Mapping):
        return Labels(_texts(name, value))
    for key in value:
        if key not in (*_FORMS, "reference"):
            raise _wrong(name, f'unknown key "{key}". {suggest(key, (*_FORMS, "reference"))}')
    if len(forms := [form for form in _FORMS if form in value]) > 1:
        raise _wrong(name, f"give {forms[0]} or {forms[1]}, not both")
    recipe: Recipe
    if "weights" in value:
        recipe = _weighted(name, value["weights"])
    elif "average" in value:
        recipe = Mean(_texts(name, value["average"]))
    elif "first_of" in value:
        if not isinstance(value["first_of"], list) or not value["first_of"]:
            raise _wrong(name, 'first_of takes a list, such as ["C3-M2", "C4-M1"]')
        recipe = FirstOf(tuple(_recipe(name, choice) for choice in value["first_of"]))
    else:
        recipe = Labels(_texts(name, value.get("label", name)))
    if "reference" in value:
        return Referenced(recipe, _reference(name, value["reference"]))
    return recipe


def _weighted(name: str, weights: Any) -> Weighted:
    example = "such as { C4 = 1, M1 = -0.5, M2 = -0.5 }"
    if not isinstance(weights, Mapping):
        raise _wrong(name, f"weights takes a table, {example}")
    for label, weight in weights.items():
        if type(weight) not in (int, float) or not math.isfinite(weight):
            raise _wrong(name, f'the weight of "{label}" must be a number, {example}')
    if not any(weights.values()):
        raise _wrong(name, f"at least one weight must not be 0, {example}")
    return Weighted(tuple((label, float(weight)) for label, weight in weights.items() if weight))


def _reference(name: str, value: Any) -> Mean:
    texts = _texts(name, value)
    return Mean(tuple("EEG" if text.casefold() == "average" else text for text in texts))


def _texts(name: str, value: Any) -> tuple[str, ...]:
    texts = value if isinstance(value, list | tuple) else [value]
    if not texts or not all(isinstance(text, str) and text.strip() for text in texts):
        raise _wrong(name, 'give a label in quotes, or a list of them: ["C3-M2", "EEG C3-A2"]')
    return tuple(text.strip() for text in texts)


def _path(key: str, table: Mapping[str, Any], folder: Path) -> Path:
    if not isinstance(table[key], str):
        raise _wrong(key, "give the path of one file, in quotes")
    return folder / Path(table[key]).expanduser()


def _wrong(name: str, problem: str) -> StudyError:
    return StudyError(f"[channels] {name}: {problem}{'' if problem[-1] in '.?' else '.'}")
