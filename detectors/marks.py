"""Events marked by people or other tools, stored as if they had been detected.

Read the marks, place them on channels and in the time that was inspected, and measure those that
are spindles or slow oscillations on the filtered signal.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, Literal, Self

import numpy as np
import pyarrow as pa
from pydantic import Field, model_validator

from sleeplake.core.annotations import Annotation
from sleeplake.core.arrays import Floats
from sleeplake.core.errors import InputError, suggest
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.core.stages import STAGES
from sleeplake.core.traces import DetectorTrace, Excerpt, Line
from sleeplake.detectors.context import Context, matches_any
from sleeplake.detectors.contract import Detection, Detector, Needs
from sleeplake.detectors.dsp.filter_design import Band
from sleeplake.detectors.dsp.filtering import zero_phase_band_pass
from sleeplake.detectors.martin_spindles import (
    DESIGN_ORDER,
    DOMINANT_RANGE_HZ,
    check_rate,
    measure_spindles,
)
from sleeplake.detectors.parameters import Names, Parameters, Stages

_AS_DETECTED = {"stages": ("N2", "N3"), "skip_flagged": True}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "spindles": {**_AS_DETECTED, "band_hz": (11.1, 14.9)},
    "slow_oscillations": {**_AS_DETECTED, "band_hz": (0.3, 3.5)},
}

# The names that each column goes by, best first: ours, then those of BIDS, Snooz, SpiSOP and YASA.
_TITLES = {
    "onset": ("onset", "start", "begin", "onset_time", "start_time", "time"),
    "duration": ("duration", "length", "dur"),
    "end": ("end", "stop", "end_time", "stop_time"),
    "trough": ("trough", "trough_max", "negpeak"),
    "peak": ("peak", "peak_max", "pospeak"),
    "channel": ("channel", "channels", "chan", "ch_name", "ch_names", "electrode"),
    "label": ("label", "name", "trial_type", "description", "event", "event_type", "type"),
    "category": ("category", "group"),
    "night": ("recording_id", "datasetnum", "recording", "subject", "participant_id"),
}
_UNIT = re.compile(r"^seconds_|_(s|secs?|seconds)$")
_LENGTH = re.compile(r"(?<![a-z])(duration|dur|length|end|stop|offset)(?![a-z])")
_MISSING = ("", "n/a", "na", "nan", "null", "none")

# As steep a filter as the spindles' would ring for many slow waves.
_SLOW_ORDER = 3
_WAVE_COLUMNS = (
    "trough_s",
    "peak_s",
    "zero_crossing_s",
    "trough_uv",
    "peak_uv",
    "amplitude_uv",
    "sd_uv",
    "frequency_hz",
    "trough_to_peak_frequency_hz",
    "down_slope_uv_per_s",
    "up_slope_uv_per_s",
)


class MarkParameters(Parameters):
    """Events marked by people or other tools, from the scoring's annotations or from a table."""

    table: Literal["marks", "spindles", "slow_oscillations"] = "marks"
    """Where they are stored. Spindles and slow oscillations are also measured on the signal."""
    file: str | None = Field(None, min_length=1)
    """A table of events for each night, such as `marks/{id}.csv`. Without it, the annotations."""
    labels: Names | None = Field(None, min_length=1)
    """The labels or categories to take. `*` and `?` are wildcards. By default, all."""
    within_labels: Names = ()
    """Labels or categories that mark the stretches inspected, if not the whole night was."""
    rename_channels: dict[str, str] = Field(default_factory=dict)
    """The study's channel for each name that the marks use instead: `{ "C3-A2" = "C3" }`."""
    stages: Stages = STAGES
    """The stages that were inspected. For spindles and slow oscillations, N2 and N3 by default."""
    skip_flagged: bool = False
    """Leave out epochs flagged as artifact or arousal. On for spindles and slow oscillations."""
    band_hz: Band | None = None
    """The band in which they are measured: 11.1–14.9 for spindles, 0.3–3.5 for the others."""

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_table(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {**_DEFAULTS.get(str(given.get("table")), {}), **given}

    @model_validator(mode="after")
    def _measurable(self) -> Self:
        if self.table == "marks" and self.band_hz is not None:
            raise ValueError(
                'Plain marks are not measured. Remove band_hz, or set table = "spindles" or '
                '"slow_oscillations".'
            )
        return self


@dataclass(frozen=True)
class _Mark(Annotation):
    trough_s: float = math.nan
    peak_s: float = math.nan


def detect(
    signals: Mapping[str, Signal], context: Context, params: MarkParameters
) -> Iterator[tuple[str, Detection]]:
    """Only with every channel in view can a mark be known to name none of them."""
    offered = _on_channels(context, params, list(signals))
    windows = [mark for mark in offered if _matches(mark, params.within_labels)]
    marks = [
        mark
        for mark in offered
        if _matches(mark, params.labels or ["*"]) and not _matches(mark, params.within_labels)
    ]
    about_night = [
        *_unknown_channels(marks, [*signals, *context.refused]),
        *_doubtful_choice(marks, offered, params),
    ]
    for channel in signals:
        if _inspected(channel, [*marks, *windows], params):
            own, own_windows = _of_channel(marks, channel), _of_channel(windows, channel)
            detection = _place(own, own_windows, signals[channel], context, params)
        else:
            nothing, findings = pa.table(_columns([])), [_not_inspected(channel)]
            detection = Detection({params.table: nothing}, Intervals(), findings=findings)
        yield channel, replace(detection, findings=[*about_night, *detection.findings])
        about_night = []


def _offered(context: Context, params: MarkParameters) -> list[_Mark]:
    if params.file is not None:
        return read_marks(context.file_events, params.file)
    return [_Mark(**vars(annotation)) for annotation in context.annotations]


def read_marks(rows: Sequence[Mapping[str, str | None]], file: str) -> list[_Mark]:
    """A mark for each row of a table and each channel that it names, whichever tool wrote it."""
    if not rows:
        return []
    titles = list(dict.fromkeys(title for row in rows for title in row))
    columns = _column_titles(titles)
    if not columns.keys() & {"onset", "trough", "peak"}:
        raise InputError(
            f"{file} has no column of onsets among {', '.join(titles)}. Name it onset_s, and give "
            "seconds from the recording's first sample."
        )
    if not columns.keys() & {"duration", "end"} and (unread := _other_length(titles)):
        raise InputError(
            f'{file} seems to give the events\' length or end as "{unread}", which is not read. '
            "Give it in seconds as duration_s or end_s, or remove it if the events are instants."
        )
    cells = [_Cells(row, columns, f"{file}, event {n}") for n, row in enumerate(rows, 1)]
    if len(nights := {each.text("night") for each in cells}) > 1:
        raise InputError(
            f'{file} holds {len(nights)} recordings, by its column "{columns["night"]}". '
            "Split it into a file for each, and put {id} in `file`."
        )
    # Snooz keeps the hypnogram in the same file as the events.
    return [
        mark for each in cells if each.text("category") != "stage" for mark in _marks_of_row(each)
    ]


def _column_titles(titles: Sequence[str]) -> dict[str, str]:
    """The title of the column that plays each part, however it writes "in seconds"."""
    bare: dict[str, str] = {}
    for title in titles:
        words = re.sub(r"[\W_]+", "_", title.casefold()).strip("_")
        name = _UNIT.sub("", words)
        # Of "Start" and "Start (s)", the one that states its unit is the safer.
        if name != words or name not in bare:
            bare[name] = title
    found = {part: [bare[n] for n in names if n in bare] for part, names in _TITLES.items()}
    return {part: matches[0] for part, matches in found.items() if matches}


def _other_length(titles: Sequence[str]) -> str | None:
    """Taken for instants, such events would silently exclude and overlap nothing."""
    return next((title for title in titles if _LENGTH.search(title.casefold())), None)


@dataclass(frozen=True)
class _Cells:
    row: Mapping[str, str | None]
    columns: Mapping[str, str]
    place: str

    def text(self, part: str) -> str | None:
        text = (self.row.get(self.columns[part]) or "").strip() if part in self.columns else ""
        return None if text.casefold() in _MISSING else text

    def seconds(self, part: str) -> float:
        """NaN for an empty cell."""
        if (text := self.text(part)) is None:
            return math.nan
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(
                f'{self.place}: {self.columns[part]} is "{text}". Give a number of seconds; '
                "times count from the recording's first sample."
            )
        return value


def _marks_of_row(cells: _Cells) -> Iterator[_Mark]:
    trough_s, peak_s = cells.seconds("trough"), cells.seconds("peak")
    if "onset" in cells.columns:
        onset_s = cells.seconds("onset")
        duration_s = _duration_s(cells, onset_s)
    else:
        # Landmarks alone do not say where an event starts, whatever its length.
        landmarks = [time for time in (trough_s, peak_s) if not math.isnan(time)]
        onset_s = min(landmarks, default=math.nan)
        duration_s = max(landmarks, default=math.nan) - onset_s
    if math.isnan(onset_s):
        raise InputError(f"{cells.place}: it has no onset. Give one, or remove the row.")
    label, _, suffix = (cells.text("label") or "").partition("@@")
    category = cells.text("category")
    for channel in _channel_labels(cells.text("channel")) or [suffix]:
        yield _Mark(label, onset_s, duration_s, channel or None, category, trough_s, peak_s)


def _duration_s(cells: _Cells, onset_s: float) -> float:
    duration_s = cells.seconds("duration")
    if math.isnan(duration_s):
        duration_s = cells.seconds("end") - onset_s
    if duration_s < 0:
        raise InputError(f"{cells.place}: it ends before it starts. Correct or remove the row.")
    return 0.0 if math.isnan(duration_s) else duration_s


def _channel_labels(text: str | None) -> list[str]:
    """The labels in a cell such as `C3`, `C3, C4`, `['C3', 'C4']` or `[]`."""
    if text is None:
        return []
    if text[0] + text[-1] in ("[]", "()"):
        text = text[1:-1]
    labels = (label.strip().strip("'\"").strip() for label in re.split(r"[,;]", text))
    return list(dict.fromkeys(label for label in labels if label))


def _on_channels(context: Context, params: MarkParameters, channels: Sequence[str]) -> list[_Mark]:
    """The marks in time order, with channels spelt as the study spells them."""
    marks = sorted(_offered(context, params), key=lambda mark: (mark.onset_s, mark.duration_s))
    exact = {**{channel: channel for channel in channels}, **params.rename_channels}
    known = {name.casefold(): channel for name, channel in exact.items()} | exact
    names = {
        label: known.get(label) or known.get(label.casefold()) or context.study_name(label) or label
        for label in {mark.channel for mark in marks if mark.channel is not None}
    }
    return [replace(mark, channel=mark.channel and names[mark.channel]) for mark in marks]


def _matches(mark: _Mark, patterns: Sequence[str]) -> bool:
    return matches_any(patterns, mark.label, mark.category)


def _of_channel(marks: Iterable[_Mark], channel: str) -> list[_Mark]:
    return [mark for mark in marks if mark.channel in (None, channel)]


def _inspected(channel: str, marks: Sequence[_Mark], params: MarkParameters) -> bool:
    """Marks on C3 alone say nothing about C4: a density of 0 there would be invented."""
    return params.channels is not None or not marks or bool(_of_channel(marks, channel))


def _place(
    marks: Sequence[_Mark],
    windows: Sequence[_Mark],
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
    findings = _left_out(marks, len(kept), signal)
    if params.within_labels and not windows:
        findings.append(_no_windows(signal.name))
    columns, result = _columns(kept), {}
    if params.table == "marks":
        columns["label"] = pa.array([mark.label or None for mark in kept], pa.string())
    if params.band_hz is not None:
        measured = _measure(params.table, signal, *_extents_s(kept), params.band_hz)
        columns = _with_measures(columns, measured)
        low_hz, high_hz = params.band_hz
        result = {"rate_hz": signal.rate_hz, "low_hz": low_hz, "high_hz": high_hz}
    return Detection({params.table: pa.table(columns)}, coverage, result, findings)


def _extents_s(marks: Sequence[_Mark]) -> tuple[Floats, Floats]:
    columns = _columns(marks)
    return columns["onset_s"], columns["onset_s"] + columns["duration_s"]


def _columns(marks: Sequence[_Mark]) -> dict[str, Any]:
    return {
        name: np.array([getattr(mark, name) for mark in marks], dtype=np.float64)
        for name in ("onset_s", "duration_s", "trough_s", "peak_s")
    }


def _from_usable_signal(marks: Sequence[_Mark], signal: Signal) -> list[_Mark]:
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


def _measure(
    table: str, signal: Signal, onsets_s: Floats, ends_s: Floats, band_hz: tuple[float, float]
) -> dict[str, Floats]:
    """Columns of the table for marks that start in usable signal. NaN for one that is too short."""
    check_rate(signal.rate_hz, band_hz[1], signal.name)
    if table == "slow_oscillations":
        waves = _filtered(signal, onsets_s, ends_s, band_hz, _SLOW_ORDER)
        rows = np.reshape([_wave(wave) for wave in waves], (-1, len(_WAVE_COLUMNS)))
        return dict(zip(_WAVE_COLUMNS, rows.T, strict=True))
    spindles = _filtered(signal, onsets_s, ends_s, band_hz, DESIGN_ORDER)
    range_hz = (min(DOMINANT_RANGE_HZ[0], band_hz[0]), max(DOMINANT_RANGE_HZ[1], band_hz[1]))
    return measure_spindles(spindles, range_hz)


def _filtered(
    signal: Signal, onsets_s: Floats, ends_s: Floats, band_hz: tuple[float, float], order: int
) -> Sequence[Piece]:
    """Each mark's samples, cut from the whole usable stretch in which it starts."""
    marked = [Piece(np.empty(0), signal.rate_hz)] * len(onsets_s)
    for piece in signal.cut(signal.usable):
        # A mark may start between the last unusable sample and the first usable one.
        inside = (onsets_s > piece.onset_s - 1 / piece.rate_hz) & (onsets_s < piece.end_s)
        if inside.any():
            filtered = zero_phase_band_pass(piece, band_hz, order)
            for index in np.flatnonzero(inside):
                marked[index] = filtered.between(onsets_s[index], ends_s[index])
    return marked


def _wave(wave: Piece) -> tuple[float, ...]:
    """The values of `_WAVE_COLUMNS`. A wave that never rises again has only its trough."""
    samples, step_s = wave.samples, 1 / wave.rate_hz
    values = dict.fromkeys(_WAVE_COLUMNS, np.nan)
    if len(samples) < 2:
        return tuple(values.values())
    trough, peak = _trough_and_peak(samples)
    values |= {
        "trough_s": wave.onset_s + trough * step_s,
        "trough_uv": samples[trough],
        "sd_uv": samples.std(ddof=1),
        "frequency_hz": 1 / (len(samples) * step_s),
        "down_slope_uv_per_s": samples[trough] / ((trough + 1) * step_s),
    }
    if peak > trough:
        crossing = trough + 1 + int(np.abs(samples[trough + 1 : peak + 1]).argmin())
        values |= {
            "peak_s": wave.onset_s + peak * step_s,
            "zero_crossing_s": wave.onset_s + crossing * step_s,
            "peak_uv": samples[peak],
            "amplitude_uv": samples[peak] - samples[trough],
            "trough_to_peak_frequency_hz": 1 / (2 * (peak - trough) * step_s),
            "up_slope_uv_per_s": -samples[trough] / ((crossing - trough) * step_s),
        }
    return tuple(values.values())


def _trough_and_peak(samples: Floats) -> tuple[int, int]:
    """The ends of the greatest rise: a loosely drawn mark may hold part of the next wave."""
    peak = int((samples - np.minimum.accumulate(samples)).argmax())
    if peak == 0:
        return len(samples) - 1, 0
    return int(samples[:peak].argmin()), peak


def _unknown_channels(marks: Sequence[_Mark], channels: Sequence[str]) -> list[Finding]:
    counts = Counter(mark.channel for mark in marks)
    return [
        Finding(
            "marks_unknown_channel",
            f'Left out: {count} of the marks, on "{name}", which is not a channel of this '
            f"analysis. `rename_channels` can say which it is. {suggest(name, channels)}",
        )
        for name, count in counts.items()
        if name is not None and name not in channels
    ]


def _doubtful_choice(
    marks: Sequence[_Mark], offered: Sequence[_Mark], params: MarkParameters
) -> list[Finding]:
    labels = sorted({mark.label for mark in offered if mark.label})
    if not marks:
        message = f"There are no marks in {params.file or 'the annotations'}"
        if params.labels and offered:
            message += f" that match `labels`. {suggest(params.labels[0], labels)}"
        return [Finding("no_marks", message if message.endswith((".", "?")) else f"{message}.")]
    taken = sorted({mark.label for mark in marks})
    if params.table != "marks" and params.labels is None and len(taken) > 1:
        message = (
            f"Marks with {len(taken)} different labels were all stored as {params.table}. "
            f"Set `labels` if only some are. {suggest('', taken)}"
        )
        return [Finding("marks_of_several_labels", message)]
    return []


def _left_out(marks: Sequence[_Mark], kept: int, signal: Signal) -> list[Finding]:
    beyond = int((~signal.recorded.contains([mark.onset_s for mark in marks])).sum())
    findings = []
    if beyond:
        message = (
            f"Left out: {beyond} of {len(marks)} marks, which start where nothing was recorded. "
            "Check that their times are seconds from the recording's first sample."
        )
        findings.append(Finding("marks_outside_recording", message, channel=signal.name))
    if unanalysed := len(marks) - kept - beyond:
        message = (
            f"Left out: {unanalysed} of {len(marks)} marks, which start outside the analysed time: "
            "in other stages, in unusable or excluded signal, or outside `within_labels`."
        )
        findings.append(Finding("marks_outside_analysed_time", message, channel=signal.name))
    return findings


def _no_windows(channel: str) -> Finding:
    message = f"Nothing matches `within_labels`, so no time counts as inspected on {channel}."
    return Finding("no_inspected_time", message, channel=channel)


def _not_inspected(channel: str) -> Finding:
    message = (
        f"The marks name other channels only, so {channel} counts as not inspected. "
        "If it was, and has no events, list it in `channels`."
    )
    return Finding("channel_not_marked", message, "info", channel)


def detector_trace(
    signal: Signal, excerpt: Excerpt, params: MarkParameters
) -> DetectorTrace | None:
    """The signal on which the marks were measured. Plain marks have none."""
    if params.band_hz is None:
        return None
    order = DESIGN_ORDER if params.table == "spindles" else _SLOW_ORDER
    shown = excerpt.coverage & Intervals(excerpt.start_s, excerpt.end_s)
    filtered = [
        zero_phase_band_pass(piece, params.band_hz, order)
        for piece in signal.cut(signal.usable)
        if shown.overlaps(piece.onset_s, piece.end_s)
    ]
    pieces = Signal(signal.name, filtered).cut(shown)
    return DetectorTrace(Line.joined((piece.times_s, piece.samples) for piece in pieces))


DETECTOR = Detector(
    version=1,
    parameters=MarkParameters,
    tables=lambda params: [params.table],
    detect_jointly=detect,
    needs=lambda params: Needs(event_file=params.file, channel_labels=True),
    trace=detector_trace,
    sentence="Events that had been marked beforehand were imported.",
)
