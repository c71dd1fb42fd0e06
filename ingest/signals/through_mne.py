"""The formats that are read through MNE: what they share, then FIF, EEGLAB and BrainVision."""

import math
import re
import threading
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sleeplake.core.annotations import Annotation
from sleeplake.core.errors import InputError, SleeplakeError
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece
from sleeplake.ingest.signals.recording import (
    MAX_ANNOTATIONS,
    MAX_CHANNELS,
    MAX_GAPS,
    MAX_RATE_HZ,
    MAX_SAMPLES,
    ChannelHeader,
    Recording,
    decode_leniently,
    redactor,
)
from sleeplake.ingest.text.decoding import read_bytes

# MNE reads every channel of a stretch in order to return one, so stretches are kept short.
_VALUES_PER_READ = 1 << 21
# MNE's log level and Python's warning filters belong to the whole process.
_IN_MNE = threading.RLock()
_KINDS = {"eeg": "EEG", "eog": "EOG", "emg": "EMG", "ecg": "ECG"}

_FIF_SKIP = "BAD_ACQ_SKIP"
_FIF_SEAMS = ("BAD boundary", "EDGE boundary", "boundary")

_VHDR_FILE_KEYS = ("datafile", "markerfile")
_VHDR_FIRST_LINE = re.compile(rb"Brain ?Vision.{0,40}Header File", re.IGNORECASE)
_VMRK_NEW_SEGMENT = re.compile(
    r"^Mk\d+=New Segment,[^,\n]*, *(\d{1,15})(?:,[^,\n]*,[^,\n]*,(\d*))?", re.M
)


class Break(NamedTuple):
    """Before stored sample `at`, `lost_s` were cut out; from it, `skipped` samples are filler."""

    at: int
    lost_s: float = 0.0
    skipped: int = 0


class _SampleRun(NamedTuple):
    first: int
    stop: int
    onset_s: float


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
        MAX_CHANNELS.check(path, len(channels))
        MAX_RATE_HZ.check(path, rate_hz)
        MAX_SAMPLES.check(path, raw.n_times)
        MAX_GAPS.check(path, len(breaks))
        MAX_ANNOTATIONS.check(path, len(events))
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
        with _calling_mne(self.path, self.format):
            return self._raw.get_data([index], first, stop)[0]


def _runs(breaks: Iterable[Break], samples: int, rate_hz: float) -> Iterator[_SampleRun]:
    first, lost_s = 0, 0.0
    for one in (*breaks, Break(samples)):
        if one.at > first:
            yield _SampleRun(first, one.at, first / rate_hz + lost_s)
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


@contextmanager
def _calling_mne(path: Path, format: str) -> Iterator[Any]:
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


def _declared_kind(mne_type: str) -> str:
    return _KINDS.get(mne_type, "other")


def _events_of(annotations: Any, origin_s: float = 0.0) -> list[Annotation]:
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


class FifRecording(MneRecording):
    def __init__(self, path: Path) -> None:
        with _calling_mne(path, "FIF") as mne:
            raw = mne.io.read_raw_fif(path)
            described = describe_raw(mne, raw)
        super().__init__(path, "FIF", raw, **described)


def describe_raw(mne: Any, raw: Any) -> dict[str, Any]:
    """`MneRecording`'s keywords for a Raw that keeps to MNE's own conventions."""
    rate_hz, measured = float(raw.info["sfreq"]), raw.info["meas_date"]
    volts = mne.io.constants.FIFF.FIFF_UNIT_V
    channels = [
        ChannelHeader(
            index,
            channel["ch_name"],
            "V" if channel["unit"] == volts else "",
            rate_hz,
            _declared_kind(mne.channel_type(raw.info, index)),
            is_marked_bad=channel["ch_name"] in raw.info["bads"],
        )
        for index, channel in enumerate(raw.info["chs"])
    ]
    patient = raw.info["subject_info"] or {}
    name = " ".join(patient.get(f"{part}_name", "") for part in ("first", "middle", "last"))
    redact = redactor(name, patient.get("birthday"))
    events = _without_remnants(_events_of(raw.annotations, raw.first_time), raw)
    breaks = {
        Break(
            round(event.onset_s * rate_hz),
            skipped=round(event.duration_s * rate_hz) if event.label == _FIF_SKIP else 0,
        )
        for event in events
        if event.label in (_FIF_SKIP, *_FIF_SEAMS)
    }
    start = measured and measured.replace(tzinfo=None) + timedelta(seconds=raw.first_time)
    return {
        "channels": channels,
        "to_unit": [1.0] * len(channels),
        "start_time": start,
        "breaks": list(breaks),
        "events": [
            replace(event, label=redact(event.label))
            for event in events
            if event.label not in (_FIF_SKIP, *_FIF_SEAMS)
        ],
    }


