"""One night's stages and events as `mne.Annotations`."""

import json
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl

from sleeplake.api.exports import listed, session_of
from sleeplake.api.stores import AnyPath
from sleeplake.core.arrays import Floats
from sleeplake.core.errors import QueryError, suggest
from sleeplake.core.intervals import Intervals
from sleeplake.queries.exports.selection import (
    Selection,
    timeline_analyses,
    timelines,
    with_flags_as_events,
)
from sleeplake.queries.lake import Lake

_NIGHT = "FROM recordings JOIN sources USING (recording_id) WHERE recording_id = $id"
# Readers may differ by a sample in where a recording or a gap ends.
_SLACK_SAMPLES = 1.5


def mne_annotations(
    store: AnyPath | Lake,
    recording_id: str,
    raw: Any = None,
    *,
    analyses: str | Iterable[str] | None = None,
    scoring: bool = True,
    as_of: int | str | None = None,
) -> Any:
    """A night's events as `mne.Annotations`, ready for `raw.set_annotations`.

    Each is described by its analysis's name and tied to its channel; artifacts get `BAD_` in front.
    `scoring=False` leaves out the stages and scored events.

    Without `raw`, onsets count from the recording's first sample, gaps included, which suits a
    whole Raw of a recording without gaps. With `raw` they are fitted to it: to its cropping, its
    channels, and the gaps that MNE closed when it read the file.
    """
    import mne

    selection = Selection.of(session_of(store, as_of), listed("analyses", analyses), [])
    if recording_id not in selection.ids:
        hint = suggest(str(recording_id), selection.ids)
        raise QueryError(f'There is no recording "{recording_id}". {hint}')
    selection.ids = [recording_id]
    night = selection.frame(_NIGHT, id=recording_id).row(0, named=True)
    rows = _with_channels(_rows(selection, scoring), night, raw)
    starts_s = rows["onset_s"].to_numpy()
    ends_s = starts_s + rows["duration_s"].to_numpy()
    kept, origin = np.ones(len(rows), bool), None
    if raw is not None:
        closed = _closed_gaps(selection, night, raw)
        shift_s = _cropped_s(night, raw, closed)
        starts_s, ends_s = (t - closed.time_before(t) - shift_s for t in (starts_s, ends_s))
        starts_s, ends_s, kept = _within(starts_s, ends_s, rows["duration_s"].to_numpy(), raw)
        # With a date MNE counts from it. Without, `set_annotations` adds first_samp itself.
        if (origin := raw.info["meas_date"]) is not None:
            starts_s, ends_s = starts_s + raw.first_time, ends_s + raw.first_time
    elif _has_gaps(night):
        warnings.warn(
            f'"{recording_id}" has gaps, which MNE closes when it reads the file. These onsets '
            "include them: pass `raw` to have them fitted.",
            stacklevel=2,
        )
    rows = rows.filter(kept)
    labels, channels = rows["label"].to_list(), rows["ch_names"].to_list()
    return mne.Annotations(starts_s[kept], (ends_s - starts_s)[kept], labels, origin, channels)


def _rows(selection: Selection, scoring: bool) -> pl.DataFrame:
    analyses = timeline_analyses(selection)
    for analysis in selection.named:
        if analysis not in analyses:
            raise QueryError(f'"{analysis.name}" runs {analysis.detector}, which finds no events.')
    selection.warn_of_absent_results()
    ((_, rows),) = timelines(selection, analyses)
    rows = with_flags_as_events(rows) if scoring else rows.drop_nulls("analysis")
    label = pl.col("label")
    is_bad = (pl.col("category") == "artifact") & ~label.str.contains("(?i)^bad")
    return rows.with_columns(label=pl.when(is_bad).then("BAD_" + label).otherwise(label))


