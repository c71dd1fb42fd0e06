"""The nights of all `[[recordings]]` entries: their final names, selection and settings."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from sleeplake.core.errors import suggest
from sleeplake.ingest.channels import ChannelOptions
from sleeplake.ingest.scoring import ScoringOptions
from sleeplake.ingest.study.document import Place
from sleeplake.ingest.study.entries import Entry, NightOptions, Search
from sleeplake.ingest.study.paths import NOT_TEXT, Folders, NightNames, Pattern, Template, composed
from sleeplake.ingest.study.sources import FoundNight, find_files, nights_of


@dataclass(frozen=True)
class RecordingSpec:
    """One night. Its files need not exist."""

    id: str
    cohort: str | None
    subject: str
    signal: Path
    scoring: Path | None
    """None if the stages are inside the signal file."""
    scoring_options: ScoringOptions
    channel_options: ChannelOptions
    lights_off_s: float | None
    lights_on_s: float | None
    values: Mapping[str, str | None]
    """Further cells of its manifest row, and the subject's cells that an analysis reads."""
    folder: Path
    """The study file's folder."""
    marked_bad: tuple[str, ...] = ()
    """The labels whose status is bad in its BIDS `channels.tsv`."""

    def expand(self, pattern: str) -> Path:
        """The path that a pattern with `{id}` and `{subject}` means for this night."""
        parsed = Pattern(pattern, str(self.folder))
        names = NightNames(self.id, self.subject)
        if not parsed.has_wildcard and (exact := Path(parsed.fill(names))).exists():
            return exact
        return Path(parsed.find_each([names], Folders())[0] or parsed.fill(names))


@dataclass(frozen=True)
class CheckedNight:
    """A night under its final name, with its settings and the place that lists it."""

    night: FoundNight
    options: NightOptions
    place: Place


def find_nights(entries: Sequence[Entry], search: Search) -> list[CheckedNight]:
    found: dict[str, CheckedNight] = {}
    for entry in entries:
        usual = entry.options({}, entry.place)
        nights = nights_of(entry, search)
        named = list(zip(nights, _final_names(nights, entry), strict=True))
        bad = _bad_channels([names.id for _, names in named], entry)
        for night in _selected_nights(named, entry, search):
            place = night.row or entry.place
            _check_names(night, place, found.get(night.id))
            options = usual
            if night.overrides or night.id in bad:
                options = entry.options(night.overrides, place, bad.get(night.id, ()))
            found[night.id] = CheckedNight(night, options, place)
    for key in ("signal", "scoring"):
        _warn_of_shared_file(key, list(found.values()), search)
    for folder in search.folders.unreadable:
        search.warn(folder, "you have no permission to list this folder, so nights may be missing.")
    return list(found.values())


def _bad_channels(ids: list[str], entry: Entry) -> dict[str, list[str]]:
    """By id. A night that is only skipped may stay in the table."""
    known, bad = set(ids), dict[str, list[str]]()
    for pattern, channels in entry.bad_by_id.items():
        if not (hits := _fitting(composed(pattern), known)):
            raise entry.place.at("bad_channels", pattern).error(
                f'bad_channels names "{pattern}", but no night of this entry has that id. '
                f"Correct it or remove it. {suggest(pattern, ids, most=3)}"
            )
        for name in hits:
            bad.setdefault(name, []).extend(channels)
    return bad


def _selected_nights(
    nights: list[tuple[FoundNight, NightNames]], entry: Entry, search: Search
) -> list[FoundNight]:
    kept = _selected(nights, entry, search)
    if entry.source.scoring:
        # A manifest's cell overrules the pattern, and the pattern overrules a layout.
        unscored = [night for night, _ in kept if not (night.row and night.scoring)]
        paths = find_files(entry, "scoring", unscored, search)
        for night, path in zip(unscored, paths, strict=True):
            night.scoring = path
    for night, names in kept:
        night.id, night.subject = names
    return [night for night, _ in kept]


def _final_names(nights: list[FoundNight], entry: Entry) -> list[NightNames]:
    with entry.place.at("id").blamed():
        name = Template(entry.source.id or "{id}")
    with entry.place.at("subject").blamed():
        subject = Template(entry.source.subject or "{subject}")
    has_subjects = entry.source.subject or "{subject}" in (entry.source.signal or "").lower()
    final = []
    for night in nights:
        # Where nothing names a subject it is the recording's id, so that two sites' s01 stay apart.
        is_named = has_subjects or night.subject != night.id
        template = subject if is_named else name
        final.append(NightNames(name.fill(night.names), template.fill(night.names)))
    return final


def _selected(
    nights: list[tuple[FoundNight, NightNames]], entry: Entry, search: Search
) -> list[tuple[FoundNight, NightNames]]:
    only, skip = entry.source.only_ids, entry.source.skip_ids
    ids = [names.id for _, names in nights]
    kept = set(ids) if only is None else _matching(only, ids, entry.place.at("only_ids"), search)
    kept -= _matching(skip, ids, entry.place.at("skip_ids"), search)
    if not kept:
        raise entry.place.at("only_ids" if only is not None else "skip_ids").error(
            f'only_ids and skip_ids leave no night. The ids look like "{ids[0]}".'
        )
    return [item for item in nights if item[1].id in kept]


def _matching(patterns: Sequence[str], ids: list[str], place: Place, search: Search) -> set[str]:
    known, matched = set(ids), set[str]()
    for pattern in map(composed, patterns):
        if not (hits := _fitting(pattern, known)):
            search.warn(place, f'no night has the id "{pattern}". {suggest(pattern, ids, most=3)}')
        matched |= hits
    return matched


def _fitting(pattern: str, ids: set[str]) -> set[str]:
    if "*" not in pattern or pattern in ids:
        return ids & {pattern}
    escaped = re.sub(r"[\[?]", r"[\g<0>]", pattern)
    return {name for name in ids if fnmatchcase(name, escaped)}


def _check_names(night: FoundNight, place: Place, earlier: CheckedNight | None) -> None:
    if NOT_TEXT.search(night.id + night.subject):
        raise place.error(
            f"the id or subject of {night.signal!a} holds characters that are not text. "
            "Rename it, or leave it out with skip_ids."
        )
    if earlier is None:
        return
    if night.row:
        remedy = "Give each row an id of its own, or remove one."
    elif earlier.place != place:
        remedy = 'Set one entry\'s ids apart, as with id = "site2-{id}".'
    else:
        remedy = 'Narrow the pattern, or build longer ids, as with id = "{subject}-{id}".'
    raise place.error(
        f'the id "{night.id}" is used twice: for {night.signal}, and for {earlier.night.signal} '
        f"({earlier.place}). {remedy}"
    )


def _warn_of_shared_file(key: str, found: list[CheckedNight], search: Search) -> None:
    owners: dict[str, str] = {}
    for item in found:
        path, name = getattr(item.night, key), item.night.id
        if path and (owner := owners.setdefault(path, name)) != name:
            message = f'"{owner}" and "{name}" have the same {key} file, {path}. Is that meant?'
            search.warn(item.place, message)
            return