def _without_remnants(events: list[Annotation], raw: Any) -> list[Annotation]:
    """Cropping between two stages leaves the outer one behind, without a length."""
    first_s, last_s = 0.5 / raw.info["sfreq"], (raw.n_times - 0.5) / raw.info["sfreq"]
    is_cut = raw.first_samp > 0 and any(e.duration_s and e.onset_s < first_s for e in events)
    return [
        event
        for event in events
        if event.duration_s >= first_s
        or not (event.onset_s > last_s or (is_cut and event.onset_s < first_s))
    ]


class EeglabRecording(MneRecording):
    """A .set file, whose samples are in µV."""

    def __init__(self, path: Path) -> None:
        with _calling_mne(path, "EEGLAB") as mne:
            raw = mne.io.read_raw_eeglab(path)
            rate_hz = float(raw.info["sfreq"])
            kinds = map(_declared_kind, raw.get_channel_types())
            channels = [
                # MNE calls every channel without a type EEG, so that says nothing.
                ChannelHeader(index, label, "µV", rate_hz, None if kind == "EEG" else kind)
                for index, (label, kind) in enumerate(zip(raw.ch_names, kinds, strict=True))
            ]
            # Those of `raw` are cropped to the samples, which would shorten a long cut.
            events = _events_of(mne.read_annotations(path))
            # A boundary lies halfway between two samples, and lasts as long as what was cut out.
            breaks = [
                Break(math.ceil(event.onset_s * rate_hz - 0.25), event.duration_s)
                for event in events
                if event.label == "boundary"
            ]
        super().__init__(
            path,
            "EEGLAB",
            raw,
            channels=channels,
            to_unit=[1e6] * len(channels),
            start_time=None,
            breaks=breaks,
            events=[event for event in events if event.label != "boundary"],
            findings=_cut_start_findings(path, sum(one.lost_s for one in breaks if one.at <= 0)),
        )


def eeglab_sample_files(path: Path) -> list[Path]:
    """Where the samples are, if not inside. Opening is slow, so it is the last resort."""
    if (namesake := path.with_suffix(".fdt")).exists():
        return [namesake]
    if not any(path.parent.glob("*.fdt")):
        return []
    with _calling_mne(path, "EEGLAB") as mne:
        files = map(Path, mne.io.read_raw_eeglab(path).filenames)
        return [file for file in files if file.suffix == ".fdt"]


def _cut_start_findings(path: Path, lost_s: float) -> list[Finding]:
    message = (
        f"The first {lost_s:g} s were cut from {path.name}, and times count from its first sample. "
        f"If the scoring is of the whole recording, set scoring_offset_s = {-lost_s:g}."
    )
    return [Finding("late_first_record", message)] if lost_s else []


class BrainVisionRecording(MneRecording):
    """MNE reads the samples, but drops the units and the times of pauses."""

    def __init__(self, path: Path) -> None:
        settings, files = _vhdr_settings(path), brainvision_files(path)
        if (declared := settings.get("numberofchannels", "")).isdecimal():
            MAX_CHANNELS.check(path, float(declared))
        if "datafile" in files and not files["datafile"].is_file():
            raise InputError(
                f"{path} needs {files['datafile'].name}, which is not beside it. If the files "
                "were renamed, correct DataFile and MarkerFile in the header."
            )
        _refuse_repeated_labels(path, settings)
        with _calling_mne(path, "BrainVision") as mne:
            raw = mne.io.read_raw_brainvision(path)
            rate_hz = float(raw.info["sfreq"])
            channels = [
                _vhdr_channel(settings, index, rate_hz) for index in range(len(raw.ch_names))
            ]
            # MNE keeps the factor that it took for the unit in `range`.
            to_unit = [1 / channel["range"] for channel in raw.info["chs"]]
            events = _events_of(raw.annotations)
        segments, findings = {}, _length_findings(path, settings, int(raw.n_times))
        if (markers := files.get("markerfile")) and markers.is_file():
            segments = _vmrk_segments(markers)
        elif markers:
            message = f"{markers.name} is missing, and with it the start time and any pauses."
            findings.append(Finding("unknown_start_time", f"{message} Put it beside {path.name}."))
        super().__init__(
            path,
            "BrainVision",
            raw,
            channels=channels,
            to_unit=to_unit,
            start_time=segments.get(0),
            breaks=_pauses(segments, rate_hz),
            events=[event for event in events if not event.label.startswith("New Segment/")],
            findings=findings,
        )


