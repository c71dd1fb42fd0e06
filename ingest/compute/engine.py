"""Run one analysis on a night's channels, and write what it finds."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import pyarrow as pa

from sleeplake.core.errors import ParameterError, StoreError
from sleeplake.core.findings import Finding
from sleeplake.core.signal import Signal
from sleeplake.detectors.context import Context
from sleeplake.detectors.detector import Detection
from sleeplake.detectors.exclusions import idle_exclusions
from sleeplake.detectors.registry import find_detector
from sleeplake.ingest.channels import read_channel
from sleeplake.ingest.compute.scored_recording import ScoredRecording, finding_rows
from sleeplake.ingest.cycles import sleep_cycles
from sleeplake.ingest.plan.keys import channels_of, input_fingerprint
from sleeplake.ingest.study import Analysis
from sleeplake.ingest.text import encoding_doubt, read_table
from sleeplake.store.bundles import ResultKey
from sleeplake.store.rows import from_records
from sleeplake.store.schema import tables
from sleeplake.store.writer import BundleWriter

_JSON_COLUMNS = ("filters", "details")


@dataclass(frozen=True)
class Refusal:
    """Why a channel has no detection."""

    status: str
    finding: Finding
    is_own: bool = False
    """Whether the finding is the analysis's. If not, it is stored once, with the channel."""


@dataclass
class AnalysisRun:
    """`detect` may be called from several threads; all else from one."""

    analysis: Analysis
    result: ResultKey
    night: ScoredRecording
    context: Context
    writer: BundleWriter
    findings: list[Finding] = field(default_factory=list)
    error: Exception | None = None
    _rows: list[dict[str, object]] = field(default_factory=list)
    _own_refusals: list[Finding] = field(default_factory=list)

    @property
    def channels(self) -> list[str]:
        return channels_of(self.analysis, self.night.resolution)

    def detect(self, signal: Signal) -> Detection | Refusal | Exception:
        detect = find_detector(self.analysis.detector).detect
        assert detect is not None
        try:
            if refusal := self._upstream_refusal(signal.name):
                return refusal
            found = detect(signal, self.context, self.analysis.parameters)
            findings = [replace(f, channel=f.channel or signal.name) for f in found.findings]
            return replace(found, findings=findings).stamped(self.night.hypnogram)
        except ParameterError as error:
            return _refused(signal.name, str(error))
        except Exception as error:
            return error

    def detect_jointly(self, refusals: Mapping[str, Refusal]) -> None:
        detect = find_detector(self.analysis.detector).detect_jointly
        assert detect is not None
        readable = []
        for name in self.channels:
            if refusal := refusals.get(name) or self._upstream_refusal(name):
                self.add(name, refusal)
            else:
                readable.append(name)
        if not readable:
            return
        signals = _Signals(self.night, readable)
        try:
            for name, found in detect(signals, self.context, self.analysis.parameters):
                self.add(name, found.stamped(self.night.hypnogram))
        except StoreError:
            raise
        except Exception as error:
            self.error = error

    def add(self, channel: str, found: Detection | Refusal | Exception) -> None:
        if isinstance(found, Exception):
            self.error = self.error or found
            return
        row: dict[str, object] = {
            "channel": channel,
            "input_fingerprint": input_fingerprint(self.result),
        }
        if isinstance(found, Refusal):
            row.update(status=found.status, message=found.finding.message)
            if found.is_own:
                self.findings.append(found.finding)
                if found.status == "rejected":
                    self._own_refusals.append(found.finding)
        else:
            row.update(status="ok" if found.coverage else "empty", **_result_values(found))
            self.findings += found.findings
            for table, rows in found.tables.items():
                self.writer.add(tables()[table], rows, channel)
        self._rows.append(row)

    def finish(self) -> None:
        """Write the last rows, or set `error` if the parameters worked on no channel."""
        if self._own_refusals and not any(row["status"] in ("ok", "empty") for row in self._rows):
            self.error = self.error or ParameterError(self._own_refusals[0].message)
        if self.error is None:
            pattern = self.analysis.parameters.event_file()
            if pattern and (doubt := encoding_doubt(self.night.spec.expand(pattern))):
                self.findings.append(Finding("encoding_assumed", doubt))
            self.findings += idle_exclusions(self.context, self.analysis.parameters, self.channels)
            self.writer.add(tables()["results"], from_records("results", self._rows))
            self.writer.add(tables()["findings"], finding_rows(self.findings))

    def _upstream_refusal(self, channel: str) -> Refusal | None:
        """Without this, an exclusion that could not be computed would exclude nothing."""
        for name in self.analysis.parameters.upstream():
            for row in self.context.upstream[name].get("results", pa.table({})).to_pylist():
                if row["channel"] == channel and row["status"] == "rejected":
                    cause = f'it builds on "{name}", which rejected this channel: {row["message"]}'
                    return _refused(channel, cause)
        return None


def _refused(channel: str, message: str) -> Refusal:
    return Refusal("rejected", Finding("channel_refused", message, channel=channel), is_own=True)


def make_context(
    analysis: Analysis, night: ScoredRecording, upstream: Mapping[str, Mapping[str, pa.Table]]
) -> Context:
    arguments, pattern = analysis.parameters.cycle_arguments(), analysis.parameters.event_file()
    return Context(
        night.hypnogram,
        night.annotations,
        upstream,
        values={column: night.spec.values.get(column) for column in analysis.columns},
        cycles=None if arguments is None else sleep_cycles(night.tables(), arguments),
        file_events=[] if pattern is None else _file_events(night, pattern),
        study_name=night.resolution.study_name,
    )


def _file_events(night: ScoredRecording, pattern: str) -> list[dict[str, str]]:
    rows = read_table(night.spec.expand(pattern)).rows
    return [{key: cell for key, cell in row.normalised.items() if cell is not None} for row in rows]


def _result_values(found: Detection) -> dict[str, object]:
    return {
        name: _as_json(value) if name in _JSON_COLUMNS and value is not None else value
        for name, value in found.result.items()
    }


def _as_json(value: object) -> str:
    if isinstance(value, str):
        return value
    text = json.dumps(value, default=lambda array: array.tolist())
    return json.dumps(json.loads(text, parse_constant=lambda _: None))


class _Signals(Mapping[str, Signal]):
    """Reads a channel at each look-up, so that a joint detector need hold only one."""

    def __init__(self, night: ScoredRecording, names: list[str]) -> None:
        self._night, self._names = night, names

    def __getitem__(self, name: str) -> Signal:
        return read_channel(self._night.recording, self._night.resolution.derivations[name])

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