def _with_channels(rows: pl.DataFrame, night: dict[str, Any], raw: Any) -> pl.DataFrame:
    """MNE knows the file's labels, not the study's names, and refuses any that its Raw lacks."""
    derivations = json.loads(night["reading"])
    names: dict[str | None, list[str]] = {}
    for channel in rows["channel"].unique():
        terms = derivations.get(channel, {}).get("terms", [])
        labels = [term["label"] for term in terms if term["weight"] > 0]
        if raw is None:
            names[channel] = labels
        elif channel in raw.ch_names:
            names[channel] = [channel]
        elif (present := [label for label in labels if label in raw.ch_names]) or not labels:
            names[channel] = present
    if absent := sorted(set(rows["channel"]) - set(names)):
        warnings.warn(
            f"The Raw has no channel {', '.join(absent)}, so the events there are left out.",
            stacklevel=3,
        )
    rows = rows.filter(~pl.col("channel").is_in(absent).fill_null(False)) if absent else rows
    listing = pl.Series([names[channel] for channel in rows["channel"]], dtype=pl.List(pl.String))
    return rows.with_columns(ch_names=listing)


def _has_gaps(night: dict[str, Any]) -> bool:
    """A FIF file fills its gaps, so that they keep their place in MNE too."""
    return bool(
        night["signal_format"] != "FIF" and night["duration_s"] > night["recorded_s"] + 1e-6
    )


def _closed_gaps(selection: Selection, night: dict[str, Any], raw: Any) -> Intervals:
    from sleeplake.ingest.signals import open_recording

    if not _has_gaps(night) or _lasts(raw, night["duration_s"]):
        return Intervals()
    path = selection.session.store.root / night["signal_path"]
    recorded = open_recording(path).recorded if path.is_file() else Intervals()
    if abs(recorded.total_s - night["recorded_s"]) > 1e-6:
        raise QueryError(
            f"{path}: only this file says where the recording's gaps are, and it has moved or "
            "changed. Run `sleeplake ingest`."
        )
    # A seam of unknown length costs one sample here, and nothing in MNE.
    return (Intervals(0, night["duration_s"]) - recorded).lasting(_slack_s(raw))


def _cropped_s(night: dict[str, Any], raw: Any, closed: Intervals) -> float:
    """How much of the recording lies before the Raw's first sample."""
    whole_s, measured = night["duration_s"] - closed.total_s, raw.info["meas_date"]
    if _lasts(raw, whole_s):
        return 0.0
    cropped_s = float(raw.first_time)
    # Only a FIF file starts at a sample other than 0, and only its date says at which.
    if night["signal_format"] == "FIF":
        if measured is None or night["start_time"] is None:
            raise QueryError(
                f'The Raw is not as long as "{night["recording_id"]}", and without a date nothing '
                "says which part it is. Annotate the whole Raw first, and crop it afterwards."
            )
        cropped_s -= (night["start_time"] - measured.replace(tzinfo=None)).total_seconds()
    if not -_slack_s(raw) <= cropped_s <= whole_s - _length_s(raw) + _slack_s(raw):
        raise QueryError(
            f"The Raw ({_length_s(raw):g} s from {cropped_s:g} s) is not a part of "
            f'"{night["recording_id"]}", which lasts {whole_s:g} s. Is it the right night?'
        )
    return cropped_s


def _within(
    starts_s: Floats, ends_s: Floats, durations_s: Floats, raw: Any
) -> tuple[Floats, Floats, Any]:
    """The spans cut to the Raw, and whether anything is left of each."""
    first_s, last_s = (np.clip(times_s, 0, _length_s(raw)) for times_s in (starts_s, ends_s))
    return first_s, last_s, np.where(durations_s > 0, last_s > first_s + 1e-7, first_s == starts_s)


def _length_s(raw: Any) -> float:
    return float(raw.n_times / raw.info["sfreq"])


def _slack_s(raw: Any) -> float:
    return float(_SLACK_SAMPLES / raw.info["sfreq"])


def _lasts(raw: Any, duration_s: float) -> bool:
    # Under one sample, which resampling may add or drop. A whole one was cropped.
    return bool(abs(_length_s(raw) - duration_s) * raw.info["sfreq"] < 0.999)
