"""What a format's reader is given, and what it hands over: the file's own words and times."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from sleeplake.core.annotations import Annotation
from sleeplake.core.errors import InputError
from sleeplake.core.findings import Finding
from sleeplake.ingest.scoring.times import ClockTime

MAX_ENTRIES = 300_000
UNTIL_THE_END = math.inf
"""The duration of an entry that, as its file says, lasts as long as the signal."""


@dataclass(frozen=True)
class ReaderHints:
    """Those of the study's keys that help to read a file."""

    stage_column: str | None
    code_table: Mapping[str, str] | None
    """`stage_codes`, if it is a table. Its labels are stages, however unusual."""
    epoch_s: float | None


@dataclass(slots=True)
class DraftEntry:
    """A stage or another event.

    `onset` is seconds or a clock time; in a draft that is `counted`, a stage's is an epoch's index.
    `is_stage` is None where the file mixes stages with other events, so that the label must tell.
    """

    label: str
    onset: float | ClockTime
    duration_s: float | None = None
    is_stage: bool | None = None
    line: int | None = None
    flagged: bool = False
    channel: str | None = None
    category: str | None = None
    during: "DraftEntry | None" = None
    """For an event noted in a stage's row: that stage, whose times it shares."""

    @property
    def onset_s(self) -> float:
        """The onset, once clock times have been placed."""
        if isinstance(self.onset, ClockTime):
            raise TypeError("the clock time has not been placed")
        return self.onset

    @property
    def end_s(self) -> float:
        return self.onset_s + (self.duration_s or 0.0)


@dataclass
class Draft:
    """A scoring as its file gives it, not yet interpreted."""

    entries: list[DraftEntry]
    counted: bool = False
    """The stages are a sequence of epochs, without times of their own."""
    epoch_s: float | None = None
    """The epoch length that the file states."""
    codes: Mapping[str, str] = field(default_factory=dict)
    """What digits mean, according to the format or to a legend in the file."""
    origin: datetime | None = None
    """The clock time from which the file counts its seconds."""
    stated_start_s: float | None = None
    """The time of day at which the file says that the signal starts."""
    may_be_elapsed: bool = False
    """Times such as 00:05:00 stand under a title that does not say whether they are the clock's."""
    may_be_ends: bool = False
    """Each stage has one time, under a title that does not say whether it begins or ends then."""
    findings: list[Finding] = field(default_factory=list)


def from_annotation(annotation: Annotation) -> DraftEntry:
    """EDF+ writes an event's channel after its label, as in "Arousal@@C3"."""
    label, _, channel = annotation.label.partition("@@")
    # BrainVision's triggers "S  1" and "R  1" are not stages.
    trigger = re.search(r"\b[SR]  \d", label) is not None
    return DraftEntry(
        label.strip(),
        annotation.onset_s,
        annotation.duration_s,
        is_stage=False if trigger else None,
        channel=annotation.channel or channel.strip() or None,
        category=annotation.category,
    )


class StageCodesError(InputError):
    """The scoring holds bare digits, and only `stage_codes` can say what they mean."""


class StageColumnError(InputError):
    """Several `columns` hold stages, and only `stage_column` can say which to use."""

    def __init__(self, message: str, columns: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.columns = columns
