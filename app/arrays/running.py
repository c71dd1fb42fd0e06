"""Run a detector on an array or an `mne.io.Raw`, and keep its rows in memory."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, TypeVar

import polars as pl
import pyarrow as pa
from pydantic import BaseModel

from sleeplake.arrays.inputs import Source, open_source, read_scoring
from sleeplake.arrays.signatures import help_of, signature_of
from sleeplake.core.errors import InputError, ParameterError, StudyError
from sleeplake.core.findings import Finding
from sleeplake.core.stages import UNSCORED
from sleeplake.core.tables import Table
from sleeplake.detectors.registry import find_detector
from sleeplake.ingest.analysis import Analysis, as_upstream, is_among
from sleeplake.ingest.channels import ChannelOptions
from sleeplake.ingest.compute.audit import HOW_TO_EXCLUDE
from sleeplake.ingest.compute.engine import ChannelReport, Task, run_tasks
from sleeplake.ingest.compute.scored_recording import ScoredRecording
from sleeplake.ingest.scoring import ScoringOptions
from sleeplake.ingest.study.document import Place
from sleeplake.ingest.study.validation import validated
from sleeplake.sql.library import view_select
from sleeplake.store.rows import arrow_schema, conform
from sleeplake.store.schema import tables

M = TypeVar("M", bound=BaseModel)

_OWN_KEYS = ("rate_hz", "hypnogram", "channel_names", "skip_bad_annotations", "amplitude_limit_uv")
_ONLY_IN_A_STORE = ("recording_id", "analysis", "input_fingerprint")
_NO_HYPNOGRAM = (
    "There is no hypnogram, so the whole signal is analysed as one unscored stage, wake included, "
    'and so are its thresholds. Give hypnogram=[...], or stages="?" to say that this is meant.'
)


@dataclass(frozen=True, eq=False, repr=False)
class DetectorResult:
    """Polars frames with the columns of the store's tables, less `recording_id` and `analysis`."""

    detector: str
    parameters: Mapping[str, Any]
    """Every parameter, with defaults and presets resolved."""
    tables: Mapping[str, pl.DataFrame]
    """All that the detector wrote, by the names that `sleeplake describe` explains."""
    _main_table: Table
    _duration_s: float

    @property
    def events(self) -> pl.DataFrame:
        """The detector's main table, such as `spindles` or `spectra`."""
        return self.tables[self._main_table.name]

    @property
    def coverage(self) -> pl.DataFrame:
        """The stretches really analysed: the denominator of any density."""
        return self.tables["coverage"]

    @property
    def thresholds(self) -> pl.DataFrame:
        """The `results` table: each channel's status, band, thresholds and filters."""
        return self.tables["results"]

    @property
    def findings(self) -> pl.DataFrame:
        """What you should know about the signal, the stages and the analysis."""
        return self.tables["findings"]

    def __repr__(self) -> str:
        minutes, table = self.coverage["duration_s"].sum() / 60, self._main_table.name
        return (
            f"<DetectorResult {self.detector}: {len(self.events):,} rows of {table} "
            f"from {minutes:.1f} min on {len(self.thresholds)} channel(s), "
            f"{len(self.findings)} finding(s)>"
        )


@cache
def array_function(detector: str) -> Callable[..., DetectorResult]:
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
    function.__module__, function.__doc__ = "sleeplake", help_of(detector)
    function.__signature__ = signature_of(detector)  # type: ignore[attr-defined]
    return function


def _detect(
    detector: str, source: Source, hypnogram: Any, given: Mapping[str, Any], skip_bad: bool
) -> DetectorResult:
    results: dict[str, DetectorResult] = {}
    keys = {key: _plain(value, results) for key, value in given.items()}
    scoring_keys = {key: keys.pop(key) for key in ScoringOptions.model_fields if key in keys}
    limit = {key: keys.pop(key) for key in ["amplitude_limit_uv"] if key in keys}
    limit_uv = _validated(ChannelOptions, limit, detector).amplitude_limit_uv
    recording = source.recording
    scoring = read_scoring(hypnogram, _validated(ScoringOptions, scoring_keys, detector), recording)
    is_staged = scoring.format is not None
    has_bad = any(each.label.casefold().startswith("bad") for each in recording.annotations())
    analysis = _analysis(detector, keys, is_staged=is_staged, skip_bad=skip_bad and has_bad)
    resolution = source.resolution(analysis.parameters.channels, analysis.roles.values(), limit_uv)
    night = ScoredRecording(recording, scoring, resolution)
    context = night.context(analysis, _upstream(analysis, results, night), {}, None)

    rows: defaultdict[Table, list[pa.Table]] = defaultdict(list)

    def sink(table: Table, more: pa.Table, channel: str | None) -> None:
        rows[table].append(conform(table, more, {"channel": channel} if channel else {}))

    task = Task(analysis, resolution.names, context, sink, findings=night.findings)
    if not is_staged:
        is_meant = "stages" in given or not analysis.needs.stages
        severity: Any = "info" if is_meant else "warning"
        task.findings.append(Finding("no_hypnogram", _NO_HYPNOGRAM, severity))
    reports: list[ChannelReport[bool]] = run_tasks(
        [task],
        partial(source.read, resolution),
        measured=resolution.with_auxiliary.names,
        measure=lambda signal: bool(signal.usable),
    )
    for refusal in filter(None, (report.refusal for report in reports)):
        if not any(report.measures for report in reports):
            raise InputError(refusal.finding.message)
    task.findings += [finding for report in reports for finding in report.findings]
    how = "To leave artifacts out, pass exclude=sleeplake.quality(...) of the same signal."
    task.findings = [
        replace(f, message=f.message.replace(HOW_TO_EXCLUDE, how)) for f in task.findings
    ]
    task.finish()
    if task.error is not None:
        raise task.error
    stated, frames = analysis.parameters.model_dump(mode="json"), _frames(rows, analysis)
    return DetectorResult(detector, stated, frames, analysis.tables[0], recording.duration_s)


