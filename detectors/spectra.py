"""Each epoch's power spectral density, as SpiSOP estimates it (Welch 1967; Thomson 1982)."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, Literal, Self

import numpy as np
import pyarrow as pa
import scipy
from numpy.typing import NDArray
from pydantic import Field, model_validator

from sleeplake.core.arrays import Floats, Ints
from sleeplake.core.errors import ParameterError
from sleeplake.core.intervals import TIME_TOLERANCE_S, Intervals
from sleeplake.core.signal import Signal
from sleeplake.core.stages import Hypnogram
from sleeplake.detectors.citations import WELCH_1967
from sleeplake.detectors.context import Context
from sleeplake.detectors.contract import Detection, Detector, Mean, stamp_stage
from sleeplake.detectors.dsp.compiled import fast_kernel
from sleeplake.detectors.dsp.filtering import filtered
from sleeplake.detectors.dsp.multitaper import slepian_tapers
from sleeplake.detectors.dsp.trace import Trace, sample_count
from sleeplake.detectors.spisop import (
    ResampledChannel,
    SpisopParameters,
    clipping_findings,
    high_pass,
    require_order,
    resample_channel,
    resample_channels,
)

# Segments are transformed this many samples at a time, which the processor's cache holds.
_BATCH_SAMPLES = 2**16
# Artifacts show at the two ends of the spectrum, and between them spindles would pass for some.
_WATCHED_HZ = {"delta power": (0.5, 4), "beta power": (16, 30)}


class SpectrumParameters(SpisopParameters):
    """Power spectra: the mean over tapered segments, for each epoch."""

    method: Literal["welch", "multitaper"] = "welch"
    """One Hann taper, or several Slepian (DPSS) tapers."""
    segment_s: float = Field(default=5.0, gt=0)
    """A segment's length, at most an epoch's. Frequencies lie 1 / this apart."""
    overlap: float = Field(default=0.9, ge=0, lt=1)
    """The share of a segment that the next one repeats."""
    hann_proportion: float = Field(default=1.0, ge=0, le=1)
    """`welch`: the share of a segment that is tapered, half at each end. 0 is a rectangle."""
    smoothing_hz: float | None = Field(default=None, gt=0)
    """`multitaper`: smooth this far to each side, with ⌊2 × segment_s × this⌋ − 1 tapers.
    By default 2 / `segment_s`, which gives three."""
    min_hz: float | None = Field(default=None, gt=0)
    """The lowest frequency stored. By default 1 / `segment_s` or twice `pre_high_pass_hz`,
    whichever is higher."""
    max_hz: float | None = Field(default=None, gt=0)
    """The highest frequency stored. By default, and at most, a third of the analysis rate."""
    pre_high_pass_hz: float = Field(default=0.1, ge=0)
    """The high-pass filter that takes out drift. 0: none."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_hz and self.min_hz < 1 / self.segment_s - 1e-9:
            raise ParameterError(
                f"Segments of {self.segment_s:g} s cannot resolve {self.min_hz:g} Hz. Raise "
                f"segment_s to {1 / self.min_hz:.4g}, or min_hz to {1 / self.segment_s:.4g}."
            )
        if self.min_hz and self.pre_high_pass_hz > self.min_hz / 2:
            raise ParameterError(
                f"A high-pass at {self.pre_high_pass_hz:g} Hz would weaken {self.min_hz:g} Hz. "
                f"Lower pre_high_pass_hz to {self.min_hz / 2:g}, or raise min_hz."
            )
        self._check_tapers()
        self.band_hz(self.resample_hz or math.inf)
        return self

    def _check_tapers(self) -> None:
        if self.method == "welch" and self.smoothing_hz:
            raise ParameterError('smoothing_hz needs method = "multitaper". Set that, or drop it.')
        if self.method == "multitaper" and self.hann_proportion != 1:
            raise ParameterError('hann_proportion needs method = "welch". Set that, or drop it.')
        if self.n_tapers < 1:
            raise ParameterError(
                f"Segments of {self.segment_s:g} s allow no taper for {self.smoothing_hz:g} Hz. "
                f"Raise smoothing_hz to {1 / self.segment_s:.4g}, or lengthen segment_s."
            )

    @property
    def time_bandwidth(self) -> float:
        return self.segment_s * self.smoothing_hz if self.smoothing_hz else 2.0

    @property
    def n_tapers(self) -> int:
        return math.floor(2 * self.time_bandwidth + 1e-9) - 1 if self.method == "multitaper" else 1

    def band_hz(self, rate_hz: float) -> tuple[float, float]:
        """The frequencies to store, if they can work at this rate."""
        low_hz = self.min_hz or max(1 / self.segment_s, 2 * self.pre_high_pass_hz)
        high_hz = self.max_hz or rate_hz / 3
        self.require_rate(high_hz, rate_hz, "max_hz")
        require_order(
            ("min_hz, which follows from segment_s and pre_high_pass_hz unless given", low_hz),
            ("max_hz", high_hz),
        )
        return low_hz, high_hz


def detect(signal: Signal, context: Context, params: SpectrumParameters) -> Detection:
    return _detection(
        resample_channel(signal, context.blocks(signal, params), params), context.hypnogram, params
    )


def detect_jointly(
    signals: Mapping[str, Signal], context: Context, params: SpectrumParameters
) -> Iterator[tuple[str, Detection]]:
    for source in resample_channels(signals, context, params):
        yield source.name, _detection(source, context.hypnogram, params)


