"""What a study says about channels, checked before any signal file is opened.

That is `[channels]` with SpiSOP's montage and re-reference files, `[auxiliary]`, and the keys
of `[[recordings]]` that concern channels.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, field_validator

from sleeplake.core.errors import InputError, StudyError, suggest
from sleeplake.ingest.channels.matching import (
    Definition,
    FirstOf,
    Labels,
    Mean,
    Referenced,
    Weighted,
    is_label,
)
from sleeplake.ingest.signals.units import parse_unit
from sleeplake.ingest.text import read_table

AMPLITUDE_LIMIT_UV = 1000.0

FILE_KEYS = ("montage_file", "rereference_file")
SETTING_KEYS = ("include", "reference", *FILE_KEYS)
"""The keys of `[channels]` that are no names of channels."""
_FORMS = ("label", "average", "weights", "first_of")
DEFINITION_KEYS = (*_FORMS, "reference")

_NEW = "new_channels"
_REMARKS = re.compile(r"(comment|note|remark|description)s?")
_REFERENCES = "referencechannels"
_TARGETS = "tobereferencedchannels"

_YES = ("true", "yes", "y", "1", "all", "wahr", "vrai")
_NO = ("false", "no", "n", "0", "none", "", "falsch", "faux")
_NO_CHANNELS = ("none", "no", "false", "nil", "na", "n/a", "-", "\N{EN DASH}", "\N{EM DASH}")


@dataclass(frozen=True)
class Rereference:
    """Subtract the mean of `references` from `targets`. Both are patterns."""

    references: tuple[str, ...]
    targets: tuple[str, ...]
    implicit: str | None = None
    """A name for the electrode that the file was recorded against, whose signal is zero."""


@dataclass(frozen=True)
class ChannelPlan:
    """The study's channels, ready for any file."""

    named: Mapping[str, Definition] = field(default_factory=dict)
    include: tuple[str, ...] = ("EEG",)
    """Patterns for channels that are taken under their own labels."""
    reference: Mean | None = None
    rereference: tuple[Rereference, ...] = ()
    montage: Mapping[str, Weighted] = field(default_factory=dict)
    auxiliary: Mapping[str, Definition] = field(default_factory=dict)
    """Channels that detectors may ask for by role. They are not analysed."""

    @property
    def names(self) -> tuple[str, ...] | None:
        """The analysed channels, or None where each file's labels decide."""
        return None if self.include else tuple(self.named)


def parse_channels(
    table: Mapping[str, Any] | None, folder: Path, auxiliary: Mapping[str, Any] | None = None
) -> ChannelPlan:
    """`[channels]` and `[auxiliary]`. Paths in them start from `folder`."""
    table = {} if table is None else table
    if not isinstance(table, Mapping):
        raise StudyError('`channels` must be a table, such as [channels] with C3 = "C3-M2" below.')
    named = {
        name: _named("[channels]", name, value)
        for name, value in table.items()
        if name not in SETTING_KEYS
    }
    include: tuple[str, ...] = () if named else ("EEG",)
    if "include" in table:
        include = _texts("[channels] include", table["include"])
    reference = None
    if "reference" in table:
        reference = _reference("[channels] reference", table["reference"])
        if "rereference_file" in table:
            raise _wrong("[channels] reference", "give this or rereference_file, not both")
    rereference: tuple[Rereference, ...] = ()
    montage: Mapping[str, Weighted] = {}
    try:
        if "rereference_file" in table:
            rereference = _read_rereference(_path("rereference_file", table, folder))
        if "montage_file" in table:
            montage = _read_montage(_path("montage_file", table, folder))
    except InputError as error:
        raise StudyError(str(error)) from None
    analysed = [*named, *filter(is_label, include)]
    return ChannelPlan(
        named, include, reference, rereference, montage, _auxiliary(auxiliary or {}, analysed)
    )


def _auxiliary(table: Mapping[str, Any], analysed: list[str]) -> dict[str, Definition]:
    taken = {name.casefold() for name in analysed}
    for name in table:
        if name in (*SETTING_KEYS, "exclude"):
            example = 'LOC = { label = "E1", reference = "M2" }'
            problem = f"this table has no settings. Define each channel by name, as in {example}"
            raise _wrong(f"[auxiliary] {name}", problem)
        if name.casefold() in taken:
            raise _wrong(
                f"[auxiliary] {name}",
                "this name is under [channels] too. Keep it there to analyse the channel, or here "
                "for detectors that ask for it by role. For both, use two names",
            )
    return {name: _named("[auxiliary]", name, value) for name, value in table.items()}


