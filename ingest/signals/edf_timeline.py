"""Where the records of an EDF file lie in time."""

from typing import NamedTuple

import numpy as np

from sleeplake.core.arrays import Floats
from sleeplake.core.findings import Finding
from sleeplake.ingest.signals import limits
from sleeplake.ingest.signals.edf_annotations import record_onsets
from sleeplake.ingest.signals.edf_header import Header, damaged

# Time stamps are often rounded to the millisecond.
_JITTER_S = 0.002
_NOTABLE_DRIFT_S = 0.5


class Run(NamedTuple):
    """Records that follow each other without a gap."""

    records: range
    onset_s: float


class Timeline(NamedTuple):
    origin_s: float
    """From the header's start time to the first sample."""
    runs: list[Run]
    findings: list[Finding]


def read_timeline(header: Header) -> Timeline:
    everything = range(header.records)
    first_s = float(record_onsets(header, everything[:1])[0])
    if not header.record_s:
        # With no signal there is no first sample. A later stamp only says when an event was.
        return Timeline(first_s if 0 < first_s < 1 else 0.0, [], [])
    origin_s = 0.0 if np.isnan(first_s) else first_s
    limits.DAYS.check(header.path, abs(origin_s) / 86_400)
    unbroken = [Run(everything, 0.0)]
    findings = _late_start(header, origin_s)
    declares_gaps = header.format.endswith("+D")
    if not declares_gaps and _ends_on_time(header, first_s):
        return Timeline(origin_s, unbroken, findings)

    onsets_s = record_onsets(header, everything) - origin_s
    if fault := _fault(header, onsets_s):
        if declares_gaps:
            raise damaged(header.path, f"it may have gaps, but {fault}")
        message = (
            f"In {header.path.name}, {fault}. The records are taken to be continuous, "
            "as the header says. Check the times of its annotations."
        )
        return Timeline(origin_s, unbroken, [*findings, Finding("bad_record_times", message)])
    runs = _runs(header, onsets_s)
    return Timeline(origin_s, runs, findings + _drift(header, onsets_s, runs))


def _ends_on_time(header: Header, first_s: float) -> bool:
    """Files with gaps are sometimes marked as continuous. The last stamp gives them away."""
    last = header.records - 1
    last_s = record_onsets(header, range(last, last + 1))[0]
    if np.isnan(first_s) and np.isnan(last_s):
        return True
    return bool(abs(last_s - first_s - float(last * header.record_s)) <= _JITTER_S)


def _fault(header: Header, onsets_s: Floats) -> str | None:
    if len(unstamped := np.flatnonzero(np.isnan(onsets_s))):
        return f"record {unstamped[0] + 1} has no time stamp"
    if len(early := np.flatnonzero(np.diff(onsets_s) < float(header.record_s) - _JITTER_S)):
        return f"record {early[0] + 2} starts before the previous one ends"
    return None


def _runs(header: Header, onsets_s: Floats) -> list[Run]:
    breaks = np.flatnonzero(np.diff(onsets_s) > float(header.record_s) + _JITTER_S) + 1
    limits.GAPS.check(header.path, len(breaks))
    runs, end_s = [], 0.0
    for first, stop in zip([0, *breaks.tolist()], [*breaks.tolist(), len(onsets_s)], strict=True):
        onset_s = max(round(float(onsets_s[first]), 9), end_s)
        runs.append(Run(range(first, stop), onset_s))
        end_s = onset_s + float((stop - first) * header.record_s)
    return runs


def _drift(header: Header, onsets_s: Floats, runs: list[Run]) -> list[Finding]:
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


def _late_start(header: Header, origin_s: float) -> list[Finding]:
    if abs(origin_s) < 1:
        return []
    message = (
        f"The first sample of {header.path.name} comes {origin_s:g} s after the start time in its "
        "header, and times count from that sample. If a separate scoring file counts from the "
        f"header's start, set scoring_offset_s = {-origin_s:g}."
    )
    return [Finding("late_first_record", message)]
