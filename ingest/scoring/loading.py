"""Read one night's scoring: recognise, read, place, sort, translate, cut into epochs, check."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from sleeplake.core.annotations import Annotation
from sleeplake.core.errors import InputError
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import Intervals
from sleeplake.core.stages import Hypnogram
from sleeplake.ingest.scoring import registry
from sleeplake.ingest.scoring.alignment import fit_to_signal, refuse_possible_ends, time_epochs
from sleeplake.ingest.scoring.clock import place_on_signal
from sleeplake.ingest.scoring.draft import MAX_ENTRIES, UNTIL_THE_END, Draft, Entry
from sleeplake.ingest.scoring.epochs import build_hypnogram
from sleeplake.ingest.scoring.events import from_annotation, lights, merge_events
from sleeplake.ingest.scoring.labels import translate
from sleeplake.ingest.scoring.legends import sidecars
from sleeplake.ingest.scoring.night import Night
from sleeplake.ingest.scoring.options import ScoringOptions
from sleeplake.ingest.scoring.sorting import refuse_unknown_stages, sort_entries
from sleeplake.ingest.text import encoding_doubt
from sleeplake.ingest.text.grid import TextFile

MAX_DAYS = 100
EMBEDDED = "embedded"


@dataclass(frozen=True)
class Scoring:
    """Times count from the signal's first sample. `format` is None if no stages were found."""

    hypnogram: Hypnogram
    annotations: tuple[Annotation, ...]
    lights_off_s: float | None
    lights_on_s: float | None
    format: str | None
    findings: tuple[Finding, ...]


def scoring_files(path: Path) -> list[Path]:
    """The file, and the other files that decide how it is read."""
    return [Path(path), *sidecars(Path(path))]


def is_scoring(path: Path) -> str | None:
    """The format's name, if the file looks like a scoring. A signal file is not one."""
    try:
        _check_size(file := TextFile(path))
        return registry.recognise(file)
    except InputError:
        return None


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
    night = Night(source, options, start_time, duration_s, recorded)
    own = [from_annotation(annotation) for annotation in embedded]
    name, draft = (EMBEDDED, Draft(own)) if path is None else _read(path, options)
    night.findings += draft.findings

    place_on_signal(draft, night)
    for entry in draft.entries:
        if entry.duration_s is UNTIL_THE_END:
            entry.duration_s = max(duration_s - entry.onset_s - options.scoring_offset_s, 0.0)
    _refuse_absurd_times(draft, night)
    stages, events = sort_entries(draft.entries, night)
    if stages:
        hypnogram = _hypnogram(stages, events, draft, night)
    elif path is None:
        hypnogram = Hypnogram.regular([], options.epoch_s or 30.0)
        night.note(
            "no_stages",
            "The signal file holds no sleep stages, so the whole night is unscored. "
            "Name a scoring file with `scoring`.",
        )
    else:
        raise night.error(
            "it holds no sleep stages. Check that it is the right file. If it calls them by "
            'other names, list those: stage_codes = { "its name" = "W" }.'
        )
    if isinstance(path, Path) and name != "edf":
        _note_encoding(path, events, night)
    annotations = merge_events(events, () if path is None else _own_events(own, night))
    return Scoring(
        hypnogram,
        annotations,
        *lights(annotations),
        name if stages else None,
        tuple(night.findings),
    )


def _read(path: Path | Draft, options: ScoringOptions) -> tuple[str, Draft]:
    if isinstance(path, Draft):
        return "list", path
    file = TextFile(path)
    _check_size(file)
    name = options.scoring_format or registry.choose(file, options)
    return name, registry.reader(name).read(file, options)


def _check_size(file: TextFile) -> None:
    """Lines are counted before any is parsed. XML and JSON spread a row over several."""
    text = "" if file.is_edf else file.text
    if text.count("\n") > MAX_ENTRIES and not re.match(r"\s*[<\[{]", text):
        raise InputError(
            f"{file.path} has more than {MAX_ENTRIES:,} lines, the limit for a scoring. "
            "Check that it is the right file, with one row for each epoch or event."
        )


def _refuse_absurd_times(draft: Draft, night: Night) -> None:
    limit_s = MAX_DAYS * 86_400
    if draft.epoch_s is not None and not 0.001 <= draft.epoch_s <= 300:
        raise night.error(f"it states epochs of {draft.epoch_s:g} s. Correct the file.")
    for entry in draft.entries:
        if (entry.duration_s or 0) < 0:
            raise night.error("an event ends before it starts. Correct its times.", entry)
        if not (abs(entry.onset_s) <= limit_s and abs(entry.end_s) <= limit_s):
            raise night.error(
                f"a time lies more than {MAX_DAYS} days from the signal's start, which is the "
                "limit. Times must be clock times, or seconds from the first sample.",
                entry,
            )


def _hypnogram(stages: list[Entry], events: list[Entry], draft: Draft, night: Night) -> Hypnogram:
    refuse_unknown_stages(stages, events, night)
    translate(stages, draft.codes, night)
    if draft.may_be_ends:
        refuse_possible_ends(stages, night)
    epoch_s = time_epochs(stages, draft.epoch_s, night) if draft.counted else draft.epoch_s
    for event in events:
        if event.during is not None:
            event.onset, event.duration_s = event.during.onset, event.during.duration_s

    shift_s = night.options.scoring_offset_s
    if night.options.scoring_start_s is not None:
        shift_s += night.options.scoring_start_s - min(stage.onset_s for stage in stages)
    for entry in (*stages, *events):
        entry.onset = entry.onset_s + shift_s
    return fit_to_signal(build_hypnogram(stages, epoch_s, night), night, counted=draft.counted)


def _note_encoding(path: Path, events: list[Entry], night: Night) -> None:
    """A stage that was understood was decoded rightly. Other events are kept as they read."""
    kept = "".join({f"{event.label}{event.channel}{event.category}" for event in events})
    if not kept.isascii() and (doubt := encoding_doubt(path, kept)):
        night.note("encoding_assumed", doubt)


def _own_events(own: list[Entry], night: Night) -> list[Entry]:
    """The signal file's annotations, less any stages, which the scoring file replaces."""
    usable = [entry for entry in own if abs(entry.end_s) <= MAX_DAYS * 86_400]
    return sort_entries(usable, night)[1]
