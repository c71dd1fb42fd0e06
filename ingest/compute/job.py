"""One night's work, as done by a worker: each channel is read once for all its analyses."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field

from threadpoolctl import threadpool_limits

from sleeplake.core.errors import StoreError
from sleeplake.core.findings import Finding
from sleeplake.detectors.detector import Detection
from sleeplake.ingest.channels import ChannelRejectedError, measure_quality, read_channel
from sleeplake.ingest.compute.engine import AnalysisRun, Refusal, make_context
from sleeplake.ingest.compute.scored_recording import ScoredRecording, finding_rows, open_scored
from sleeplake.ingest.outcomes import Outcome, Problem, describe_failure
from sleeplake.ingest.plan.fingerprints import require_unchanged
from sleeplake.ingest.plan.keys import channels_of
from sleeplake.ingest.plan.planner import Plan
from sleeplake.store.bundles import CHANNELS, NIGHT, Bundle
from sleeplake.store.folder import Store
from sleeplake.store.reader import ResultReader
from sleeplake.store.rows import from_records
from sleeplake.store.writer import BundleWriter, write_result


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


@dataclass
class _Channel:
    name: str
    refusal: Refusal | None = None
    findings: Sequence[Finding] = ()
    quality: Mapping[str, object] = field(default_factory=dict)
    detections: dict[str, Detection | Refusal | Exception] = field(default_factory=dict)


class _Job:
    def __init__(self, store: Store, plan: Plan, threads: int) -> None:
        self._store, self._plan, self._threads = store, plan, threads
        self._analyses = plan.inputs.layout.analyses
        self._reader = ResultReader(store)
        self.outcome = plan.outcome()

    def run(self) -> None:
        for stored, result in self._plan.to_rename:
            self._keep(write_result(self._store, result, self._reader.tables(stored)))
        todo = self._plan.to_compute
        if not todo:
            return
        night = open_scored(self._plan.inputs.spec, self._plan.inputs.layout.resolution)
        if NIGHT in todo:
            require_unchanged(self._plan.inputs.states)
            self._keep(write_result(self._store, todo[NIGHT], night.tables()), night.findings)
        remaining = [name for name in todo if name in self._analyses]
        while remaining or (CHANNELS in todo and CHANNELS not in self.outcome.stored):
            ready = [n for n in remaining if not set(self._analyses[n].upstream) & set(remaining)]
            self._run_together(night, ready)
            remaining = [name for name in remaining if name not in ready]

    def _run_together(self, night: ScoredRecording, names: list[str]) -> None:
        """Analyses that do not build on each other, in one pass over the channels."""
        describing = CHANNELS not in self.outcome.stored
        with ExitStack() as writers:
            runs = [run for name in names if (run := self._begin(night, name, writers))]
            asked = [name for run in runs for name in run.channels]
            known = channels_of(None, night.resolution) if describing else []
            channels = []
            for channel in self._each(
                night, list(dict.fromkeys([*known, *asked])), runs, describing
            ):
                for run in runs:
                    if run.analysis.name in channel.detections:
                        run.add(channel.name, channel.detections.pop(run.analysis.name))
                channels.append(channel)
            for run in runs:
                if run.analysis.parameters.joint:
                    run.detect_jointly({c.name: c.refusal for c in channels if c.refusal})
            require_unchanged(self._plan.inputs.states)
            if describing:
                self._write_channels(night, [c for c in channels if c.name in known])
            for run in runs:
                self._finish(run)

    def _begin(self, night: ScoredRecording, name: str, writers: ExitStack) -> AnalysisRun | None:
        analysis, result = self._analyses[name], self._plan.to_compute[name]
        if failed := [other for other in analysis.upstream if other not in self.outcome.stored]:
            message = f'it builds on "{failed[0]}", which failed. Mend that one first.'
            self.outcome.fail("upstream_failed", message, name)
            return None
        upstream = {n: self._reader.tables(self.outcome.stored[n]) for n in analysis.upstream}
        try:
            context = make_context(analysis, night, upstream)
        except Exception as error:
            self.outcome.fail(*describe_failure(error), name)
            return None
        writer = writers.enter_context(BundleWriter(self._store, result.bundle_name))
        writer.begin(result)
        return AnalysisRun(analysis, result, night, context, writer)

    def _each(
        self, night: ScoredRecording, names: list[str], runs: list[AnalysisRun], describing: bool
    ) -> Iterator[_Channel]:
        def analyse(name: str) -> _Channel:
            wanting = [r for r in runs if name in r.channels and not r.analysis.parameters.joint]
            return _analyse_channel(night, name, wanting, describing)

        if self._threads == 1:
            yield from map(analyse, names)
            return
        pool = ThreadPoolExecutor(self._threads)
        try:
            yield from pool.map(analyse, names)
        finally:
            pool.shutdown(cancel_futures=True)

    def _write_channels(self, night: ScoredRecording, channels: list[_Channel]) -> None:
        rows, findings = [], list(night.resolution.findings)
        for channel in channels:
            row = {"channel": channel.name, "status": "ok", **channel.quality}
            if read := night.resolution.derivations.get(channel.name):
                row.update(
                    source=read.source, rate_hz=read.rate_hz, unit=read.unit, inverted=read.inverted
                )
            if channel.refusal:
                row["status"] = channel.refusal.status
                findings.append(channel.refusal.finding)
            rows.append(row)
            findings += channel.findings
        findings = list(dict.fromkeys(findings))
        tables = {"channels": from_records("channels", rows), "findings": finding_rows(findings)}
        self._keep(write_result(self._store, self._plan.to_compute[CHANNELS], tables), findings)

    def _finish(self, run: AnalysisRun) -> None:
        run.finish()
        if run.error is None:
            self._keep(run.writer.commit(), run.findings)
            self.outcome.computed.append(run.analysis.name)
        else:
            self.outcome.fail(*describe_failure(run.error), run.analysis.name)

    def _keep(self, bundle: Bundle, findings: Sequence[Finding] = ()) -> None:
        (stored,) = bundle.members
        name = stored.key.analysis
        self.outcome.written.append(bundle)
        self.outcome.stored[name] = stored
        analysis = name if name in self._analyses else None
        self.outcome.problems += [
            Problem.of(f, self.outcome.recording_id, analysis) for f in findings
        ]


def _analyse_channel(
    night: ScoredRecording, name: str, runs: list[AnalysisRun], describing: bool
) -> _Channel:
    channel, resolution = _Channel(name), night.resolution
    if name in resolution.rejected:
        channel.refusal = Refusal("rejected", resolution.rejected[name])
    elif name not in resolution.derivations:
        message = f'there is no channel "{name}" here. Add its other labels under [channels].'
        absent = Finding("channel_missing", message, channel=name)
        is_own = name not in resolution.missing
        channel.refusal = Refusal("missing", resolution.missing.get(name, absent), is_own)
    else:
        try:
            signal = read_channel(night.recording, resolution.derivations[name])
        except ChannelRejectedError as error:
            channel.refusal = Refusal("rejected", error.finding)
        else:
            channel.findings = signal.findings
            if describing:
                channel.quality = measure_quality(signal, night.hypnogram.spans(["N2", "N3"]))
            channel.detections = {run.analysis.name: run.detect(signal) for run in runs}
    if channel.refusal:
        channel.detections = {run.analysis.name: channel.refusal for run in runs}
    return channel