def _named(section: str, name: str, value: Any) -> Definition:
    if not name.strip():
        raise _wrong(f'{section} ""', "a channel needs a name")
    where = f"{section} {name}"
    if isinstance(value, str) and value.casefold().endswith((".csv", ".tsv", ".txt", ".xlsx")):
        under = "" if section == "[channels]" else ", under [channels]"
        raise _wrong(where, f"a file is named with montage_file or rereference_file{under}")
    if name in ("exclude", "unit", "invert"):
        remedy = 'write include = ["EEG", "-Fp1"]' if name == "exclude" else "use [[recordings]]"
        raise _wrong(where, f"this is no setting here; {remedy}")
    return _definition(where, value, name)


def _definition(where: str, value: Any, name: str) -> Definition:
    if not isinstance(value, Mapping):
        return Labels(_texts(where, value))
    for key in value:
        if key not in DEFINITION_KEYS:
            raise _wrong(where, f'unknown key "{key}". {suggest(key, DEFINITION_KEYS)}')
    if len(forms := [form for form in _FORMS if form in value]) > 1:
        raise _wrong(where, f"give {forms[0]} or {forms[1]}, not both")
    active: Definition
    if "weights" in value:
        active = _weighted(where, value["weights"])
    elif "average" in value:
        active = Mean(_texts(where, value["average"]))
    elif "first_of" in value:
        if not isinstance(value["first_of"], list) or not value["first_of"]:
            raise _wrong(where, 'first_of takes a list, such as ["C3-M2", "C4-M1"]')
        active = FirstOf(tuple(_definition(where, choice, name) for choice in value["first_of"]))
    else:
        active = Labels(_texts(where, value.get("label", name)))
    if "reference" in value:
        return Referenced(active, _reference(where, value["reference"]))
    return active


def _weighted(where: str, weights: Any) -> Weighted:
    example = "such as { C4 = 1, M1 = -0.5, M2 = -0.5 }"
    if not isinstance(weights, Mapping):
        raise _wrong(where, f"weights takes a table, {example}")
    for label, weight in weights.items():
        if type(weight) not in (int, float) or not math.isfinite(weight):
            raise _wrong(where, f'the weight of "{label}" must be a number, {example}')
    if not any(weights.values()):
        raise _wrong(where, f"at least one weight must not be 0, {example}")
    return Weighted(tuple((label, float(weight)) for label, weight in weights.items() if weight))


def _reference(where: str, value: Any) -> Mean:
    texts = _texts(where, value)
    return Mean(tuple("EEG" if text.casefold() == "average" else text for text in texts))


def _texts(where: str, value: Any) -> tuple[str, ...]:
    texts = value if isinstance(value, list | tuple) else [value]
    if not texts or not all(isinstance(text, str) and text.strip() for text in texts):
        raise _wrong(where, 'give a label in quotes, or a list of them: ["C3-M2", "EEG C3-A2"]')
    return tuple(text.strip() for text in texts)


def _path(key: str, table: Mapping[str, Any], folder: Path) -> Path:
    if not isinstance(table[key], str):
        raise _wrong(f"[channels] {key}", "give the path of one file, in quotes")
    return folder / Path(table[key]).expanduser()


def _wrong(where: str, problem: str) -> StudyError:
    return StudyError(f"{where}: {problem}{'' if problem[-1] in '.?' else '.'}")


def _read_montage(path: Path) -> dict[str, Weighted]:
    table = read_table(path, required=[_NEW])
    recorded = [
        (column, title)
        for column, title in zip(table.columns, table.titles, strict=True)
        if column != _NEW and not _REMARKS.fullmatch(column)
    ]
    montage: dict[str, Weighted] = {}
    for row in table.rows:
        place, name = f"{path}, line {row.line}", row.text(_NEW)
        if not name or name in montage:
            raise InputError(f"{place}: each row needs a label of its own under {_NEW}.")
        weights = [(title, row.number(column)) for column, title in recorded if row.text(column)]
        terms = tuple((label, weight) for label, weight in weights if weight)
        if not terms or any(weight is None for _, weight in weights):
            raise InputError(
                f'{place}: the weights of "{name}" must be numbers, not all of them 0.'
            )
        montage[name] = Weighted(terms)
    if not montage:
        raise InputError(f"{path} defines no channel. Add a row with a label and its weights.")
    return montage


