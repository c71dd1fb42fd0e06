"""Find spindles as in Mölle et al. 2002, with SpiSOP's extensions."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict

from sleeplake.core.errors import ParameterError
from sleeplake.core.signal import Signal
from sleeplake.detectors.context import Context
from sleeplake.detectors.detector import Detection
from sleeplake.detectors.spisop.path.source import channel_source, filter_findings, joint_sources
from sleeplake.detectors.spisop.path.trace import sample_count
from sleeplake.detectors.spisop.runs import highest, lowest
from sleeplake.detectors.spisop.spindles.band import SpindleBand
from sleeplake.detectors.spisop.spindles.candidates import Candidates, merged, runs_above
from sleeplake.detectors.spisop.spindles.measures import Measures
from sleeplake.detectors.spisop.spindles.parameters import SpindleParameters
from sleeplake.detectors.spisop.spindles.thresholds import (
    Thresholds,
    basis_sums,
    basis_uv,
    thresholds,
)


def detect(signal: Signal, context: Context, params: SpindleParameters) -> Detection:
    band = SpindleBand(channel_source(signal, context, params), context, params)
    return _detection(band, _own_thresholds(band, context, params), params)


def detect_jointly(
    signals: Mapping[str, Signal], context: Context, params: SpindleParameters
) -> Iterator[tuple[str, Detection]]:
    def bands() -> Iterator[tuple[str, SpindleBand]]:
        for source in joint_sources(signals, context, params):
            try:
                yield source.name, SpindleBand(source, context, params)
            except ParameterError as error:
                raise ParameterError(f"Channel {source.name}: {error}") from error

    common = None
    if params.shares_basis:
        # Filtering each channel twice keeps only one in memory.
        basis = basis_uv([basis_sums(band, params) for _, band in bands()], params)
        common = thresholds(basis, context, params)
    for name, band in bands():
        yield name, _detection(band, common or _own_thresholds(band, context, params), params)


def _own_thresholds(band: SpindleBand, context: Context, params: SpindleParameters) -> Thresholds:
    """The thresholds of a channel that is looked at alone."""
    return thresholds(basis_uv([basis_sums(band, params)], params), context, params)


def _find_spindles(band: SpindleBand, levels: Thresholds, params: SpindleParameters) -> Candidates:
    shortest, longest, gap = (
        sample_count(seconds * band.trace.rate_hz)
        for seconds in (params.min_duration_s, params.max_duration_s, params.merge_gap_s)
    )
    runs = runs_above(band.envelope, levels.threshold_uv, band.trace, band.margins)
    runs = merged(runs.lasting(shortest, longest), band.trace, gap, longest)
    runs = _reaching(runs, band, levels.criterion_uv)
    return _within_amplitude_limits(runs, band, params)


def _reaching(runs: Candidates, band: SpindleBand, criterion_uv: float) -> Candidates:
    tops = highest(band.envelope, runs.starts, runs.stops)
    return runs.where(band.envelope[tops] >= criterion_uv)


def _within_amplitude_limits(
    runs: Candidates, band: SpindleBand, params: SpindleParameters
) -> Candidates:
    samples, extent = band.trace.samples, (runs.starts, runs.stops)
    amplitude_uv = samples[highest(samples, *extent)] - samples[lowest(samples, *extent)]
    most_uv = params.max_amplitude_uv or float("inf")
    return runs.where((amplitude_uv >= params.min_amplitude_uv) & (amplitude_uv <= most_uv))


def _detection(band: SpindleBand, levels: Thresholds, params: SpindleParameters) -> Detection:
    measures = Measures(_find_spindles(band, levels, params), band)
    tables = {"spindles": measures.spindle_table()}
    if params.extrema:
        tables["spindle_extrema"] = measures.extrema_table()
    result = {
        "rate_hz": band.trace.rate_hz,
        "low_hz": band.low_hz,
        "high_hz": band.high_hz,
        "center_hz": band.center.hz,
        "center_source": band.center.source,
        **(asdict(levels) if len(band.trace) else {}),
        "filters": list(band.trace.filters),
    }
    findings = (*band.center.findings, *filter_findings(band.trace))
    return Detection(tables, band.trace.spans, result, findings)
