"""EDF, EDF+ and BDF recordings: their records' place in time, annotations and samples."""

import re
from collections.abc import Iterator
from datetime import timedelta
from io import FileIO
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sleeplake.core.annotations import Annotation
from sleeplake.core.arrays import Floats, Ints
from sleeplake.core.errors import InputError
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece
from sleeplake.ingest.signals.edf_header import EdfHeader, Slot, damaged, read_header
from sleeplake.ingest.signals.recording import (
    MAX_ANNOTATION_BYTES,
    MAX_ANNOTATIONS,
    MAX_DAYS,
    MAX_GAPS,
    MAX_SAMPLES,
    ChannelHeader,
    Recording,
    decode_leniently,
)

Bytes = NDArray[np.uint8]

# Time stamps are often rounded to the millisecond.
_JITTER_S = 0.002
_NOTABLE_DRIFT_S = 0.5

_SECONDS = rb"(?:\d{1,12}(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d\d?)?"
_STAMP = re.compile(rb" *([-+]?%b)(?:\x15[0.]*)?\x14[\x14\0]" % _SECONDS)
_TIMING = re.compile(rb" *([-+]?%b)(?:\x15 *([-+]?%b)?)? *" % (_SECONDS, _SECONDS))
# Some writers leave out the zero byte between a record's time stamp and its first event.
_UNTERMINATED_STAMP = re.compile(rb"\x14\x14(?=[-+]%b[\x14\x15][^\0])" % _SECONDS)
_ONLY_A_STAMP = re.compile(rb"[-+][\d.]+\x14\x14\0*")

# Small enough to stay in the processor's cache.
_BUFFER_BYTES = 1 << 19
# Copying this much of other signals costs about as much as a system call that skips it.
_WORTH_SKIPPING_BYTES = 1 << 14


class EdfRecording(Recording):
    @classmethod
    def open(cls, path: Path) -> "EdfRecording":
        header = read_header(path)
        return cls(path, header, _read_timeline(header))

    def __init__(self, path: Path, header: EdfHeader, timeline: "_Timeline") -> None:
        self._header = header
        self._origin_s, self._runs, timing_findings = timeline
        self._slots = [slot for slot in header.slots if not slot.holds_annotations]
        findings = [*header.findings, *timing_findings]
        if header.start_time is None:
            message = (
                f"The start date or time in the header of {path.name} cannot be read, so clock "
                "times cannot be placed in it. Correct the header, or give times in seconds."
            )
            findings.append(Finding("unknown_start_time", message))
        super().__init__(
            path,
            header.format,
            [self._describe(index, slot) for index, slot in enumerate(self._slots)],
            header.start_time and header.start_time + timedelta(seconds=self._origin_s),
            Intervals(
                [run.onset_s for run in self._runs],
                [run.onset_s + float(len(run.records) * header.record_s) for run in self._runs],
            ),
            findings,
        )

    def annotations(self) -> list[Annotation]:
        annotations, untimed = _read_annotations(self._header, self._origin_s)
        problem = f"the times of {untimed} annotation(s) cannot be read"
        if untimed and not self.channels:
            raise damaged(self.path, problem)
        message = f"In {self.path.name}, {problem}. They are left out; to have them, export again."
        if untimed and (finding := Finding("bad_annotations", message)) not in self.findings:
            self.findings += (finding,)
        return annotations

    def read(self, index: int, scale: float = 1.0) -> list[Piece]:
        values, rate_hz = self._values(self._slots[index], scale), self.channels[index].rate_hz
        return [
            Piece(values[run.records.start : run.records.stop].reshape(-1), rate_hz, run.onset_s)
            for run in self._runs
        ]

    def _values(self, slot: Slot, scale: float) -> Floats:
        """One row per record."""
        header = self._header
        MAX_SAMPLES.check(self.path, header.records * slot.samples)
        values = np.empty((header.records, slot.samples), np.float32)
        if not slot.samples:
            return values
        # Taking the zero level off the exact counts keeps float32's precision for what is left.
        zero = -slot.offset / slot.gain
        unsigned = slot.claims_unsigned and _holds_unsigned(header, slot)
        done = 0
        with np.errstate(over="ignore", invalid="ignore"):
            whole_zero, gain = np.float32(round(zero)), np.float32(slot.gain * scale)
            rest = np.float32((float(whole_zero) - zero) * slot.gain * scale)
            for block in _slot_bytes(header, slot, range(header.records)):
                part = values[done : done + len(block)]
                part[:] = block.view("<u2") if unsigned else _counts(block, header.sample_bytes)
                if whole_zero:
                    part -= whole_zero
                part *= gain
                part += rest
                done += len(block)
        return values

    def _describe(self, index: int, slot: Slot) -> ChannelHeader:
        kinds = set(re.findall(r"\bE[EOMC]G\b", slot.transducer.upper()))
        lowest, highest = slot.physical_range or (None, None)
        return ChannelHeader(
            index,
            slot.label,
            slot.unit,
            float(slot.samples / self._header.record_s),
            kinds.pop() if len(kinds) == 1 else None,
            lowest,
            highest,
            slot.problem,
        )


