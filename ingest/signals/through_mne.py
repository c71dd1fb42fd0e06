"""What the formats that are read through MNE have in common."""

import math
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sleeplake.core.annotations import Annotation
from sleeplake.core.errors import InputError, SleeplakeError
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece
from sleeplake.ingest.signals import limits
from sleeplake.ingest.signals.recording import ChannelHeader, Recording

# MNE reads every channel of a stretch in order to return one, so stretches are kept short.
_VALUES_PER_READ = 1 << 21
# MNE's log level and Python's warning filters belong to the whole process.
_IN_MNE = threading.RLock()
_KINDS = {"eeg": "EEG", "eog": "EOG", "emg": "EMG", "ecg": "ECG"}


class Break(NamedTuple):
    """Before stored sample `at`, `lost_s` were cut out; from it, `skipped` samples are filler."""

    at: int
    lost_s: float = 0.0
    skipped: int = 0


class _Run(NamedTuple):
    first: int
    stop: int
    onset_s: float


@contextmanager
def calling_mne(path: Path, format: str) -> Iterator[Any]:
    """Yield the `mne` module, silenced, and turn whatever it raises into our own error."""
    import mne

    with _IN_MNE, mne.use_log_level("critical"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield mne
        except SleeplakeError:
            raise
        except Exception as error:
            # MNE's own message may quote the header, and with it the patient's name.
            cause = type(error).__name__
            if isinstance(error, FileNotFoundError):
                cause = "a file that belongs to it is missing"
            raise InputError(
                f"{path} cannot be read as a continuous {format} recording ({cause}). Check that "
                "it is complete, not cut into trials and has its usual suffix, or export to EDF."
            ) from None


def declared_kind(mne_type: str) -> str:
    return _KINDS.get(mne_type, "other")


def events_of(annotations: Any, origin_s: float = 0.0) -> list[Annotation]:
    """MNE's annotations, one for each channel that they name."""
    return [
        Annotation(
            str(label),
            float(onset_s) - origin_s,
            float(duration_s) if 0 < duration_s < math.inf else 0.0,
            channel,
        )
        for label, onset_s, duration_s, channels in zip(
            annotations.description,
            annotations.onset,
            annotations.duration,
            annotations.ch_names,
            strict=True,
        )
        if math.isfinite(onset_s)
        for channel in channels or [None]
    ]


class MneRecording(Recording):
    """`to_unit` takes each channel from MNE's values back to the unit in its header.

    `events` come in the time of the stored samples, in which a cut takes no time.
    """

    def __init__(
        self,
        path: Path,
        format: str,
        raw: Any,
        *,
        channels: Sequence[ChannelHeader],
        to_unit: Sequence[float],
        start_time: datetime | None,
        breaks: Sequence[Break],
        events: Sequence[Annotation],
        findings: Sequence[Finding] = (),
    ) -> None:
        self._raw, self._to_unit, self._events = raw, to_unit, events
        self._rate_hz = rate_hz = float(raw.info["sfreq"])
        limits.CHANNELS.check(path, len(channels))
        limits.RATE_HZ.check(path, rate_hz)
        limits.SAMPLES.check(path, raw.n_times)
        limits.GAPS.check(path, len(breaks))
        limits.ANNOTATIONS.check(path, len(events))
        inner = sorted(one for one in breaks if one.at < raw.n_times and one.at + one.skipped > 0)
        self._cuts = [one for one in inner if one.lost_s]
        self._runs = list(_runs(inner, int(raw.n_times), rate_hz)) if rate_hz > 0 else []
        if not self._runs:
            raise InputError(f"{path} holds no samples. Copy or export the recording again.")
        recorded = Intervals(
            [run.onset_s for run in self._runs],
            [run.onset_s + (run.stop - run.first) / rate_hz for run in self._runs],
        )
        findings = [*findings, *_seam_findings(path, inner)]
        super().__init__(path, format, channels, start_time, recorded, findings)
        for file in map(Path, raw.filenames):
            if not file.is_file():
                raise InputError(f"{path} needs {file.name}, which holds its samples. Put it back.")
        self._stretch(0, self._runs[-1].stop - 1, self._runs[-1].stop)  # Is the end there?

    def annotations(self) -> list[Annotation]:
        cuts_s = [(cut.at - 0.25) / self._rate_hz for cut in self._cuts]
        lost_s = np.cumsum([0.0, *(cut.lost_s for cut in self._cuts)])
        shifts_s = lost_s[np.searchsorted(cuts_s, [event.onset_s for event in self._events])]
        placed = (
            Annotation(event.label, event.onset_s + shift_s, event.duration_s, event.channel)
            for event, shift_s in zip(self._events, shifts_s.tolist(), strict=True)
        )
        return sorted(placed, key=lambda event: event.onset_s)

    def read(self, index: int, scale: float = 1.0) -> list[Piece]:
        step = max(1, _VALUES_PER_READ // len(self.channels))
        pieces = []
        for run in self._runs:
            samples = np.empty(run.stop - run.first, np.float32)
            for done in range(0, len(samples), step):
                first = run.first + done
                values = self._stretch(index, first, min(first + step, run.stop))
                with np.errstate(over="ignore", invalid="ignore"):
                    samples[done : done + step] = values * (self._to_unit[index] * scale)
            pieces.append(Piece(samples, self._rate_hz, run.onset_s))
        return pieces

    def _stretch(self, index: int, first: int, stop: int) -> Any:
        with calling_mne(self.path, self.format):
            return self._raw.get_data([index], first, stop)[0]


def _runs(breaks: Iterable[Break], samples: int, rate_hz: float) -> Iterator[_Run]:
    first, lost_s = 0, 0.0
    for one in (*breaks, Break(samples)):
        if one.at > first:
            yield _Run(first, one.at, first / rate_hz + lost_s)
        lost_s += one.lost_s
        # A seam of unknown length gives up one sample, so that nothing is detected across it.
        first = max(first, one.at + (one.skipped if one.lost_s else max(one.skipped, 1)))


def _seam_findings(path: Path, breaks: Sequence[Break]) -> list[Finding]:
    seams = sum(not one.lost_s and not one.skipped for one in breaks)
    message = (
        f"{path.name} was cut or paused in {seams} place(s), and does not say for how long. "
        "Later times count stored samples only. Check that the scoring does the same."
    )
    return [Finding("gap_of_unknown_length", message)] if seams else []
