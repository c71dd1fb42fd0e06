"""Read one night's scoring: from a file to a hypnogram, other events and the lights."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from sleeplake.core.annotations import Annotation
from sleeplake.core.errors import InputError
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import Intervals
from sleeplake.core.stages import Hypnogram
from sleeplake.ingest.scoring.alignment import (
    fit_to_signal,
    place_clock_times,
    place_listed_epochs,
    refuse_possible_ends,
)
from sleeplake.ingest.scoring.context import ScoringContext, ScoringOptions
from sleeplake.ingest.scoring.draft import (
    MAX_ENTRIES,
    UNTIL_THE_END,
    Draft,
    DraftEntry,
    ReaderHints,
    from_annotation,
)
from sleeplake.ingest.scoring.epochs import build_hypnogram
from sleeplake.ingest.scoring.formats import FORMATS, choose_format, recognise_format
from sleeplake.ingest.scoring.formats.legends import sidecars
from sleeplake.ingest.scoring.stages import refuse_unknown_stages, split_stages, translate_stages
from sleeplake.ingest.scoring.times import DAY_S
from sleeplake.ingest.scoring.vocabulary import names_lights_off, names_lights_on
from sleeplake.ingest.text import encoding_doubt
from sleeplake.ingest.text.grid import TextFile

MAX_DAYS = 100
# Two copies of an event differ by the rounding of the formats that hold them.
_SAME_EVENT_S = 0.051


@dataclass(frozen=True)
class Scoring:
    """Times count from the signal's first sample. `format` is None if no stages were found."""

    hypnogram: Hypnogram
    annotations: tuple[Annotation, ...]
    lights_off_s: float | None
    lights_on_s: float | None
    format: str | None
    findings: tuple[Finding, ...]


def load_scoring(
    path: Path | Draft | None,
    options: ScoringOptions,
    *,
    start_time: datetime | None,
    duration_s: float,
    recorded: Intervals,
    embedded: Sequence[Annotation] = (),
) -> Scoring:
    """The keywords describe the signal. With no `path`, its own annotations are the scoring.

    A `Draft` stands for a list of stages that is already in memory.
    """
    given = "hypnogram" if isinstance(path, Draft) else str(path)
    source = "The signal file's annotations" if path is None else given
    context = ScoringContext(source, options, start_time, duration_s, recorded)
    own = [from_annotation(annotation) for annotation in embedded]
    name, draft = ("embedded", Draft(own)) if path is None else _read(path, options)
    context.findings += draft.findings

    place_clock_times(draft, context)
    for entry in draft.entries:
        if entry.duration_s is UNTIL_THE_END:
            entry.duration_s = max(duration_s - entry.onset_s - options.scoring_offset_s, 0.0)
    _refuse_absurd_times(draft, context)
    stages, events = split_stages(draft.entries, context)
    if stages:
        hypnogram = _hypnogram(stages, events, draft, context)
    elif path is None:
        hypnogram = Hypnogram.regular([], options.epoch_s or 30.0)
        context.note(
            "no_stages",
            "The signal file holds no sleep stages, so the whole night is unscored. "
            "Name a scoring file with `scoring`.",
        )
    else:
        raise context.error(
            "it holds no sleep stages. Check that it is the right file. If it calls them by "
            'other names, list those: stage_codes = { "its name" = "W" }.'
        )
    if isinstance(path, Path) and name != "edf":
        _note_encoding(path, events, context)
    annotations = _merge_events(events, () if path is None else _own_events(own, context))
    off_s, on_s = _lights(annotations)
    findings = tuple(context.findings)
    return Scoring(hypnogram, annotations, off_s, on_s, name if stages else None, findings)


def is_scoring(path: Path) -> str | None:
    """The format's name, if the file looks like a scoring. A signal file is not one."""
    try:
        _check_size(file := TextFile(path))
        return recognise_format(file)
    except InputError:
        return None


def scoring_files(path: Path) -> list[Path]:
    """The file, and the other files that decide how it is read."""
    return [Path(path), *sidecars(Path(path))]


def _read(path: Path | Draft, options: ScoringOptions) -> tuple[str, Draft]:
    if isinstance(path, Draft):
        return "list", path
    file = TextFile(path)
    _check_size(file)
    code_table = options.stage_codes if isinstance(options.stage_codes, dict) else None
    hints = ReaderHints(options.stage_column, code_table, options.epoch_s)
    name = options.scoring_format or choose_format(file, hints)
    return name, FORMATS[name].read(file, hints)


