"""What a format's reader hands over: the file's own words and times, not yet interpreted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from sleeplake.core.errors import InputError
from sleeplake.core.findings import Finding

MAX_ENTRIES = 300_000
UNTIL_THE_END = math.inf
"""The duration of an entry that, as its file says, lasts as long as the signal."""


class StageCodesError(InputError):
    """The scoring holds bare digits, and only `stage_codes` can say what they mean."""


class StageColumnError(InputError):
    """Several `columns` hold stages, and only `stage_column` can say which to use."""

    def __init__(self, message: str, columns: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.columns = columns


@dataclass(frozen=True, slots=True)
class Stamp:
    """A clock time. `dates` are its day numbers if read day first, month first and year first."""

    time_s: float
    dates: tuple[int | None, int | None, int | None] | None = None
    zone_s: float | None = None
    am_or_pm: bool = False


@dataclass(slots=True)
class Entry:
    """A stage or another event.

    `onset` is seconds or a clock time; in a draft that is `counted`, a stage's is an epoch's index.
    `is_stage` is None where the file mixes stages with other events, so that the label must tell.
    """

    label: str
    onset: float | Stamp
    duration_s: float | None = None
    is_stage: bool | None = None
    line: int | None = None
    flagged: bool = False
    channel: str | None = None
    category: str | None = None
    during: "Entry | None" = None
    """For an event noted in a stage's row: that stage, whose times it shares."""

    @property
    def onset_s(self) -> float:
        """The onset, once clock times have been placed."""
        if isinstance(self.onset, Stamp):
            raise TypeError("the clock time has not been placed")
        return self.onset

    @property
    def end_s(self) -> float:
        return self.onset_s + (self.duration_s or 0.0)


@dataclass
class Draft:
    entries: list[Entry]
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
    stamps: Literal["clock", "clock or elapsed"] = "clock"
    may_be_ends: bool = False
    """Each stage has one time, under a title that does not say whether it begins or ends then."""
    findings: list[Finding] = field(default_factory=list)