class _RecordRun(NamedTuple):
    """Records that follow each other without a gap."""

    records: range
    onset_s: float


class _Timeline(NamedTuple):
    origin_s: float
    """From the header's start time to the first sample."""
    runs: list[_RecordRun]
    findings: list[Finding]


def _read_timeline(header: EdfHeader) -> _Timeline:
    everything = range(header.records)
    first_s = float(_record_onsets(header, everything[:1])[0])
    if not header.record_s:
        # With no signal there is no first sample. A later stamp only says when an event was.
        return _Timeline(first_s if 0 < first_s < 1 else 0.0, [], [])
    origin_s = 0.0 if np.isnan(first_s) else first_s
    MAX_DAYS.check(header.path, abs(origin_s) / 86_400)
    unbroken = [_RecordRun(everything, 0.0)]
    findings = _late_start_findings(header, origin_s)
    declares_gaps = header.format.endswith("+D")
    if not declares_gaps and _ends_on_time(header, first_s):
        return _Timeline(origin_s, unbroken, findings)

    onsets_s = _record_onsets(header, everything) - origin_s
    if fault := _stamp_fault(header, onsets_s):
        if declares_gaps:
            raise damaged(header.path, f"it may have gaps, but {fault}")
        message = (
            f"In {header.path.name}, {fault}. The records are taken to be continuous, "
            "as the header says. Check the times of its annotations."
        )
        return _Timeline(origin_s, unbroken, [*findings, Finding("bad_record_times", message)])
    runs = _runs(header, onsets_s)
    return _Timeline(origin_s, runs, findings + _drift_findings(header, onsets_s, runs))


def _ends_on_time(header: EdfHeader, first_s: float) -> bool:
    """Files with gaps are sometimes marked as continuous. The last stamp gives them away."""
    last = header.records - 1
    last_s = _record_onsets(header, range(last, last + 1))[0]
    if np.isnan(first_s) and np.isnan(last_s):
        return True
    return bool(abs(last_s - first_s - float(last * header.record_s)) <= _JITTER_S)


def _stamp_fault(header: EdfHeader, onsets_s: Floats) -> str | None:
    if len(unstamped := np.flatnonzero(np.isnan(onsets_s))):
        return f"record {unstamped[0] + 1} has no time stamp"
    if len(early := np.flatnonzero(np.diff(onsets_s) < float(header.record_s) - _JITTER_S)):
        return f"record {early[0] + 2} starts before the previous one ends"
    return None


def _runs(header: EdfHeader, onsets_s: Floats) -> list[_RecordRun]:
    breaks = np.flatnonzero(np.diff(onsets_s) > float(header.record_s) + _JITTER_S) + 1
    MAX_GAPS.check(header.path, len(breaks))
    runs, end_s = [], 0.0
    for first, stop in zip([0, *breaks.tolist()], [*breaks.tolist(), len(onsets_s)], strict=True):
        onset_s = max(round(float(onsets_s[first]), 9), end_s)
        runs.append(_RecordRun(range(first, stop), onset_s))
        end_s = onset_s + float((stop - first) * header.record_s)
    return runs


def _drift_findings(header: EdfHeader, onsets_s: Floats, runs: list[_RecordRun]) -> list[Finding]:
    drift_s = max(
        abs(onsets_s[run.records[-1]] - run.onset_s - (len(run.records) - 1) * header.record_s)
        for run in runs
    )
    if drift_s < _NOTABLE_DRIFT_S:
        return []
    message = (
        f"The time stamps of {header.path.name} drift up to {drift_s:.1f} s from its sampling "
        "rate. Samples are placed by the rate, so annotations may be that far off."
    )
    return [Finding("clock_drift", message)]


def _late_start_findings(header: EdfHeader, origin_s: float) -> list[Finding]:
    if abs(origin_s) < 1:
        return []
    message = (
        f"The first sample of {header.path.name} comes {origin_s:g} s after the start time in its "
        "header, and times count from that sample. If a separate scoring file counts from the "
        f"header's start, set scoring_offset_s = {-origin_s:g}."
    )
    return [Finding("late_first_record", message)]