def _check_size(file: TextFile) -> None:
    """Lines are counted before any is parsed. XML and JSON spread a row over several."""
    text = "" if file.is_edf else file.text
    if text.count("\n") > MAX_ENTRIES and not re.match(r"\s*[<\[{]", text):
        raise InputError(
            f"{file.path} has more than {MAX_ENTRIES:,} lines, the limit for a scoring. "
            "Check that it is the right file, with one row for each epoch or event."
        )


def _refuse_absurd_times(draft: Draft, context: ScoringContext) -> None:
    limit_s = MAX_DAYS * DAY_S
    if draft.epoch_s is not None and not 0.001 <= draft.epoch_s <= 300:
        raise context.error(f"it states epochs of {draft.epoch_s:g} s. Correct the file.")
    for entry in draft.entries:
        if (entry.duration_s or 0) < 0:
            raise context.error("an event ends before it starts. Correct its times.", entry)
        if not (abs(entry.onset_s) <= limit_s and abs(entry.end_s) <= limit_s):
            raise context.error(
                f"a time lies more than {MAX_DAYS} days from the signal's start, which is the "
                "limit. Times must be clock times, or seconds from the first sample.",
                entry,
            )


def _hypnogram(
    stages: list[DraftEntry], events: list[DraftEntry], draft: Draft, context: ScoringContext
) -> Hypnogram:
    refuse_unknown_stages(stages, events, context)
    translate_stages(stages, draft.codes, context)
    if draft.may_be_ends:
        refuse_possible_ends(stages, context)
    epoch_s = draft.epoch_s
    if draft.counted:
        epoch_s = place_listed_epochs(stages, epoch_s, context)
    for event in events:
        if event.during is not None:
            event.onset, event.duration_s = event.during.onset, event.during.duration_s

    shift_s = context.options.scoring_offset_s
    if context.options.scoring_start_s is not None:
        shift_s += context.options.scoring_start_s - min(stage.onset_s for stage in stages)
    for entry in (*stages, *events):
        entry.onset = entry.onset_s + shift_s
    return fit_to_signal(build_hypnogram(stages, epoch_s, context), context, counted=draft.counted)


# The other events


def _note_encoding(path: Path, events: list[DraftEntry], context: ScoringContext) -> None:
    """A stage that was understood was decoded rightly. Other events are kept as they read."""
    kept = "".join({f"{event.label}{event.channel}{event.category}" for event in events})
    if not kept.isascii() and (doubt := encoding_doubt(path, kept)):
        context.note("encoding_assumed", doubt)


def _own_events(own: list[DraftEntry], context: ScoringContext) -> list[DraftEntry]:
    """The signal file's annotations, less any stages, which the scoring file replaces."""
    usable = [entry for entry in own if abs(entry.end_s) <= MAX_DAYS * DAY_S]
    return split_stages(usable, context)[1]


def _merge_events(*sources: Iterable[DraftEntry]) -> tuple[Annotation, ...]:
    """The events in time order. One that is listed again, in any source, counts once."""
    kept: list[Annotation] = []
    seen: defaultdict[tuple[str, int], list[tuple[int, DraftEntry]]] = defaultdict(list)
    for source, entries in enumerate(sources):
        for entry in entries:
            entry.label = unicodedata.normalize("NFC", entry.label)
            label, slot = entry.label.casefold(), int(entry.onset_s // _SAME_EVENT_S)
            near = (other for step in (-1, 0, 1) for other in seen.get((label, slot + step), ()))
            if not label or any(_same(entry, other, origin == source) for origin, other in near):
                continue
            # Only a few are remembered, so that a pile of events at one moment stays quick.
            seen[label, slot] = [*seen[label, slot][-255:], (source, entry)]
            times_s = entry.onset_s, entry.duration_s or 0.0
            kept.append(Annotation(entry.label, *times_s, entry.channel, entry.category))
    return tuple(sorted(kept, key=lambda event: event.onset_s))


def _same(entry: DraftEntry, other: DraftEntry, same_source: bool) -> bool:
    if same_source:
        same_times = (entry.onset, entry.end_s) == (other.onset, other.end_s)
        return same_times and (entry.channel, entry.category) == (other.channel, other.category)
    return (
        abs(entry.onset_s - other.onset_s) <= _SAME_EVENT_S
        and abs(entry.end_s - other.end_s) <= 2 * _SAME_EVENT_S
        and (entry.channel == other.channel or None in (entry.channel, other.channel))
    )


def _lights(events: Sequence[Annotation]) -> tuple[float | None, float | None]:
    """The first lights-off, and the first lights-on after which they stay on."""
    offs = [event.onset_s for event in events if names_lights_off(event.label)]
    ons = [event.onset_s for event in events if names_lights_on(event.label)]
    off_s = max(min(offs), 0.0) if offs else None
    return off_s, min((on_s for on_s in ons if on_s > max([0.0, *offs])), default=None)
