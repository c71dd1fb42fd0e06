"""EDF, EDF+ and BDF recordings."""

import re
from datetime import timedelta
from pathlib import Path

import numpy as np

from sleeplake.core.annotations import Annotation
from sleeplake.core.arrays import Floats
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece
from sleeplake.ingest.signals import limits
from sleeplake.ingest.signals.edf_annotations import read_annotations
from sleeplake.ingest.signals.edf_header import Slot, damaged, read_header
from sleeplake.ingest.signals.edf_records import counts, holds_unsigned, slot_bytes
from sleeplake.ingest.signals.edf_timeline import read_timeline
from sleeplake.ingest.signals.recording import ChannelHeader, Recording


class EdfRecording(Recording):
    def __init__(self, path: Path) -> None:
        self._header = header = read_header(path)
        self._origin_s, self._runs, timing_findings = read_timeline(header)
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
        annotations, untimed = read_annotations(self._header, self._origin_s)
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
        limits.SAMPLES.check(self.path, header.records * slot.samples)
        values = np.empty((header.records, slot.samples), np.float32)
        if not slot.samples:
            return values
        # Taking the zero level off the exact counts keeps float32's precision for what is left.
        zero = -slot.offset / slot.gain
        unsigned = slot.claims_unsigned and holds_unsigned(header, slot)
        done = 0
        with np.errstate(over="ignore", invalid="ignore"):
            whole_zero, gain = np.float32(round(zero)), np.float32(slot.gain * scale)
            rest = np.float32((float(whole_zero) - zero) * slot.gain * scale)
            for block in slot_bytes(header, slot, range(header.records)):
                part = values[done : done + len(block)]
                part[:] = block.view("<u2") if unsigned else counts(block, header.sample_bytes)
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
