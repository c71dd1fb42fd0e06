"""EEGLAB's .set files, whose samples are in µV."""

import math
from pathlib import Path

from sleeplake.core.findings import Finding
from sleeplake.ingest.signals.recording import ChannelHeader
from sleeplake.ingest.signals.through_mne import (
    Break,
    MneRecording,
    calling_mne,
    declared_kind,
    events_of,
)


class EeglabRecording(MneRecording):
    def __init__(self, path: Path) -> None:
        with calling_mne(path, "EEGLAB") as mne:
            raw = mne.io.read_raw_eeglab(path)
            rate_hz = float(raw.info["sfreq"])
            kinds = map(declared_kind, raw.get_channel_types())
            channels = [
                # MNE calls every channel without a type EEG, so that says nothing.
                ChannelHeader(index, label, "µV", rate_hz, None if kind == "EEG" else kind)
                for index, (label, kind) in enumerate(zip(raw.ch_names, kinds, strict=True))
            ]
            # Those of `raw` are cropped to the samples, which would shorten a long cut.
            events = events_of(mne.read_annotations(path))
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
            findings=_cut_start(path, sum(one.lost_s for one in breaks if one.at <= 0)),
        )


def sample_files(path: Path) -> list[Path]:
    """Where the samples are, if not inside. Opening is slow, so it is the last resort."""
    if (namesake := path.with_suffix(".fdt")).exists():
        return [namesake]
    if not any(path.parent.glob("*.fdt")):
        return []
    with calling_mne(path, "EEGLAB") as mne:
        files = map(Path, mne.io.read_raw_eeglab(path).filenames)
        return [file for file in files if file.suffix == ".fdt"]


def _cut_start(path: Path, lost_s: float) -> list[Finding]:
    message = (
        f"The first {lost_s:g} s were cut from {path.name}, and times count from its first sample. "
        f"If the scoring is of the whole recording, set scoring_offset_s = {-lost_s:g}."
    )
    return [Finding("late_first_record", message)] if lost_s else []
