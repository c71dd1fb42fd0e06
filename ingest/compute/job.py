"""One night's work, as a worker does it: open the files, run the engine, store each result."""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial

from threadpoolctl import threadpool_limits

from sleeplake.core.errors import StoreError
from sleeplake.core.findings import Finding
from sleeplake.core.signal import Signal
from sleeplake.ingest.analysis import as_upstream
from sleeplake.ingest.channels import (
    ChannelRejectedError,
    Quality,
    Resolution,
    compare_channels,
    measure_quality,
    read_channel,
)
from sleeplake.ingest.compute.engine import ChannelReport, Refusal, Task, run_tasks
from sleeplake.ingest.compute.scored_recording import ScoredRecording, finding_rows
from sleeplake.ingest.outcomes import Outcome, Problem, describe_failure
from sleeplake.ingest.plan.fingerprints import require_unchanged
from sleeplake.ingest.plan.keys import channels_of, input_fingerprint
from sleeplake.ingest.plan.planner import Plan
from sleeplake.ingest.signals import Recording
from sleeplake.ingest.text import encoding_doubt
from sleeplake.store.bundles import CHANNELS, NIGHT, Bundle
from sleeplake.store.folder import Store
from sleeplake.store.reader import ResultReader
from sleeplake.store.rows import from_records
from sleeplake.store.writer import BundleWriter, write_result

_Report = ChannelReport[Quality]


def run_job(store: Store, plan: Plan, threads: int) -> Outcome:
    """Raises only `StoreError`: whatever else goes wrong is this night's own failure."""
    job = _Job(store, plan, threads)
    try:
        try:
            # Nights and channels are what runs in parallel; more threads would only compete.
            with threadpool_limits(1):
                job.run()
        except Exception:
            require_unchanged(plan.inputs.states)
            raise
    except StoreError:
        raise
    except Exception as error:
        job.outcome.stop(error)
    return job.outcome


