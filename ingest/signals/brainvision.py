"""BrainVision recordings. MNE reads the samples, but drops the units and the times of pauses."""

import re
from collections import Counter
from datetime import datetime
from pathlib import Path

from sleeplake.core.errors import InputError
from sleeplake.core.findings import Finding
from sleeplake.ingest.signals import limits
from sleeplake.ingest.signals.encoding import decode
from sleeplake.ingest.signals.recording import ChannelHeader
from sleeplake.ingest.signals.through_mne import Break, MneRecording, calling_mne, events_of
from sleeplake.ingest.text.decoding import read_bytes

_FILE_KEYS = ("datafile", "markerfile")
_FIRST_LINE = re.compile(rb"Brain ?Vision.{0,40}Header File", re.IGNORECASE)
_NEW_SEGMENT = re.compile(
    r"^Mk\d+=New Segment,[^,\n]*, *(\d{1,15})(?:,[^,\n]*,[^,\n]*,(\d*))?", re.M
)


def is_brainvision(head: bytes) -> bool:
    return bool(_FIRST_LINE.search(head[:80]))


def companions(path: Path) -> dict[str, Path]:
    """The header's DataFile and MarkerFile."""
    settings = _settings(path)
    files = {key: path.parent / settings[key] for key in _FILE_KEYS if settings.get(key)}
    if "markerfile" in files and not files["markerfile"].is_file():
        files["markerfile"] = path.with_suffix(".vmrk")  # as MNE does for renamed files
    return files


class BrainVisionRecording(MneRecording):
    def __init__(self, path: Path) -> None:
        settings, files = _settings(path), companions(path)
        if (declared := settings.get("numberofchannels", "")).isdecimal():
            limits.CHANNELS.check(path, float(declared))
        if "datafile" in files and not files["datafile"].is_file():
            raise InputError(
                f"{path} needs {files['datafile'].name}, which is not beside it. If the files "
                "were renamed, correct DataFile and MarkerFile in the header."
            )
        _refuse_repeated_labels(path, settings)
        with calling_mne(path, "BrainVision") as mne:
            raw = mne.io.read_raw_brainvision(path)
            rate_hz = float(raw.info["sfreq"])
            channels = [_channel(settings, index, rate_hz) for index in range(len(raw.ch_names))]
            # MNE keeps the factor that it took for the unit in `range`.
            to_unit = [1 / channel["range"] for channel in raw.info["chs"]]
            events = events_of(raw.annotations)
        segments, findings = {}, _length_findings(path, settings, int(raw.n_times))
        if (markers := files.get("markerfile")) and markers.is_file():
            segments = _segments(markers)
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


def _settings(path: Path) -> dict[str, str]:
    """The first value of each key: later sections reuse Ch1, Ch2 and so on."""
    pairs = re.findall(r"^(\w+) *=(.*)$", decode(read_bytes(path)), re.MULTILINE)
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


def _channel(settings: dict[str, str], index: int, rate_hz: float) -> ChannelHeader:
    """The format writes a comma in a label as \\1, and defines µV as the default unit."""
    label, _, _, unit, *_ = f"{settings[f'ch{index + 1}']},,,".split(",")
    return ChannelHeader(index, label.replace("\\1", ",").strip(), unit.strip() or "µV", rate_hz)


def _segments(marker_file: Path) -> dict[int, datetime | None]:
    """The clock time of each sample at which recording began or resumed."""
    segments: dict[int, datetime | None] = {}
    for position, stamp in _NEW_SEGMENT.findall(decode(read_bytes(marker_file))):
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
