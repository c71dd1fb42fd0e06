"""Place marks on channels and in the time that was inspected."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pyarrow as pa

from sleeplake.core.arrays import Floats
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Signal
from sleeplake.detectors.context import Context, matches_any
from sleeplake.detectors.detector import Detection
from sleeplake.detectors.marks import notes
from sleeplake.detectors.marks.measures import measure
from sleeplake.detectors.marks.parameters import MarkParameters
from sleeplake.detectors.marks.rows import Mark, read_marks


def detect(
    signals: Mapping[str, Signal], context: Context, params: MarkParameters
) -> Iterator[tuple[str, Detection]]:
    offered = _on_channels(context, params, list(signals))
    windows = [mark for mark in offered if _matches(mark, params.within_labels)]
    marks = [
        mark
        for mark in offered
        if _matches(mark, params.labels or ["*"]) and not _matches(mark, params.within_labels)
    ]
    about_night = [
        *notes.unknown_channels(marks, list(signals)),
        *notes.doubtful_choice(marks, offered, params),
    ]
    for channel in signals:
        if _inspected(channel, [*marks, *windows], params):
            own, own_windows = _of_channel(marks, channel), _of_channel(windows, channel)
            detection = _place(own, own_windows, signals[channel], context, params)
        else:
            nothing, findings = pa.table(_columns([])), [notes.not_inspected(channel)]
            detection = Detection({params.table: nothing}, Intervals(), findings=findings)
        yield channel, replace(detection, findings=[*about_night, *detection.findings])
        about_night = []


def _offered(context: Context, params: MarkParameters) -> list[Mark]:
    if params.file is not None:
        return read_marks(context.file_events, params.file)
    return [Mark(**vars(annotation)) for annotation in context.annotations]


def _on_channels(context: Context, params: MarkParameters, channels: Sequence[str]) -> list[Mark]:
    """The marks in time order, with channels spelt as the study spells them."""
    marks = sorted(_offered(context, params), key=lambda mark: (mark.onset_s, mark.duration_s))
    exact = {**{channel: channel for channel in channels}, **params.rename_channels}
    known = {name.casefold(): channel for name, channel in exact.items()} | exact
    names = {
        label: known.get(label) or known.get(label.casefold()) or context.study_name(label) or label
        for label in {mark.channel for mark in marks if mark.channel is not None}
    }
    return [replace(mark, channel=mark.channel and names[mark.channel]) for mark in marks]


def _matches(mark: Mark, patterns: Sequence[str]) -> bool:
    return matches_any(patterns, mark.label, mark.category)


def _of_channel(marks: Iterable[Mark], channel: str) -> list[Mark]:
    return [mark for mark in marks if mark.channel in (None, channel)]


def _inspected(channel: str, marks: Sequence[Mark], params: MarkParameters) -> bool:
    """Marks on C3 alone say nothing about C4: a density of 0 there would be invented."""
    return params.channels is not None or not marks or bool(_of_channel(marks, channel))


def _place(
    marks: Sequence[Mark],
    windows: Sequence[Mark],
    signal: Signal,
    context: Context,
    params: MarkParameters,
) -> Detection:
    coverage = context.blocks(signal, params)
    if params.within_labels:
        coverage &= Intervals(*_extents_s(windows))
    if params.table == "marks":
        marks = _from_usable_signal(marks, signal)
    kept = list(compress(marks, coverage.contains(_extents_s(marks)[0])))
    findings = notes.left_out(marks, len(kept), signal)
    if params.within_labels and not windows:
        findings.append(notes.no_windows(signal.name))
    columns, result = _columns(kept), {}
    if params.table == "marks":
        columns["label"] = pa.array([mark.label or None for mark in kept], pa.string())
    if params.band_hz is not None:
        measured = measure(params.table, signal, *_extents_s(kept), params.band_hz)
        columns = _with_measures(columns, measured)
        low_hz, high_hz = params.band_hz
        result = {"rate_hz": signal.rate_hz, "low_hz": low_hz, "high_hz": high_hz}
    return Detection({params.table: pa.table(columns)}, coverage, result, findings)


def _extents_s(marks: Sequence[Mark]) -> tuple[Floats, Floats]:
    columns = _columns(marks)
    return columns["onset_s"], columns["onset_s"] + columns["duration_s"]


def _columns(marks: Sequence[Mark]) -> dict[str, Any]:
    return {
        name: np.array([getattr(mark, name) for mark in marks], dtype=np.float64)
        for name in ("onset_s", "duration_s", "trough_s", "peak_s")
    }


def _from_usable_signal(marks: Sequence[Mark], signal: Signal) -> list[Mark]:
    """A mark that starts in unusable signal and outlasts it starts where the signal returns.

    Artifacts often begin by clipping. Dropped, the rest of one would escape `exclude`.
    """
    trimmed = []
    for mark, is_usable in zip(marks, signal.usable.contains(_extents_s(marks)[0]), strict=True):
        end_s = mark.onset_s + mark.duration_s
        if not is_usable and (rest := signal.usable & Intervals(mark.onset_s, end_s)):
            onset_s = float(rest.starts[0])
            trimmed.append(replace(mark, onset_s=onset_s, duration_s=end_s - onset_s))
        else:
            trimmed.append(mark)
    return trimmed


def _with_measures(given: Mapping[str, Floats], measured: Mapping[str, Floats]) -> dict[str, Any]:
    """Where the source gives a landmark, it stands in place of the measured one."""
    columns = {**measured, **given}
    for name in ("trough_s", "peak_s"):
        columns[name] = np.where(np.isnan(given[name]), measured[name], given[name])
    if (crossings_s := columns.get("zero_crossing_s")) is not None:
        between = (columns["trough_s"] <= crossings_s) & (crossings_s <= columns["peak_s"])
        columns["zero_crossing_s"] = np.where(between, crossings_s, np.nan)
    return columns