def is_brainvision(head: bytes) -> bool:
    return bool(_VHDR_FIRST_LINE.search(head[:80]))


def brainvision_files(path: Path) -> dict[str, Path]:
    """The header's DataFile and MarkerFile."""
    settings = _vhdr_settings(path)
    files = {key: path.parent / settings[key] for key in _VHDR_FILE_KEYS if settings.get(key)}
    if "markerfile" in files and not files["markerfile"].is_file():
        files["markerfile"] = path.with_suffix(".vmrk")  # as MNE does for renamed files
    return files


def _vhdr_settings(path: Path) -> dict[str, str]:
    """The first value of each key: later sections reuse Ch1, Ch2 and so on."""
    pairs = re.findall(r"^(\w+) *=(.*)$", decode_leniently(read_bytes(path)), re.MULTILINE)
    return {key.casefold(): value.strip() for key, value in reversed(pairs)}


def _refuse_repeated_labels(path: Path, settings: dict[str, str]) -> None:
    """MNE cannot open such a file, and would not say why."""
    lines = (line for key, line in settings.items() if re.fullmatch(r"ch\d+", key))
    for label, count in Counter(line.partition(",")[0] for line in lines).most_common(1):
        if count > 1:
            raise InputError(
                f'{path} has {count} channels labelled "{label}". '
                "Give each its own label under [Channel Infos], in a text editor."
            )


def _vhdr_channel(settings: dict[str, str], index: int, rate_hz: float) -> ChannelHeader:
    """The format writes a comma in a label as \\1, and defines µV as the default unit."""
    label, _, _, unit, *_ = f"{settings[f'ch{index + 1}']},,,".split(",")
    return ChannelHeader(index, label.replace("\\1", ",").strip(), unit.strip() or "µV", rate_hz)


def _vmrk_segments(marker_file: Path) -> dict[int, datetime | None]:
    """The clock time of each sample at which recording began or resumed."""
    segments: dict[int, datetime | None] = {}
    for position, stamp in _VMRK_NEW_SEGMENT.findall(decode_leniently(read_bytes(marker_file))):
        try:
            began = datetime.strptime(stamp, "%Y%m%d%H%M%S%f")
        except ValueError:
            began = None
        segments[max(int(position) - 1, 0)] = began
    return segments


def _pauses(segments: dict[int, datetime | None], rate_hz: float) -> list[Break]:
    breaks = []
    dated: tuple[int, datetime] | None = None
    for at, began in sorted(segments.items()):
        if not (began and dated):
            breaks.append(Break(at))
        else:
            lost_s = (began - dated[1]).total_seconds() - (at - dated[0]) / rate_hz
            if abs(lost_s) * rate_hz > 1:
                breaks.append(Break(at, max(round(lost_s, 6), 0.0)))
        if began:
            dated = at, began
    return breaks


def _length_findings(path: Path, settings: dict[str, str], samples: int) -> list[Finding]:
    declared = settings.get("datapoints", "")
    if not declared.isdecimal() or float(declared) in (0, samples):
        return []
    problem = f"{path.name} declares {declared} samples, but its data file holds {samples}."
    if settings.get("dataorientation", "").upper() == "VECTORIZED":
        # Channels are stored one after the other, so a wrong length would mix them up.
        raise InputError(f"{problem} Copy or export the recording again.")
    remedy = "Those are used. If the night should be longer, copy or export it again."
    return [Finding("record_count_mismatch", f"{problem} {remedy}")]
