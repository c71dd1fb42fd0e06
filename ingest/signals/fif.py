"""MNE's own FIF format."""

from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

from sleeplake.core.annotations import Annotation
from sleeplake.ingest.signals.privacy import redactor
from sleeplake.ingest.signals.recording import ChannelHeader
from sleeplake.ingest.signals.through_mne import (
    Break,
    MneRecording,
    calling_mne,
    declared_kind,
    events_of,
)

_SKIP = "BAD_ACQ_SKIP"
_SEAMS = ("BAD boundary", "EDGE boundary", "boundary")


class FifRecording(MneRecording):
    def __init__(self, path: Path) -> None:
        with calling_mne(path, "FIF") as mne:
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
            declared_kind(mne.channel_type(raw.info, index)),
        )
        for index, channel in enumerate(raw.info["chs"])
    ]
    patient = raw.info["subject_info"] or {}
    name = " ".join(patient.get(f"{part}_name", "") for part in ("first", "middle", "last"))
    redact = redactor(name, patient.get("birthday"))
    events = _without_remnants(events_of(raw.annotations, raw.first_time), raw)
    breaks = {
        Break(
            round(event.onset_s * rate_hz),
            skipped=round(event.duration_s * rate_hz) if event.label == _SKIP else 0,
        )
        for event in events
        if event.label in (_SKIP, *_SEAMS)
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
            if event.label not in (_SKIP, *_SEAMS)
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
