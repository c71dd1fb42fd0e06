"""Run analyses on signals, and hand their rows to a sink. Jobs, arrays and figures all come here.

Each channel is read once for all the analyses, and let go before the next is read.
"""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Generic, TypeVar

import pyarrow as pa

from sleeplake.core.errors import DetectorError, ParameterError, StoreError
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Signal
from sleeplake.core.tables import Table
from sleeplake.core.traces import DetectorTrace, Excerpt
from sleeplake.detectors.context import Context, idle_exclusions
from sleeplake.detectors.contract import Detection
from sleeplake.ingest.analysis import Analysis, require_within
from sleeplake.ingest.compute import audit
from sleeplake.ingest.compute.audit import Gaps
from sleeplake.ingest.compute.scored_recording import finding_rows
from sleeplake.store.rows import from_records
from sleeplake.store.schema import tables

T = TypeVar("T")

_ANALYSED = ("ok", "empty")
_JSON_COLUMNS = ("filters", "details")


@dataclass(frozen=True)
class Refusal:
    """Why a channel has no detection."""

    status: str
    finding: Finding
    is_own: bool = False
    """Whether the finding is the analysis's. If not, it is stored once, with the channel."""


Read = Callable[[str], Signal | Refusal]
Sink = Callable[[Table, pa.Table, str | None], None]
"""Takes a table, some of its rows, and their channel. It is called from one thread."""


@dataclass(frozen=True)
class _Found:
    """A detection with its rows ready to be stored."""

    rows: Sequence[tuple[Table, pa.Table]]
    result: Mapping[str, object]
    findings: Sequence[Finding]


_Answer = _Found | Refusal | Exception


@dataclass
class Task:
    """One analysis of one recording. If it ends with an `error`, its rows must not be used."""

    analysis: Analysis
    channels: Sequence[str]
    context: Context
    sink: Sink
    input_fingerprint: str | None = None
    findings: list[Finding] = field(default_factory=list)
    error: Exception | None = None
    _lacks_role: Refusal | None = None
    _results: list[dict[str, object]] = field(default_factory=list)
    _rejections: list[Finding] = field(default_factory=list)

    def read_roles(self, read: Read) -> None:
        roles = {}
        for role, channel in self.analysis.roles.items():
            if isinstance(found := read(channel), Signal):
                roles[role] = found
                continue
            message = f'its {role} is "{channel}", which cannot be used: {found.finding.message}'
            self._lacks_role = Refusal("missing", Finding("role_missing", message))
            self.findings.append(self._lacks_role.finding)
        self.context = replace(self.context, roles={r: _lent(s) for r, s in roles.items()})

    def detect(self, signal: Signal) -> _Answer:
        """This alone may be called from several threads."""
        try:
            detect = self.analysis.method.detect
            assert detect is not None
            if refusal := self._refusal(signal.name):
                return refusal
            roles = {role: _lent(each) for role, each in self.context.roles.items()}
            context = replace(self.context, roles=roles)
            found = detect(
                _lent(signal) if self.analysis.package else signal,
                context,
                self.analysis.parameters,
            )
            findings = [replace(f, channel=f.channel or signal.name) for f in found.findings]
            found = replace(found, findings=findings)
            return self._ready(signal.name, found, {signal.name: Gaps.of(signal)})
        except ParameterError as error:
            return _rejected(signal.name, str(error))
        except Exception as error:
            return self.analysis.blame(error)

    def detect_jointly(self, read: Read, reports: Mapping[str, "ChannelReport[Any]"]) -> None:
        readable = {}
        for name in self.channels:
            if refusal := reports[name].refusal or self._refusal(name):
                self.add(name, refusal)
            else:
                readable[name] = reports[name].gaps
        try:
            detect = self.analysis.method.detect_jointly
            assert detect is not None
            if readable:
                signals = _Signals(read, list(readable))
                context = replace(self.context, refused=set(self.channels) - readable.keys())
                for name, found in detect(signals, context, self.analysis.parameters):
                    # A new channel, such as a mean, lacks whatever any of the others lacks.
                    sources = {name: readable[name]} if name in readable else readable
                    self.add(name, self._ready(name, found, sources))
            given = {row["channel"] for row in self._results}
            if self.analysis.package and given < set(self.channels):
                lacking = min(set(self.channels) - given)
                raise DetectorError(f'it yields nothing for "{lacking}". Yield every channel.')
        except StoreError:
            raise
        except Exception as error:
            self.error = self.analysis.blame(error)

    def add(self, channel: str, found: _Answer) -> None:
        if isinstance(found, Exception):
            self.error = self.error or found
            return
        row = {"channel": channel, "input_fingerprint": self.input_fingerprint}
        if isinstance(found, _Found):
            self._results.append({**row, **found.result})
            self.findings += found.findings
            for table, rows in found.rows:
                self.sink(table, rows, channel)
            return
        self._results.append({**row, "status": found.status, "message": found.finding.message})
        if found.is_own:
            self.findings.append(found.finding)
            if found.status == "rejected":
                self._rejections.append(found.finding)

    def finish(self) -> None:
        """Write the last rows, or set `error` if the parameters worked on no channel."""
        if self._rejections and not any(row["status"] in _ANALYSED for row in self._results):
            self.error = self.error or ParameterError(self._rejections[0].message)
        if len({row["channel"] for row in self._results}) < len(self._results):
            twice = DetectorError("it yields a channel twice. Give each one detection.")
            self.error = self.error or self.analysis.blame(twice)
        if self.error is None:
            self.findings += idle_exclusions(self.context, self.analysis.parameters, self.channels)
            self.sink(tables()["results"], from_records("results", self._results), None)
            self.sink(tables()["findings"], finding_rows(self.findings), None)

    def _ready(self, channel: str, found: Detection, sources: Mapping[str, Gaps]) -> _Found:
        context, params, main = self.context, self.analysis.parameters, self.analysis.tables[0]
        rows = self.analysis.stored_rows(found, context.hypnogram)
        events = next((each for table, each in rows if table == main and main.is_events), None)
        if self.analysis.package:
            recorded = Intervals.union(each.recorded for each in sources.values())
            require_within(recorded, found.coverage, events)
        lost = audit.lost_time(found.coverage, sources, context, params)
        rows += [(tables()["lost_time"], each) for each in audit.lost_rows(lost, context)]
        doubts = list(audit.dominated(found.means, context.hypnogram, params))
        if main.is_events and "duration_s" in main.column_names:
            doubts += audit.interruptions(events, found.coverage, list(sources.values()))
        said = {finding.code for finding in found.findings}
        findings = [replace(each, channel=channel) for each in doubts if each.code not in said]
        result = {
            name: _as_json(value) if name in _JSON_COLUMNS and value is not None else value
            for name, value in found.result.items()
        }
        result["status"] = "ok" if found.coverage else "empty"
        # What cannot be stored must fail here, where it costs only this analysis.
        from_records("results", [result])
        return _Found(rows, result, [*found.findings, *findings])

    def _refusal(self, channel: str) -> Refusal | None:
        # An exclusion that could not be computed must not pass for one that found nothing.
        params = self.analysis.parameters
        for name in self.analysis.needs.analyses:
            rows = self.context.upstream[name].get("results", pa.table({})).to_pylist()
            row = next((row for row in rows if row["channel"] == channel), None)
            if row and row["status"] not in _ANALYSED:
                cause = f'it builds on "{name}", which rejected this channel: {row["message"]}'
                return _rejected(channel, cause, row["status"])
            if not row and name in params.exclude and not params.exclude_across_channels:
                cause = (
                    f'it excludes "{name}", which has no result for this channel. To leave its '
                    "events out of every channel, set exclude_across_channels = true."
                )
                return _rejected(channel, cause)
        return self._lacks_role


