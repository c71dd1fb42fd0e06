"""Run a detector on an array or an `mne.io.Raw`, through the same steps as an ingestion."""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import pyarrow as pa

from sleeplake._alone_parameters import Arguments
from sleeplake._alone_result import Collector
from sleeplake._alone_result import DetectorResult as DetectorResult
from sleeplake._alone_scoring import read_scoring
from sleeplake._alone_signals import Source, open_source
from sleeplake.core.errors import InputError, ParameterError
from sleeplake.core.findings import Finding
from sleeplake.core.signal import Signal
from sleeplake.ingest.channels import ChannelOptions, ChannelRejectedError, read_channel
from sleeplake.ingest.channels.quality import exact_faults, implausible_amplitude_uv, likely_unit
from sleeplake.ingest.compute.engine import AnalysisRun, Refusal, make_context
from sleeplake.ingest.compute.scored_recording import ScoredRecording, finding_rows, scored_night
from sleeplake.ingest.study import RecordingSpec
from sleeplake.store.bundles import ResultKey
from sleeplake.store.rows import conform
from sleeplake.store.schema import tables

_NO_HYPNOGRAM = (
    "There is no hypnogram, so the whole signal is analysed as one unscored stage, wake included, "
    'and so are its thresholds. Give hypnogram=[...], or stages="?" to say that this is meant.'
)
# These look at every stage by default, so a hypnogram only labels what they find.
_STAGELESS = ("spectrogram", "artifacts", "non_events")
_USAGE = """
    `data` is an `mne.io.Raw`, or µV at `rate_hz`: one channel, or channels × samples, which
    `channel_names` may name. Times count from its first sample. Of a Raw, the EEG channels that are
    not bad are analysed, without the time of BAD annotations unless `skip_bad_annotations` is off.

    `hypnogram` lists a stage for each epoch, as in ["W", "N1", "N2"], or names a scoring file.
    Digits need `stage_codes`. Without it the stages are those of a Raw's annotations; if there are
    none, the whole signal is analysed.

    Further keywords are the detector's parameters in a study file, and the keys for reading a
    scoring, such as `epoch_s`. Where a study names another analysis, pass that detector's result.
    """


class _Function(Protocol):
    def __call__(
        self,
        data: Any,
        rate_hz: float | None = None,
        hypnogram: Any = None,
        *,
        channel_names: str | Sequence[str] | None = None,
        skip_bad_annotations: bool = True,
        **parameters: Any,
    ) -> DetectorResult: ...


def _function(detector: str, summary: str) -> _Function:
    def function(
        data: Any,
        rate_hz: float | None = None,
        hypnogram: Any = None,
        *,
        channel_names: str | Sequence[str] | None = None,
        skip_bad_annotations: bool = True,
        **parameters: Any,
    ) -> DetectorResult:
        source = open_source(data, rate_hz, channel_names)
        result = _detect(detector, source, hypnogram, parameters, skip_bad_annotations)
        for message in result.findings.filter(severity="warning")["message"]:
            warnings.warn(message, stacklevel=2)
        return result

    function.__name__ = function.__qualname__ = detector
    function.__doc__ = f"{summary}\n\n{inspect.cleandoc(_USAGE)}"
    return function


spisop_spindles = _function("spisop_spindles", "Find spindles as SpiSOP does (Mölle et al. 2002).")
martin_spindles = _function("martin_spindles", "Find spindles as Snooz does (Martin et al. 2013).")
spisop_slow_oscillations = _function(
    "spisop_slow_oscillations", "Find slow oscillations as SpiSOP does (Mölle et al. 2002)."
)
spectra = _function("spectra", "Estimate each epoch's power spectrum.")
frequency_peaks = _function("frequency_peaks", "Find the spindle and slow-oscillation frequencies.")
spectrogram = _function("spectrogram", "Compute a multitaper spectrogram (Prerau et al. 2017).")
tf_peaks = _function("tf_peaks", "Find time-frequency peaks as DYNAM-O does (Stokes et al. 2023).")
artifacts = _function("artifacts", "Find artifacts as DYNAM-O does.")
non_events = _function("non_events", "Draw a time without an event for each event in `of`.")