def _read_rereference(path: Path) -> tuple[Rereference, ...]:
    table = read_table(path, required=[_REFERENCES, _TARGETS])
    steps = []
    for row in table.rows:
        references, targets = (
            _listed_labels(row.text(_REFERENCES)),
            _listed_labels(row.text(_TARGETS)),
        )
        if not references or not targets:
            raise InputError(
                f"{path}, line {row.line}: list channels under both referenceChannels and "
                "toBeReferencedChannels, with spaces between them."
            )
        implicit = next((row.text(c) for c in table.columns if "implicit" in c), None)
        steps.append(Rereference(references, targets, implicit))
    if not steps:
        raise InputError(f"{path} has no rows. Add one with the references and their channels.")
    return tuple(steps)


def _listed_labels(cell: str | None) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\s,;]+", cell or ""))


class ChannelOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    unit: str | tuple[tuple[str, str], ...] | None = None
    """The unit that the samples really have, in place of the header's: "uV", "mV", "V", "nV" or a
    multiple such as "0.1 uV". One for all channels, or a table by channel: `{ C3 = "mV" }`, which
    in a manifest is `C3=mV; C4=mV`."""
    invert: bool | tuple[str, ...] = False
    """Flip the sign of every channel (`true`) or of those listed. In a manifest: `C3; C4`."""
    bad_channels: tuple[str, ...] = ()
    """Channels to reject and to leave out of every average, by the study's name or the file's
    label: `["F4"]` for all of these nights, or a table by recording id, `{ s07 = ["F4"] }`. In a
    manifest: `F4; O2`, which adds to the entry's."""
    bad_channels_from_files: bool | None = None
    """Whether the channels that a FIF file or a BIDS `channels.tsv` marks as bad are bad here too.
    Without this key they are analysed, with a warning."""
    amplitude_limit_uv: float = Field(default=AMPLITUDE_LIMIT_UV, gt=0, le=1e9)
    """Signal further than this from its baseline cannot be scalp EEG, and is unusable. Raise it
    for intracranial and animal recordings."""

    @field_validator("unit", mode="before")
    @classmethod
    def _known_units(cls, value: Any) -> str | tuple[tuple[str, str], ...] | None:
        if value is None:
            return None
        if isinstance(value, str):
            if "=" not in value:
                return _usual_spelling(value)
            value = [item.partition("=")[::2] for item in _items(value)]
        try:
            by_channel = dict(value)
        except (TypeError, ValueError):
            raise ValueError('give a unit such as "uV", or a table such as { C3 = "mV" }') from None
        return tuple((str(key).strip(), _usual_spelling(unit)) for key, unit in by_channel.items())

    @field_validator("invert", mode="before")
    @classmethod
    def _flag_or_channels(cls, value: Any) -> bool | tuple[str, ...]:
        if isinstance(value, str | int):
            word = str(value).strip().casefold()
            if word in _YES + _NO:
                return word in _YES
            if not re.fullmatch(r"[-+\d.,]+", word):
                return tuple(_items(str(value)))
        if isinstance(value, list | tuple) and all(isinstance(name, str) for name in value):
            return tuple(value)
        raise ValueError('give true, false or a list of channels such as ["C3", "C4"]')

    @field_validator("bad_channels", mode="before")
    @classmethod
    def _channel_list(cls, value: Any) -> tuple[str, ...]:
        if isinstance(value, str):
            value = [] if value.strip().casefold() in _NO_CHANNELS else re.split(r"[,;|\n]", value)
        if not isinstance(value, list | tuple) or not all(type(v) in (str, int) for v in value):
            raise ValueError('give a list of channels such as ["C3", "C4"]')
        return tuple(sorted({str(name).strip() for name in value} - {""}))


def _items(cell: str) -> list[str]:
    return [item.strip() for item in re.split(r"[;|]|,(?!\d)", cell) if item.strip()]


def _usual_spelling(unit: object) -> str:
    if not isinstance(unit, str) or not (parsed := parse_unit(unit)):
        raise ValueError(f'"{unit}" is not a unit of potential. Use "uV", "mV", "V" or "nV"')
    return parsed[0]