class _Job:
    def __init__(self, store: Store, plan: Plan, threads: int) -> None:
        self._store, self._plan, self._threads = store, plan, threads
        self._spec, self._analyses = plan.inputs.spec, plan.inputs.layout.analyses
        self._reader = ResultReader(store)
        self.outcome = plan.outcome()

    def run(self) -> None:
        for stored, key in self._plan.to_rename:
            self._keep(write_result(self._store, key, self._reader.tables(stored)))
        todo = self._plan.to_compute
        if not todo:
            return
        night = ScoredRecording.open(self._spec, self._plan.inputs.layout.resolution)
        if NIGHT in todo:
            require_unchanged(self._plan.inputs.states)
            rows = night.tables(self._spec.cohort, self._spec.subject)
            self._keep(write_result(self._store, todo[NIGHT], rows), night.findings)
        remaining = [name for name in todo if name in self._analyses]
        while remaining or (CHANNELS in todo and CHANNELS not in self.outcome.stored):
            ready = [n for n in remaining if not set(self._analyses[n].upstream) & set(remaining)]
            self._run_together(night, ready)
            remaining = [name for name in remaining if name not in ready]

    def _run_together(self, night: ScoredRecording, names: list[str]) -> None:
        """The first pass also describes the channels."""
        analysed, every = night.resolution, night.resolution.with_auxiliary
        described = [] if CHANNELS in self.outcome.stored else every.names
        nrem = night.hypnogram.spans(["N2", "N3"])

        def measure(signal: Signal) -> Quality:
            return measure_quality(signal, nrem, is_eeg=analysed.kinds.get(signal.name) == "EEG")

        with ExitStack() as stack:
            begun = list(filter(None, (self._begin(night, name, stack) for name in names)))
            reports: list[_Report] = run_tasks(
                [task for task, _ in begun],
                partial(_read, night.recording, every),
                threads=self._threads,
                measured=described,
                measure=measure,
            )
            require_unchanged(self._plan.inputs.states)
            if CHANNELS not in self.outcome.stored:
                self._write_channels(analysed, [r for r in reports if r.name in described])
            for task, writer in begun:
                self._finish(task, writer)

    def _begin(
        self, night: ScoredRecording, name: str, stack: ExitStack
    ) -> tuple[Task, BundleWriter] | None:
        analysis, key = self._analyses[name], self._plan.to_compute[name]
        if failed := [other for other in analysis.upstream if other not in self.outcome.stored]:
            message = f'it builds on "{failed[0]}", which failed. Fix that one first.'
            self.outcome.fail("upstream_failed", message, name)
            return None
        upstream = {
            other: as_upstream(
                self._analyses[other].tables[0], self._reader.tables(self.outcome.stored[other])
            )
            for other in analysis.upstream
        }
        pattern = analysis.needs.event_file
        event_file = self._spec.expand(pattern) if pattern else None
        try:
            context = night.context(analysis, upstream, self._spec.values, event_file)
        except Exception as error:
            self.outcome.fail(*describe_failure(error), name)
            return None
        writer = stack.enter_context(BundleWriter(self._store, key.bundle_name))
        writer.begin(key)
        channels = channels_of(analysis, night.resolution)
        task = Task(analysis, channels, context, writer.add, input_fingerprint(key))
        if event_file and (doubt := encoding_doubt(event_file)):
            task.findings.append(Finding("encoding_assumed", doubt))
        return task, writer

    def _write_channels(self, analysed: Resolution, reports: Sequence[_Report]) -> None:
        every = analysed.with_auxiliary
        measured = {report.name: report.measures for report in reports if report.measures}
        correlations, twins = compare_channels(
            {name: each.sketch for name, each in measured.items() if each.sketch is not None}
        )
        rows, findings = [], [*every.findings, *twins]
        for report in reports:
            row: dict[str, object] = {
                "channel": report.name,
                "status": report.refusal.status if report.refusal else "ok",
                "kind": every.kinds.get(report.name),
                "auxiliary": report.name not in analysed.names,
                "correlation": correlations.get(report.name),
            }
            if report.measures:
                row |= report.measures.columns
                findings += report.measures.findings
            if read := every.derivations.get(report.name):
                row.update(
                    source=read.source, rate_hz=read.rate_hz, unit=read.unit, inverted=read.inverted
                )
            rows.append(row)
            findings += [report.refusal.finding] if report.refusal else report.findings
        findings = list(dict.fromkeys(findings))
        tables = {"channels": from_records("channels", rows), "findings": finding_rows(findings)}
        self._keep(write_result(self._store, self._plan.to_compute[CHANNELS], tables), findings)

    def _finish(self, task: Task, writer: BundleWriter) -> None:
        task.finish()
        if task.error is None:
            self._keep(writer.commit(), task.findings)
            self.outcome.computed.append(task.analysis.name)
        else:
            self.outcome.fail(*describe_failure(task.error), task.analysis.name)

    def _keep(self, bundle: Bundle, findings: Sequence[Finding] = ()) -> None:
        (stored,) = bundle.members
        name = stored.key.analysis
        self.outcome.written.append(bundle)
        self.outcome.stored[name] = stored
        analysis = name if name in self._analyses else None
        self.outcome.problems += [
            Problem.of(f, self.outcome.recording_id, analysis) for f in findings
        ]


def _read(recording: Recording, resolution: Resolution, name: str) -> Signal | Refusal:
    if name in resolution.rejected:
        return Refusal("rejected", resolution.rejected[name])
    if name in resolution.missing:
        return Refusal("missing", resolution.missing[name])
    if name not in resolution.derivations:
        message = f'there is no channel "{name}" here. Add its other labels under [channels].'
        return Refusal("missing", Finding("channel_missing", message, channel=name), is_own=True)
    try:
        return read_channel(recording, resolution.derivations[name])
    except ChannelRejectedError as error:
        return Refusal("rejected", error.finding)