def _record_onsets(header: EdfHeader, records: range) -> Floats:
    """Seconds from the header's start time to each record; NaN where no stamp can be read."""
    slots = _annotation_slots(header)
    if not slots:
        return np.full(len(records), np.nan)
    stamps = map(_STAMP.match, _annotation_texts(header, slots[0], records))
    onsets = (_seconds(stamp[1]) if stamp else np.nan for stamp in stamps)
    return np.fromiter(onsets, np.float64, len(records))


def _read_annotations(header: EdfHeader, origin_s: float) -> tuple[list[Annotation], int]:
    """All events, with `origin_s` as time 0, and the number whose time cannot be read."""
    found: list[Annotation | None] = []
    for slot in _annotation_slots(header):
        for text in _annotation_texts(header, slot, range(header.records)):
            if _ONLY_A_STAMP.fullmatch(text):
                continue
            for annotation in _events(header, text, origin_s):
                found.append(annotation)
                MAX_ANNOTATIONS.check(header.path, len(found))
    timed = sorted(filter(None, found), key=lambda annotation: annotation.onset_s)
    return timed, len(found) - len(timed)


def _events(header: EdfHeader, text: bytes, origin_s: float) -> Iterator[Annotation | None]:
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
            name, _, channel = header.redact(decode_leniently(label)).partition("@@")
            yield Annotation(name.strip(), onset_s, duration_s, channel.strip() or None)


def _annotation_slots(header: EdfHeader) -> list[Slot]:
    return [slot for slot in header.slots if slot.holds_annotations and slot.samples]


def _annotation_texts(header: EdfHeader, slot: Slot, records: range) -> Iterator[bytes]:
    width = slot.samples * header.sample_bytes
    MAX_ANNOTATION_BYTES.check(header.path, width)
    for block in _slot_bytes(header, slot, records):
        raw = block.tobytes()
        for start in range(0, len(raw), width):
            yield raw[start : start + width]


def _seconds(text: bytes) -> float:
    return float(text.replace(b",", b"."))


def _slot_bytes(header: EdfHeader, slot: Slot, records: range) -> Iterator[Bytes]:
    """Blocks with one row per record. Each is overwritten by the next."""
    width = slot.samples * header.sample_bytes
    skipping = header.record_bytes - width > _WORTH_SKIPPING_BYTES
    row_bytes = width if skipping else header.record_bytes
    rows = max(1, min(len(records), _BUFFER_BYTES // max(row_bytes, 1)))
    buffer = np.empty((rows, row_bytes), np.uint8)
    try:
        with FileIO(header.path) as file:
            for first in records[::rows]:
                block = buffer[: records.stop - first]
                position = header.first_byte + first * header.record_bytes
                if skipping:
                    for number, row in enumerate(block):
                        _fill(file, position + number * header.record_bytes + slot.first_byte, row)
                    yield block
                else:
                    _fill(file, position, block)
                    yield block[:, slot.first_byte : slot.first_byte + width]
    except OSError as error:
        raise InputError(
            f"{header.path} could not be read: {error.strerror or error}. "
            "Check that it is complete and that nothing is writing to it."
        ) from None


def _fill(file: FileIO, position: int, target: Bytes) -> None:
    file.seek(position)
    filled = file.readinto(target.data) or 0
    while filled < target.size:
        if not (more := file.readinto(target.reshape(-1)[filled:].data)):
            raise OSError("it became shorter after it was opened")
        filled += more


def _counts(block: Bytes, sample_bytes: int) -> Ints:
    """The little-endian integers in each row."""
    if sample_bytes == 2:
        return block.view("<i2")
    triples = block.reshape(len(block), -1, 3)
    values = triples[:, :, 2].view(np.int8).astype(np.int32)
    values <<= 16
    values |= triples[:, :, :2].view("<u2")[:, :, 0]
    return values


def _holds_unsigned(header: EdfHeader, slot: Slot) -> bool:
    """Some devices break the standard so. Read the wrong way, samples leap across the range."""
    if header.sample_bytes != 2:
        return False
    travel = {"<u2": 0, "<i2": 0}
    for block in _slot_bytes(header, slot, range(header.records)):
        for kind in travel:
            travel[kind] += int(np.abs(np.diff(block.view(kind).astype(np.int64).ravel())).sum())
    return travel["<u2"] <= travel["<i2"]
