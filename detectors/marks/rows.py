"""Marks from the rows of a table, whichever tool wrote it."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from sleeplake.core.annotations import Annotation
from sleeplake.core.errors import InputError

# The names that each column goes by, best first: ours, then those of BIDS, Snooz, SpiSOP and YASA.
_NAMES = {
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


@dataclass(frozen=True)
class Mark(Annotation):
    trough_s: float = math.nan
    peak_s: float = math.nan


def read_marks(rows: Sequence[Mapping[str, str | None]], file: str) -> list[Mark]:
    """A mark for each row and each channel that it names."""
    if not rows:
        return []
    titles = list(dict.fromkeys(title for row in rows for title in row))
    columns = _columns(titles)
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
    return [mark for each in cells if each.text("category") != "stage" for mark in _marks(each)]


def _other_length(titles: Sequence[str]) -> str | None:
    """Taken for instants, such events would silently exclude and overlap nothing."""
    return next((title for title in titles if _LENGTH.search(title.casefold())), None)


def _columns(titles: Sequence[str]) -> dict[str, str]:
    """The title of the column that plays each part, however it writes "in seconds"."""
    bare: dict[str, str] = {}
    for title in titles:
        words = re.sub(r"[\W_]+", "_", title.casefold()).strip("_")
        name = _UNIT.sub("", words)
        # Of "Start" and "Start (s)", the one that states its unit is the safer.
        if name != words or name not in bare:
            bare[name] = title
    found = {part: [bare[n] for n in names if n in bare] for part, names in _NAMES.items()}
    return {part: matches[0] for part, matches in found.items() if matches}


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


def _marks(cells: _Cells) -> Iterator[Mark]:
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
    for channel in _channels(cells.text("channel")) or [suffix]:
        yield Mark(label, onset_s, duration_s, channel or None, category, trough_s, peak_s)


def _duration_s(cells: _Cells, onset_s: float) -> float:
    duration_s = cells.seconds("duration")
    if math.isnan(duration_s):
        duration_s = cells.seconds("end") - onset_s
    if duration_s < 0:
        raise InputError(f"{cells.place}: it ends before it starts. Correct or remove the row.")
    return 0.0 if math.isnan(duration_s) else duration_s


def _channels(text: str | None) -> list[str]:
    """The labels in a cell such as `C3`, `C3, C4`, `['C3', 'C4']` or `[]`."""
    if text is None:
        return []
    if text[0] + text[-1] in ("[]", "()"):
        text = text[1:-1]
    labels = (label.strip().strip("'\"").strip() for label in re.split(r"[,;]", text))
    return list(dict.fromkeys(label for label in labels if label))
