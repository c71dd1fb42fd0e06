"""EDF+ annotation signals: the events in them, and the time stamp of each record."""

import re
from collections.abc import Iterator

import numpy as np

from sleeplake.core.annotations import Annotation
from sleeplake.core.arrays import Floats
from sleeplake.ingest.signals import limits
from sleeplake.ingest.signals.edf_header import Header, Slot
from sleeplake.ingest.signals.edf_records import slot_bytes
from sleeplake.ingest.signals.encoding import decode

_SECONDS = rb"(?:\d{1,12}(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d\d?)?"
_STAMP = re.compile(rb" *([-+]?%b)(?:\x15[0.]*)?\x14[\x14\0]" % _SECONDS)
_TIMING = re.compile(rb" *([-+]?%b)(?:\x15 *([-+]?%b)?)? *" % (_SECONDS, _SECONDS))
# Some writers leave out the zero byte between a record's time stamp and its first event.
_UNTERMINATED_STAMP = re.compile(rb"\x14\x14(?=[-+]%b[\x14\x15][^\0])" % _SECONDS)
_ONLY_A_STAMP = re.compile(rb"[-+][\d.]+\x14\x14\0*")


def record_onsets(header: Header, records: range) -> Floats:
    """Seconds from the header's start time to each record; NaN where no stamp can be read."""
    slots = _annotation_slots(header)
    if not slots:
        return np.full(len(records), np.nan)
    stamps = map(_STAMP.match, _texts(header, slots[0], records))
    onsets = (_seconds(stamp[1]) if stamp else np.nan for stamp in stamps)
    return np.fromiter(onsets, np.float64, len(records))


def read_annotations(header: Header, origin_s: float) -> tuple[list[Annotation], int]:
    """All events, with `origin_s` as time 0, and the number whose time cannot be read."""
    found: list[Annotation | None] = []
    for slot in _annotation_slots(header):
        for text in _texts(header, slot, range(header.records)):
            if _ONLY_A_STAMP.fullmatch(text):
                continue
            for annotation in _events(header, text, origin_s):
                found.append(annotation)
                limits.ANNOTATIONS.check(header.path, len(found))
    timed = sorted(filter(None, found), key=lambda annotation: annotation.onset_s)
    return timed, len(found) - len(timed)


def _events(header: Header, text: bytes, origin_s: float) -> Iterator[Annotation | None]:
    for entry in re.finditer(rb"[^\0]+", _UNTERMINATED_STAMP.sub(b"\x14\x14\0", text)):
        timing, *labels = entry[0].split(b"\x14")
        labels = [label for label in labels if label.strip()]
        if not labels:
            continue
        if not (match := _TIMING.fullmatch(timing)):
            yield None
            continue
        onset_s = round(_seconds(match[1]) - origin_s, 9)
        duration_s = max(_seconds(match[2] or b"0"), 0.0)
        for label in labels:
            name, _, channel = header.redact(decode(label)).partition("@@")
            yield Annotation(name.strip(), onset_s, duration_s, channel.strip() or None)


def _annotation_slots(header: Header) -> list[Slot]:
    return [slot for slot in header.slots if slot.holds_annotations and slot.samples]


def _texts(header: Header, slot: Slot, records: range) -> Iterator[bytes]:
    width = slot.samples * header.sample_bytes
    limits.ANNOTATION_BYTES.check(header.path, width)
    for block in slot_bytes(header, slot, records):
        raw = block.tobytes()
        for start in range(0, len(raw), width):
            yield raw[start : start + width]


def _seconds(text: bytes) -> float:
    return float(text.replace(b",", b"."))