def _detect(
    detector: str, source: Source, hypnogram: Any, given: Mapping[str, Any], skip_bad: bool
) -> DetectorResult:
    arguments, recording = Arguments(detector, given), source.recording
    scoring = read_scoring(hypnogram, arguments.scoring_options, recording)
    is_staged = scoring.format is not None
    has_bad = any(each.label.casefold().startswith("bad") for each in recording.annotations())
    analysis = arguments.analysis(is_staged=is_staged, skip_bad=skip_bad and has_bad)
    resolution = source.resolution(analysis.parameters.channels)
    spec = RecordingSpec(
        "",
        None,
        "",
        recording.path,
        None,
        arguments.scoring_options,
        ChannelOptions(),
        None,
        None,
        {},
        Path(),
    )
    night = scored_night(spec, recording, scoring, resolution)

    findings = night.findings
    if not is_staged:
        is_meant = "stages" in given or detector in _STAGELESS
        findings.append(Finding("no_hypnogram", _NO_HYPNOGRAM, "info" if is_meant else "warning"))
    rows = Collector()
    rows.add(tables()["findings"], finding_rows(findings))
    context = make_context(analysis, night, _upstream(arguments.upstream, night))
    unhashed = ResultKey("", detector, dict.fromkeys(("signal", "scoring", "channels"), ""))
    _run(AnalysisRun(analysis, unhashed, night, context, rows), source)
    stated = analysis.parameters.model_dump(mode="json")
    frames = rows.frames(analysis.table)
    return DetectorResult(detector, stated, frames, analysis.table, recording.duration_s)


def _run(run: AnalysisRun, source: Source) -> None:
    night, is_joint = run.night, run.analysis.parameters.joint
    refusals, usable = {}, False
    for name in run.channels:
        try:
            signal = read_channel(night.recording, night.resolution.derivations[name])
        except ChannelRejectedError:
            refusals[name] = Refusal("rejected", _wrong_unit(name, night, source), is_own=True)
            if not is_joint:
                run.add(name, refusals[name])
            continue
        usable = usable or bool(signal.usable)
        run.findings += signal.findings
        if not is_joint:
            run.add(name, run.detect(signal))
    if refusals and not usable:
        raise InputError(next(iter(refusals.values())).finding.message)
    if is_joint:
        run.detect_jointly(refusals)
    run.finish()
    if run.error is not None:
        raise run.error


def _wrong_unit(name: str, night: ScoredRecording, source: Source) -> Finding:
    """A study's remedy for this, the key `unit`, does not exist here."""
    (term,) = night.resolution.derivations[name].terms
    pieces = night.recording.read(term.index, term.unit_uv)
    size_uv = implausible_amplitude_uv(Signal(name, pieces, exact_faults(pieces).unusable)) or 0.0
    remedy = source.unit_remedy(likely_unit(size_uv, term.unit_uv))
    message = f'"{name}" typically varies by {size_uv:.3g} µV, which is implausible. {remedy}'
    return Finding("implausible_amplitude", message, channel=name)


def _upstream(
    results: Mapping[str, DetectorResult], night: ScoredRecording
) -> dict[str, dict[str, pa.Table]]:
    for name, result in results.items():
        if abs(result._duration_s - night.recording.duration_s) > 1:
            raise ParameterError(
                f"The {name} given are from a signal of {result._duration_s:g} s, and this one "
                f"lasts {night.recording.duration_s:g} s. Find them in the same signal."
            )
        lacking = set(night.resolution.derivations) - set(result.thresholds["channel"])
        # Peaks may be pooled, and so serve channels that they do not name.
        if lacking and result.detector != "frequency_peaks":
            raise ParameterError(
                f"The {name} given do not cover {', '.join(sorted(lacking))}. Find them there too, "
                "or narrow `channels`."
            )
    return {
        name: {
            table: conform(tables()[table], frame.to_arrow(), {})
            for table, frame in result.tables.items()
            if not tables()[table].is_view
        }
        for name, result in results.items()
    }