def _plain(value: Any, results: dict[str, DetectorResult]) -> Any:
    """As TOML would give it. Other detectors' results get names, and go into `results`."""
    if isinstance(value, DetectorResult):
        name = f"{value.detector}_{len(results)}" if value.detector in results else value.detector
        results[name] = value
        return name
    if isinstance(value, Mapping):
        return {str(key): _plain(item, results) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, results) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _validated(model: type[M], keys: Mapping[str, Any], detector: str) -> M:
    try:
        return validated(model, keys, Place(detector), (*_OWN_KEYS, *ScoringOptions.model_fields))
    except StudyError as error:
        raise ParameterError(str(error)) from None


def _analysis(name: str, keys: Mapping[str, Any], *, is_staged: bool, skip_bad: bool) -> Analysis:
    detector = find_detector(name)
    unstaged = {} if is_staged else {"stages": [UNSCORED], **detector.without_stages}
    params = _validated(detector.parameters, {**unstaged, **keys}, name)
    if skip_bad:
        excluded = (*params.exclude_annotations, "BAD*")
        params = params.model_copy(update={"exclude_annotations": excluded})
    analysis = Analysis.of(name, name, params)
    if not is_staged and (UNSCORED not in params.stages or analysis.needs.cycles is not None):
        raise ParameterError(
            f"{name}: stages and sleep cycles need a hypnogram. Give one, or leave those "
            "parameters out to analyse the whole signal."
        )
    for column in analysis.needs.columns:
        raise ParameterError(f'{name}: only a study has a column such as "{column}".')
    if pattern := analysis.needs.event_file:
        raise ParameterError(f'{name}: only a study reads a file of events such as "{pattern}".')
    return analysis


def _upstream(
    analysis: Analysis, results: Mapping[str, DetectorResult], night: ScoredRecording
) -> dict[str, dict[str, pa.Table]]:
    needs, upstream = analysis.needs, {}
    for name, kinds in {**needs.analyses_or_columns, **needs.analyses}.items():
        if (result := results.get(name)) is None:
            raise ParameterError(
                f'{analysis.name}: "{name}" would name an analysis or a column of a study. '
                "Give a number instead, or the result of another detector."
            )
        if not is_among(main := result._main_table, kinds):
            raise ParameterError(
                f"{analysis.name}: the result given holds {main.name}, not {' or '.join(kinds)}."
            )
        if abs(result._duration_s - night.recording.duration_s) > 1:
            raise ParameterError(
                f"The {name} given are from a signal of {result._duration_s:g} s, and this one "
                f"lasts {night.recording.duration_s:g} s. Find them in the same signal."
            )
        lacking = set(night.resolution.derivations) - set(result.thresholds["channel"])
        # What could be a column instead is a value, which may serve channels that it does not name.
        if lacking and name in needs.analyses:
            raise ParameterError(
                f"The {name} given do not cover {', '.join(sorted(lacking))}. Find them there too, "
                "or narrow `channels`."
            )
        rows = {
            table: frame.to_arrow(compat_level=pl.CompatLevel.oldest())
            for table, frame in result.tables.items()
        }
        upstream[name] = as_upstream(main, rows)
    return upstream


def _frames(rows: Mapping[Table, list[pa.Table]], analysis: Analysis) -> dict[str, pl.DataFrame]:
    found = {table.name: pa.concat_tables(parts) for table, parts in rows.items()}
    for table in (*analysis.tables, tables()["coverage"]):
        if not table.is_view:
            found.setdefault(table.name, arrow_schema(table).empty_table())
    for view in (table.name for table in analysis.tables if table.is_view):
        import duckdb

        with duckdb.connect() as connection:
            for name, stored in found.items():
                connection.register(name, stored)
            found[view] = connection.sql(view_select(view)).to_arrow_table()
    return {
        name: pl.DataFrame(each).drop(_ONLY_IN_A_STORE, strict=False)
        for name, each in found.items()
    }
