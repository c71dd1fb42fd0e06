"""The contract that the reader of each signal format keeps."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

from sleeplake.core.annotations import Annotation
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece
from sleeplake.ingest.signals import limits

T = TypeVar("T")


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
        limits.DAYS.check(path, self.duration_s / 86_400)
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
