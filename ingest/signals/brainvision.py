"""BrainVision recordings. MNE reads the samples, but drops the units and the times of pauses."""

import re
from datetime import datetime
from pathlib import Path, PureWindowsPath

from sleeplake.core.errors import InputError
from sleeplake.core.findings import Finding
from sleeplake.ingest.signals import limits
from sleeplake.ingest.signals.recording import ChannelHeader
from sleeplake.ingest.signals.through_mne import Break, MneRecording, calling_mne, events_of
from sleeplake.ingest.text import read_text

_FIRST_LINE = re.compile(rb"Brain ?Vision.{0,40}Header File", re.IGNORECASE)
_NEW_SEGMENT = re.compile(
    r"^Mk\d+=New Segment,[^,\n]*, *(\d{1,15})(?:,[^,\n]*,[^,\n]*,(\d*))?", re.M
)


def is_brainvision(head: bytes) -> bool:
    return bool(_FIRST_LINE.search(head[:80].replace(b"\0", b"")))


def companions(path: Path) -> dict[str, Path]:
    """The header's DataFile and MarkerFile."""
    settings = _settings(path)
    return {
        key: path.parent / PureWindowsPath(settings[key].replace("$b", path.stem)).name
        for key in ("datafile", "markerfile")
        if settings.get(key)
    }


class BrainVisionRecording(MneRecording):
    def __init__(self, path: Path) -> None:
        settings, files = _settings(path), companions(path)
        if (declared := settings.get("numberofchannels", "")).isdecimal():
            limits.CHANNELS.check(path, float(declared))
        for file in files.values():
            if not file.is_file():
                raise InputError(
                    f"{path} needs {file.name}, which is not beside it. If the files were renamed, "
                    "correct DataFile and MarkerFile in the header."
                )
        with calling_mne(path, "BrainVision") as mne:
            raw = mne.io.read_raw_brainvision(path)
            rate_hz = float(raw.info["sfreq"])
            channels = [
                ChannelHeader(index, label, _unit(settings, index), rate_hz)
                for index, label in enumerate(raw.ch_names)
            ]
            # MNE keeps the factor that it took for the unit in `range`.
            to_unit = [1 / channel["range"] for channel in raw.info["chs"]]
            events = events_of(raw.annotations)
        segments = _segments(files["markerfile"]) if "markerfile" in files else {}
        super().__init__(
            path,
            "BrainVision",
            raw,
            channels=channels,
            to_unit=to_unit,
            start_time=segments.get(0),
            breaks=_pauses(segments, rate_hz),
            events=[event for event in events if not event.label.startswith("New Segment/")],
            findings=_length_findings(path, settings, int(raw.n_times)),
        )


def _settings(path: Path) -> dict[str, str]:
    """The first value of each key: later sections reuse Ch1, Ch2 and so on."""
    pairs = re.findall(r"^(\w+) *=(.*)$", read_text(path), re.MULTILINE)
    return {key.casefold(): value.strip() for key, value in reversed(pairs)}


def _unit(settings: dict[str, str], index: int) -> str:
    """The fourth field of the channel's line. The format defines µV as the default."""
    fields = settings.get(f"ch{index + 1}", "").split(",")
    return (fields[3].strip() if len(fields) > 3 else "") or "µV"


def _segments(marker_file: Path) -> dict[int, datetime | None]:
    """The clock time of each sample at which recording began or resumed."""
    segments: dict[int, datetime | None] = {}
    for position, stamp in _NEW_SEGMENT.findall(read_text(marker_file)):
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
        lost_s = 0.0
        if began and dated:
            lost_s = (began - dated[1]).total_seconds() - (at - dated[0]) / rate_hz
        breaks.append(Break(at, round(lost_s, 6) if lost_s * rate_hz >= 1 else 0.0))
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
