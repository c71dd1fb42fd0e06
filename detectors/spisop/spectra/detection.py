"""Estimate each epoch's power spectral density (Welch 1967; Thomson 1982)."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from sleeplake.core.arrays import Floats, Ints
from sleeplake.core.errors import ParameterError
from sleeplake.core.intervals import TIME_TOLERANCE_S, Intervals
from sleeplake.core.signal import Signal
from sleeplake.core.stages import Hypnogram
from sleeplake.detectors.context import Context
from sleeplake.detectors.detector import Detection, stamp_stage
from sleeplake.detectors.spisop.path.design import high_pass
from sleeplake.detectors.spisop.path.filtering import filtered
from sleeplake.detectors.spisop.path.source import (
    Source,
    channel_source,
    cut_findings,
    joint_sources,
)
from sleeplake.detectors.spisop.path.trace import Trace, sample_count
from sleeplake.detectors.spisop.spectra.parameters import SpectrumParameters
from sleeplake.detectors.spisop.spectra.periodograms import mean_periodograms
from sleeplake.detectors.spisop.spectra.tapers import (
    hann_taper,
    noise_bandwidth_hz,
    slepian_tapers,
)


def detect(signal: Signal, context: Context, params: SpectrumParameters) -> Detection:
    return _detection(channel_source(signal, context, params), context.hypnogram, params)


def detect_jointly(
    signals: Mapping[str, Signal], context: Context, params: SpectrumParameters
) -> Iterator[tuple[str, Detection]]:
    for source in joint_sources(signals, context, params):
        yield source.name, _detection(source, context.hypnogram, params)


def _detection(source: Source, hypnogram: Hypnogram, params: SpectrumParameters) -> Detection:
    rate_hz = source.trace.rate_hz
    length = _segment_length(rate_hz, hypnogram, params)
    step = max(sample_count(length * (1 - params.overlap)), 1)
    bins, step_hz = _bins(length, rate_hz, params), rate_hz / length
    tapers = _tapers(length, params)

    filters = high_pass("pre_high_pass", params.pre_high_pass_hz, rate_hz, params)
    trace = filtered(source.trace.at_least(length), filters)
    starts = _segment_starts(trace, length, step)
    onsets_s = trace.times_s(starts)
    # A taper weighs the centre most: by its start, a segment would lend an epoch the next's power.
    epoch_onsets_s = _epoch_onsets_s(onsets_s + length / rate_hz / 2, hypnogram)
    _, firsts, rows, counts = np.unique_all(epoch_onsets_s)
    density = mean_periodograms(trace.samples, starts, rows, tapers, bins) * (2 / rate_hz)

    table = pa.table(
        {
            "onset_s": np.maximum(onsets_s, epoch_onsets_s)[firsts],
            "n_segments": counts,
            "first_hz": np.full(len(counts), bins[0] * step_hz),
            "step_hz": np.full(len(counts), step_hz),
            "enbw_hz": np.full(len(counts), noise_bandwidth_hz(tapers, rate_hz)),
            "psd_uv2_hz": _lists(density),
        }
    )
    result = {
        "rate_hz": rate_hz,
        "low_hz": round(bins[0] * step_hz, 9),
        "high_hz": round(bins[-1] * step_hz, 9),
        "filters": list(trace.filters),
        "details": {
            "segment_s": length / rate_hz,
            "step_s": step / rate_hz,
            "n_tapers": len(tapers),
        },
    }
    tables = {"epoch_spectra": stamp_stage(table, hypnogram)}
    return Detection(tables, _covered(trace, length, step), result, cut_findings(source))


def _segment_length(rate_hz: float, hypnogram: Hypnogram, params: SpectrumParameters) -> int:
    if params.segment_s > hypnogram.epoch_s + TIME_TOLERANCE_S:
        raise ParameterError(
            f"A segment of {params.segment_s:g} s is longer than an epoch of this scoring. "
            f"Lower segment_s to {hypnogram.epoch_s:g} or less."
        )
    return sample_count(params.segment_s * rate_hz)


def _bins(length: int, rate_hz: float, params: SpectrumParameters) -> range:
    low, high = (edge_hz * length / rate_hz for edge_hz in params.band_hz(rate_hz))
    # Rounding the segment to whole samples must not cost the first bin.
    slack = low / (2 * length) + 1e-9
    bins = range(max(math.ceil(low - slack), 1), math.floor(high + 1e-9) + 1)
    if not bins:
        raise ParameterError(
            f"No frequency of a {params.segment_s:g} s segment lies between min_hz and max_hz. "
            "Move them apart, or raise segment_s."
        )
    return bins


def _tapers(length: int, params: SpectrumParameters) -> Floats:
    if params.method == "welch":
        return hann_taper(length, params.hann_proportion)
    return slepian_tapers(length, params.time_bandwidth, params.n_tapers)


def _segment_starts(trace: Trace, length: int, step: int) -> Ints:
    """Whole segments only, starting afresh in each block."""
    blocks = zip(trace.bounds[:-1], trace.bounds[1:] - length + 1, strict=True)
    return np.concatenate([np.empty(0, np.int64), *(np.arange(*block, step) for block in blocks)])


def _epoch_onsets_s(times_s: Floats, hypnogram: Hypnogram) -> Floats:
    """The start of the epoch that holds each time. Unscored time is cut at the same length."""
    grid_s = np.arange(0, times_s.max(initial=0) + hypnogram.epoch_s, hypnogram.epoch_s)
    unscored_s = grid_s[hypnogram.epoch_at(grid_s) < 0]
    cuts_s = np.sort(np.concatenate([hypnogram.onsets_s, hypnogram.ends_s, unscored_s]))
    return cuts_s[np.searchsorted(cuts_s, times_s + TIME_TOLERANCE_S, "right") - 1]


def _covered(trace: Trace, length: int, step: int) -> Intervals:
    """The blocks, without what is left over after the last whole segment."""
    left_over = (np.diff(trace.bounds) - length) % step
    starts_s, ends_s = trace.spans_s.T
    return Intervals(starts_s, ends_s - left_over / trace.rate_hz)


def _lists(rows: Floats) -> pa.Array:
    offsets = np.arange(len(rows) + 1, dtype=np.int32) * rows.shape[1]
    return pa.ListArray.from_arrays(offsets, rows.astype(np.float32).ravel())