@dataclass
class ChannelReport(Generic[T]):
    """What came of reading a channel."""

    name: str
    refusal: Refusal | None = None
    findings: Sequence[Finding] = ()
    measures: T | None = None
    gaps: Gaps = field(default_factory=lambda: Gaps(Intervals(), {}))


def run_tasks(
    tasks: Sequence[Task],
    read: Read,
    *,
    threads: int = 1,
    measured: Sequence[str] = (),
    measure: Callable[[Signal], T] | None = None,
) -> list[ChannelReport[T]]:
    """Run analyses that do not build on each other, in one pass over the channels.

    The channels in `measured` are read in any case, and handed to `measure`. `finish` is left to
    the caller, who may have findings to add.
    """

    def analyse(name: str) -> tuple[ChannelReport[T], list[tuple[Task, _Answer]]]:
        wanting = [t for t in tasks if name in t.channels and not t.analysis.needs.all_channels]
        signal = read(name)
        if isinstance(signal, Refusal):
            return ChannelReport(name, signal), [(task, signal) for task in wanting]
        measures = measure(signal) if measure and name in measured else None
        report = ChannelReport(name, None, signal.findings, measures, Gaps.of(signal))
        return report, [(task, task.detect(signal)) for task in wanting]

    read_once = cache(read)
    for task in tasks:
        task.read_roles(read_once)
    names = dict.fromkeys([*measured, *(name for task in tasks for name in task.channels)])
    reports = []
    for report, answers in _each(analyse, list(names), threads):
        reports.append(report)
        while answers:
            task, answer = answers.pop(0)
            task.add(report.name, answer)
    for task in tasks:
        if task.analysis.needs.all_channels:
            task.detect_jointly(read, {report.name: report for report in reports})
    return reports


def trace_of(analysis: Analysis, signal: Signal, excerpt: Excerpt) -> DetectorTrace | None:
    """What the detector saw. The excerpt's result is a row of `results`, as it is stored."""
    if (trace := analysis.method.trace) is None:
        return None
    parsed = {name: json.loads(excerpt.result[name] or "null") for name in _JSON_COLUMNS}
    excerpt = replace(excerpt, result={**excerpt.result, **parsed})
    try:
        return trace(signal, excerpt, analysis.parameters)
    except Exception as error:
        raise analysis.blame(error) from None


def _lent(signal: Signal) -> Signal:
    """For another package, or another thread: read-only, and sharing no steps with others."""
    pieces = [replace(piece, samples=piece.samples.view()) for piece in signal.pieces]
    for piece in pieces:
        piece.samples.flags.writeable = False
    return replace(signal, pieces=pieces)


def _each(function: Callable[[str], T], names: Sequence[str], threads: int) -> Iterator[T]:
    if threads == 1:
        yield from map(function, names)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(function, names)
    finally:
        pool.shutdown(cancel_futures=True)


def _rejected(channel: str, message: str, status: str = "rejected") -> Refusal:
    return Refusal(status, Finding("channel_refused", message, channel=channel), is_own=True)


def _as_json(value: Any) -> str:
    if isinstance(value, str):
        return value
    text = json.dumps(value, default=lambda array: array.tolist())
    return json.dumps(json.loads(text, parse_constant=lambda _: None))


class _Signals(Mapping[str, Signal]):
    """Reads a channel at each look-up, so that a joint detector need hold only one."""

    def __init__(self, read: Read, names: Sequence[str]) -> None:
        self._read, self._names = read, names

    def __getitem__(self, name: str) -> Signal:
        if name not in self._names or isinstance(signal := self._read(name), Refusal):
            raise KeyError(name)
        return signal

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