def _detection(
    source: ResampledChannel, hypnogram: Hypnogram, params: SpectrumParameters
) -> Detection:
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
    centers_s = onsets_s + length / rate_hz / 2 + TIME_TOLERANCE_S
    edges_s = hypnogram.epoch_edges_s(centers_s.max(initial=0))
    epoch_onsets_s = edges_s[np.searchsorted(edges_s, centers_s, "right") - 1]
    _, firsts, rows, counts = np.unique_all(epoch_onsets_s)
    density = mean_periodograms(trace.samples, starts, rows, tapers, bins) * (2 / rate_hz)

    table = pa.table(
        {
            "onset_s": np.maximum(onsets_s, epoch_onsets_s)[firsts],
            "n_segments": counts,
            "first_hz": np.full(len(counts), bins[0] * step_hz),
            "step_hz": np.full(len(counts), step_hz),
            "enbw_hz": np.full(len(counts), _noise_bandwidth_hz(tapers, rate_hz)),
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
    frequencies_hz = np.array(bins) * step_hz
    # Short rows count for less in a mean, and so must here.
    shares = counts / counts.max(initial=1)
    means = [
        Mean(name, table["onset_s"].to_numpy(), shares * density[:, inside].sum(axis=1))
        for name, (low_hz, high_hz) in _WATCHED_HZ.items()
        if (inside := (low_hz <= frequencies_hz) & (frequencies_hz < high_hz)).any()
    ]
    coverage = _covered(trace, length, step)
    return Detection(tables, coverage, result, clipping_findings(source), means)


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
    """One to a row, each with a sum of squares of 1."""
    if params.method == "welch":
        return hann_taper(length, params.hann_proportion)
    if params.time_bandwidth >= length / 2:
        raise ParameterError(
            "The smoothing spans the whole spectrum. Lower smoothing_hz, or raise segment_s."
        )
    return slepian_tapers(length, params.time_bandwidth, params.n_tapers).shapes


def hann_taper(length: int, proportion: float) -> Floats:
    """A Hann window without its zero ends, cut in two with ones between the halves."""
    tapered = sample_count(length * proportion)
    ramp = np.hanning(tapered + 2)[1 : tapered // 2 + 1]
    taper = np.concatenate([ramp, np.ones(length - 2 * len(ramp)), ramp[::-1]])
    return taper[None] / np.linalg.norm(taper)


def _noise_bandwidth_hz(tapers: Floats, rate_hz: float) -> float:
    """What turns density into power, so that a sine wave reads its mean square."""
    return float(rate_hz / np.mean(tapers.sum(axis=1) ** 2))


def _segment_starts(trace: Trace, length: int, step: int) -> Ints:
    """Whole segments only, starting afresh in each block."""
    blocks = zip(trace.bounds[:-1], trace.bounds[1:] - length + 1, strict=True)
    return np.concatenate([np.empty(0, np.int64), *(np.arange(*block, step) for block in blocks)])


def mean_periodograms(
    samples: Floats, starts: Ints, groups: Ints, tapers: Floats, bins: range
) -> Floats:
    """The mean of |FFT|² over each group's demeaned segments and over the tapers.

    `groups` numbers each segment's group from 0. The result has a row for each, a column a bin.
    """
    counts = np.bincount(groups)
    totals = np.zeros((len(counts), len(bins)))
    batch = 16 * max(_BATCH_SAMPLES // (16 * tapers.shape[1]), 1)
    segments = np.empty((batch, tapers.shape[1]), np.float32)
    for taper in tapers.astype(np.float32):
        for first in range(0, len(starts), batch):
            part = slice(first, first + batch)
            _cut(samples, starts[part], taper, segments)
            _add_power(
                scipy.fft.rfft(segments[: len(starts[part])]), groups[part], bins.start, totals
            )
    return totals / (len(tapers) * counts[:, None])


@fast_kernel
def _cut(samples: Floats, starts: Ints, taper: Floats, out: Floats) -> None:
    for row in range(len(starts)):
        segment = samples[starts[row] : starts[row] + len(taper)]
        total = np.float32(0)
        for i in range(len(segment)):
            total += segment[i]
        mean = total / np.float32(len(segment))
        for i in range(len(segment)):
            out[row, i] = (segment[i] - mean) * taper[i]


@fast_kernel
def _add_power(spectra: NDArray[Any], groups: Ints, first_bin: int, totals: Floats) -> None:
    for row in range(len(spectra)):
        spectrum, total = spectra[row, first_bin:], totals[groups[row]]
        for i in range(len(total)):
            total[i] += spectrum[i].real * spectrum[i].real + spectrum[i].imag * spectrum[i].imag


def _covered(trace: Trace, length: int, step: int) -> Intervals:
    """The blocks, without what is left over after the last whole segment."""
    left_over = (np.diff(trace.bounds) - length) % step
    starts_s, ends_s = trace.spans_s.T
    return Intervals(starts_s, ends_s - left_over / trace.rate_hz)


def _lists(rows: Floats) -> pa.Array:
    offsets = np.arange(len(rows) + 1, dtype=np.int32) * rows.shape[1]
    return pa.ListArray.from_arrays(offsets, rows.astype(np.float32).ravel())


DETECTOR = Detector(
    version=1,
    parameters=SpectrumParameters,
    tables=["spectra", "epoch_spectra"],
    detect=detect,
    detect_jointly=detect_jointly,
    needs=SpectrumParameters.needs,
    sentence="Each epoch's power spectral density was estimated as in SpiSOP, as the mean over "
    "overlapping tapered segments.",
    citations=[WELCH_1967],
)
