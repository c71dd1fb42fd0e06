"""The contract that the reader of each signal format keeps.

Every reader refuses a file beyond the limits, decodes its text whatever the encoding, and keeps the
patient's name and birth date out of annotations, where some exporters repeat them.
"""

import re
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from sleeplake.core.annotations import Annotation
from sleeplake.core.errors import InputError
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece

T = TypeVar("T")

_BEFORE_A_NAME = r"(?:patient|pat|(?:sur|last|first)?name|nom|mrs?|ms|herr|frau)"


@dataclass(frozen=True)
class ChannelHeader:
    """What a file says about one channel. Labels may repeat, so `index` is its identity."""

    index: int
    label: str
    unit: str
    rate_hz: float
    kind: str | None = None
    """EEG, EOG, EMG, ECG or other, if the file says so apart from the label."""
    lowest: float | None = None
    """The lowest value that can be stored, in `unit`."""
    highest: float | None = None
    problem: str | None = None
    """Why its samples cannot be read. The file's other channels still can."""
    is_marked_bad: bool = False


class Recording(ABC):
    """An opened signal file. Times count from its first sample, gaps included.

    No file stays open, and channels may be read from several threads at once.
    """

    def __init__(
        self,
        path: Path,
        format: str,
        channels: Sequence[ChannelHeader],
        start_time: datetime | None,
        recorded: Intervals,
        findings: Sequence[Finding],
    ) -> None:
        self.path = path
        self.format = format
        self.channels = tuple(channels)
        self.start_time = start_time
        self.recorded = recorded
        self.duration_s = float(recorded.ends[-1]) if len(recorded) else 0.0
        self.findings = (*findings, *self._gap_findings())
        MAX_DAYS.check(path, self.duration_s / 86_400)
        self._kept: dict[Hashable, Any] = {}
        self._keeping = threading.Lock()

    @abstractmethod
    def annotations(self) -> list[Annotation]:
        """The events stored in the file itself, in time order. May add to `findings`."""

    @abstractmethod
    def read(self, index: int, scale: float = 1.0) -> list[Piece]:
        """A channel's values in its own unit, times `scale`: new float32 arrays, split at gaps."""

    def shared(self, key: Hashable, compute: Callable[[], T]) -> T:
        """`compute()`, done once for channels that ask in a row with an equal key."""
        with self._keeping:
            if key not in self._kept:
                self._kept.clear()
                self._kept[key] = compute()
            return self._kept[key]

    def _gap_findings(self) -> list[Finding]:
        if len(self.recorded) < 2:
            return []
        message = (
            f"{self.path.name} has {len(self.recorded) - 1} gap(s), "
            f"{self.duration_s - self.recorded.total_s:g} s in all. They keep their place in time "
            "and are not analysed. The scoring's times must include them."
        )
        return [Finding("recording_gaps", message, "info")]


class Limit(NamedTuple):
    most: int
    what: str
    remedy: str

    def check(self, path: Path, amount: float) -> None:
        if not amount <= self.most:
            raise InputError(
                f"{path} has more than {self.most:,} {self.what}, which is the limit. "
                f"If the file is not damaged, {self.remedy}."
            )


# Each is far above real use.
MAX_CHANNELS = Limit(4096, "channels", "export only the channels that you need")
MAX_DAYS = Limit(31, "days from start to end", "split it into shorter recordings")
MAX_RATE_HZ = Limit(1_000_000, "samples a second", "export it at a lower rate")
MAX_SAMPLES = Limit(1_000_000_000, "samples in a channel", "split it or export it at a lower rate")
MAX_RECORDS = Limit(50_000_000, "data records", "export it with longer records")
MAX_GAPS = Limit(20_000, "gaps", "split it into shorter recordings")
MAX_ANNOTATIONS = Limit(1_000_000, "annotations", "export it with fewer kinds of event")
MAX_ANNOTATION_BYTES = Limit(64_000_000, "bytes of annotations in a record", "export it again")


def decode_leniently(raw: bytes) -> str:
    """The standards ask for ASCII or UTF-8, but Windows code pages are common."""
    for encoding in ("utf-8", "cp1252"):
        try:
            return raw.decode(encoding)
        except UnicodeDecodeError:
            continue
    return raw.decode("latin-1")


def redactor(name: str, born: date | None) -> Callable[[str], str]:
    """A function that puts X in place of the full name and the birth date.

    One word alone goes only where it is given as a name: anonymised files have names such as
    "Sleep" or "Test".
    """
    patterns = []
    words = re.findall(r"[^\W\d_]{2,}", name)
    word = f"(?:{'|'.join(words)})"
    if words:
        patterns.append(rf"(?P<lead>{_BEFORE_A_NAME}[\W_]+){word}(?:[\W_]+{word})*")
    if len(words) > 1:
        patterns.append(rf"{word}(?:[\W_]+{word})+")
    if born:
        day, month, year = (
            f"0?{born.day}",
            f"(?:0?{born.month}|{born:%b})",
            f"(?:{born.year}|{born:%y})",
        )
        orders = ((day, month, year), (month, day, year), (year, month, day))
        patterns += [r"[-./ ]".join(order) for order in orders]
        patterns += [f"{born:%Y%m%d}", f"{born:%d%m%Y}", f"{born:%m%d%Y}"]
    if not patterns:
        return str
    private = re.compile(rf"(?<![^\W_])(?:{'|'.join(patterns)})(?![^\W_])", re.IGNORECASE)
    return lambda text: private.sub(r"\g<lead>X" if words else "X", text)
