"""BIDS events: a table and its JSON sidecar for each night."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

import polars as pl

from sleeplake.queries.exports.files import (
    Files,
    are_distinct,
    as_json,
    bids_labels,
    by_night,
    delimited,
)
from sleeplake.queries.exports.selection import (
    Analysis,
    ExportedNight,
    Selection,
    Settings,
    timeline_analyses,
    timelines,
)

_LABEL = "[A-Za-z0-9+]+"
_OWN_NAME = re.compile(rf"((sub-{_LABEL})(?:_(ses-{_LABEL}))?(?:_[a-z]+-{_LABEL})*)_(i?eeg)")
_STAGES = {
    "W": "Wake",
    "N1": "Sleep stage N1",
    "N2": "Sleep stage N2",
    "N3": "Sleep stage N3",
    "S3": "Sleep stage S3 (Rechtschaffen and Kales)",
    "S4": "Sleep stage S4 (Rechtschaffen and Kales)",
    "R": "REM sleep",
    "MT": "Movement time",
    "?": "Unscored",
}
_COLUMNS = {
    "onset": ("Start, from the first sample. Gaps in the recording count.", "s"),
    "duration": ("Length.", "s"),
    "trial_type": ("The stage, the scored event, or the analysis that found the event.", None),
    "category": ("stage, the kind of event detected, or a scored event's own group.", None),
    "channel": ("The study's name for the channel.", None),
    "flagged": ("1 for an epoch that the scoring flags as artifact or arousal, else 0.", None),
    "trough_s": ("The time of the event's trough.", "s"),
    "peak_s": ("The time of the event's peak; of a TF-peak, its centroid.", "s"),
    "frequency_hz": ("The event's frequency, as its detector defines it.", "Hz"),
    "amplitude_uv": ("Peak-to-peak amplitude of the filtered signal.", "uV"),
}


def event_files(selection: Selection, settings: Settings) -> Iterator[Files]:
    analyses, stems = timeline_analyses(selection), _stems(selection.all_nights)
    names = [f"{stems[id]}_events.{suffix}" for id in selection.ids for suffix in ("tsv", "json")]
    yield Files(names, _contents(selection, analyses, settings))


def _contents(
    selection: Selection, analyses: Sequence[Analysis], settings: Settings
) -> Iterator[Iterable[bytes]]:
    results = by_night(selection.results.filter("was_analysed"), selection.ids)
    for ids, rows in timelines(selection, analyses):
        table = rows.with_columns(
            pl.col("flagged").cast(pl.Int8),
            onset="onset_s",
            duration="duration_s",
            trial_type="label",
        )
        for night in by_night(table.select("recording_id", *_COLUMNS), ids):
            yield delimited([night], "\t", missing="n/a", verbatim=settings.verbatim)
            labels = night["trial_type"].unique().sort().to_list()
            yield [as_json(_sidecar(labels, analyses, next(results)))]


def _sidecar(
    labels: Sequence[str], analyses: Sequence[Analysis], results: pl.DataFrame
) -> Mapping[str, object]:
    sidecar: dict[str, dict[str, object]] = {
        name: {"Description": text, **({"Units": unit} if unit else {})}
        for name, (text, unit) in _COLUMNS.items()
    }
    levels = {label: _STAGES.get(label, "An event of the scoring") for label in labels}
    described = {}
    for analysis in analyses:
        if channels := results.filter(analysis=analysis.name)["channel"].to_list():
            levels[analysis.name] = f"An event from sleeplake's {analysis.detector}"
            described[analysis.name] = {**analysis.description(), "channels_analysed": channels}
    sidecar["trial_type"] |= {"Levels": levels, "Analyses": described}
    return sidecar


def _stems(nights: Sequence[ExportedNight]) -> dict[str, str]:
    """The signals' own names if they all follow BIDS, and else names from subjects and ids."""
    own = {night.id: match for night in nights if (match := _OWN_NAME.fullmatch(night.stem))}
    if len(own) == len(nights) and are_distinct(night.stem for night in nights):
        return {id: "/".join(filter(None, match.group(2, 3, 4, 1))) for id, match in own.items()}
    counts = Counter(night.subject for night in nights)
    subjects, sessions = bids_labels(counts), bids_labels(night.id for night in nights)
    stems = {}
    for night in nights:
        levels = [f"sub-{subjects[night.subject]}"]
        if len(counts) < len(nights):
            levels.append(f"ses-{sessions[night.id]}")
        stems[night.id] = f"{'/'.join(levels)}/eeg/{'_'.join(levels)}_task-sleep"
    return stems
