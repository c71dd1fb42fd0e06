"""The keys at the top of a study file, and those of a `[[recordings]]` entry."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, Field, model_validator

from sleeplake.core.text import some_of
from sleeplake.detectors.parameters import Names, Settings
from sleeplake.ingest.channels import ChannelOptions
from sleeplake.ingest.scoring import ScoringOptions
from sleeplake.ingest.study.document import Place
from sleeplake.ingest.study.paths import Folders, composed
from sleeplake.ingest.study.validation import M, as_table, known_keys, validated


def _as_text(value: object) -> object:
    return composed(str(value)) if type(value) in (int, str) else value


Label = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]


class StudyKeys(Settings):
    """The keys at the top of a study file. Each field's docstring is its entry in the manual."""

    store: str = "lake"
    """The store's folder."""
    subjects: str | None = None
    """A table of covariates with a column `subject`."""
    queries: str | None = None
    """A folder of the study's own SQL reports."""


class SourceKeys(Settings):
    """Which nights an entry holds. Each field's docstring is its entry in the manual."""

    signal: str | None = None
    """The signal files: one path, or a pattern with `{id}`, `{subject}`, `*` or `**`."""
    scoring: str | None = None
    """Each night's scoring file, as a pattern. Leave it out if the stages are inside the signal
    file, or if `manifest`, `bids` or `nsrr` names the files."""
    manifest: str | None = None
    """A table with one row for each night."""
    bids: str | None = None
    """The folder of a BIDS data set."""
    nsrr: str | None = None
    """The folder of a data set of the National Sleep Research Resource."""
    id: Label | None = None
    """The `recording_id`, in which `{id}` and `{subject}` are those found, as in "site2-{id}"."""
    subject: Label | None = None
    """The subject, written like `id`."""
    only_ids: Names | None = None
    """Keep only the nights with these recording ids. `*` is a wildcard."""
    skip_ids: Names = ()
    """Leave out the nights with these recording ids. `*` is a wildcard."""

    @model_validator(mode="after")
    def _one_source(self) -> "SourceKeys":
        given = [key for key in ("manifest", "bids", "nsrr", "signal") if getattr(self, key)]
        if not given:
            raise ValueError(
                '[[recordings]] names no nights. Add a key such as signal = "{id}.edf", '
                "or manifest, bids or nsrr."
            )
        if len(given) > 1 and given != ["manifest", "signal"]:
            raise ValueError(
                f"{given[0]} and {given[1]} both name nights. "
                "Keep one, or give each a [[recordings]] entry of its own."
            )
        return self


class NightKeys(Settings):
    cohort: Label | None = None
    """A name for these nights, such as a site or study arm, to group reports by."""
    lights_off_s: float | None = None
    """Lights off, from the first sample. It overrules the scoring."""
    lights_on_s: float | None = None
    """Lights on, from the first sample. It overrules the scoring."""

    @model_validator(mode="after")
    def _lights_in_order(self) -> "NightKeys":
        off, on = self.lights_off_s or 0.0, self.lights_on_s
        if on is not None and on <= off:
            raise ValueError(
                f"lights_on_s ({on:g}) is not after lights off ({off:g}). "
                "Give both as seconds from the first sample."
            )
        return self


_OVERRIDABLE: tuple[type[BaseModel], ...] = (NightKeys, ScoringOptions, ChannelOptions)
OPTION_MODELS = {key: model for model in _OVERRIDABLE for key in model.model_fields}
"""The keys that a manifest may set for each night."""
_BAD = "bad_channels"


@dataclass(frozen=True)
class NightOptions:
    night: NightKeys
    scoring: ScoringOptions
    channels: ChannelOptions


@dataclass(frozen=True)
class Entry:
    """One `[[recordings]]` entry."""

    source: SourceKeys
    table: Mapping[str, Any]
    place: Place
    bad_by_id: Mapping[str, tuple[str, ...]]
    """`bad_channels`, if it is a table. Its keys may have wildcards."""
    _checked: dict[str, Any] = field(default_factory=dict)

    def options(
        self, overrides: Mapping[str, Any], place: Place, bad: Sequence[str] = ()
    ) -> NightOptions:
        """A night's cell overrules the entry, but its bad channels add to the entry's and `bad`."""
        table = {**self.table, **overrides}
        if bad or _BAD in overrides:
            parts = (self._part(ChannelOptions, one, place) for one in (self.table, overrides))
            table[_BAD] = [*bad, *(name for part in parts for name in part.bad_channels)]
        return NightOptions(
            self._part(NightKeys, table, place),
            self._part(ScoringOptions, table, place),
            self._part(ChannelOptions, table, place),
        )

    def _part(self, model: type[M], table: Mapping[str, Any], place: Place) -> M:
        """Thousands of manifest rows share a few settings, so each is checked once."""
        part = {key: value for key, value in table.items() if OPTION_MODELS.get(key) is model}
        if (key := f"{model.__name__}{part!r}") not in self._checked:
            self._checked[key] = validated(model, part, place)
        return self._checked[key]


def read_entries(written: object, place: Place) -> list[Entry]:
    if isinstance(written, dict):
        return [read_entry(written, place)]
    if not isinstance(written, list) or not written:
        raise place.error(
            "the study names no recordings. Add a line [[recordings]], "
            'and below it a key such as signal = "{id}.edf".'
        )
    return [read_entry(table, place.at(index)) for index, table in enumerate(written)]


def read_entry(written: object, place: Place) -> Entry:
    for key in as_table(written, place):
        if key.lower() in StudyKeys.model_fields:
            raise place.at(key).error(
                f"{key} belongs at the top of the file. Move it above the first [[recordings]]."
            )
    table = known_keys(written, [*SourceKeys.model_fields, *OPTION_MODELS], place)
    source = {key: value for key, value in table.items() if key not in OPTION_MODELS}
    by_id = table.pop(_BAD) if isinstance(table.get(_BAD), dict) else {}
    bad = {key: _bad_channels(key, names, place.at(_BAD, key)) for key, names in by_id.items()}
    return Entry(validated(SourceKeys, source, place), table, place, bad)


def _bad_channels(recording_id: str, written: object, place: Place) -> tuple[str, ...]:
    try:
        return ChannelOptions.model_validate({_BAD: written}).bad_channels
    except ValueError:
        raise place.error(
            f'bad_channels needs a list of channels for "{recording_id}". Write the id in quotes, '
            'as in "s07.night1" = ["C3", "C4"].'
        ) from None


@dataclass
class Search:
    """What the entries of one study share while they look for their nights."""

    folder: str
    """The study file's."""
    warnings: list[str]
    folders: Folders = field(default_factory=Folders)
    participants: list[tuple[str, Entry]] = field(default_factory=list)
    """The subject tables that entries bring along."""
    files: set[str] = field(default_factory=set)
    """The tables and montages that were read."""

    def resolve(self, written: str, place: Place) -> str:
        with place.blamed():
            return self.folders.resolve(written, self.folder)

    def file(self, written: str, place: Place) -> str:
        """As `resolve`, for a file that is read with the study."""
        path = self.resolve(written, place)
        self.files.add(path)
        return path

    def warn(self, place: Place | str, message: str) -> None:
        self.warnings.append(f"{place}: {message}")


def some_quoted(names: Iterable[str]) -> str:
    return some_of((f'"{name}"' for name in names), most=3)
