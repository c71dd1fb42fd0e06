"""Artifacts, as DYNAM-O's MATLAB toolbox finds them (Stokes et al. 2023).

Flag flat, non-finite and outlying samples first. Then flag the times at which the envelope of a
high or of a broad band is far from its trend.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import scipy
from pydantic import Field

from sleeplake.core.arrays import Bools, Floats, true_runs
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.core.stages import STAGES
from sleeplake.detectors.citations import STOKES_2023
from sleeplake.detectors.context import Context
from sleeplake.detectors.contract import Detection, Detector, Needs
from sleeplake.detectors.dsp.envelopes import analytic_blocks
from sleeplake.detectors.parameters import Parameters, Settings, Stages

_FILTER_ORDER = 4
_RIPPLE_DB = 0.2
_RINGING_CYCLES = 8
_SHORTEST_MARGIN_S = 20.0
# A smoothed envelope changes slowly, so it is judged in cells, and its trend in fewer still.
_CELL_S = 0.05
_CELLS_PER_TREND_POINT = 10
# Of the envelope's logarithm. Only a synthetic signal is steadier, and rounding is no artifact.
_LEAST_SD = 0.01
_SMALLEST_ENVELOPE_UV = 1e-12
_SAMPLES_AT_ONCE = 1 << 18


class ArtifactSettings(Settings):
    high_frequency_hz: float = Field(35.0, gt=0)
    """The lower edge of the high band. The test is skipped on a channel too slow to have it."""
    high_frequency_sd: float = Field(4.5, ge=2)
    """How many standard deviations, either way, make that band's envelope an artifact."""
    broadband_hz: float = Field(0.1, ge=0.01)
    """The lower edge of the broad band."""
    broadband_sd: float = Field(4.5, ge=2)
    """How many standard deviations, either way, make that band's envelope an artifact."""
    smoothing_s: float = Field(2.0, gt=0, le=60)
    """The length of the moving mean over each envelope."""
    trend_s: float = Field(300.0, ge=10, le=86400)
    """The length of the moving median that is taken from each envelope's logarithm."""
    outlier_sd: float = Field(10.0, ge=2)
    """Samples this many standard deviations from the channel's mean are artifacts."""
    flat_s: float = Field(1.0, gt=0)
    """Identical samples for this long are an artifact."""


class ArtifactParameters(ArtifactSettings, Parameters):
    """DYNAM-O's artifact detector. Other analyses leave its result out with `exclude`."""

    stages: Stages = STAGES
    """The stages to search, and to take means and deviations from. By default all time."""
    skip_flagged: bool = False
    """Leave out epochs that the scoring flags as artifact or arousal."""
    padding_s: float = Field(0.0, ge=0)
    """Lengthen each artifact by this much at both ends."""


def detect(signal: Signal, context: Context, params: ArtifactParameters) -> Detection:
    # Unlike other detectors' coverage, this includes unusable signal: finding it is the point.
    staged = context.hypnogram.spans(params.stages, skip_flagged=params.skip_flagged)
    searched = (staged & signal.recorded) - context.excluded(signal.name, params)
    found = find_artifacts(signal, searched, params)
    spans = found.spans.padded(params.padding_s, params.padding_s) & searched
    flags = {name: part.overlaps(spans.starts, spans.ends) for name, part in found.by_test.items()}
    rows = pa.table({"onset_s": spans.starts, "duration_s": spans.durations_s, **flags})
    return Detection({"artifacts": rows}, searched, {"rate_hz": signal.rate_hz}, found.findings)


@dataclass(frozen=True)
class Artifacts:
    by_test: Mapping[str, Intervals]
    findings: Sequence[Finding]

    @property
    def spans(self) -> Intervals:
        return Intervals.union(self.by_test.values())


def find_artifacts(signal: Signal, searched: Intervals, settings: ArtifactSettings) -> Artifacts:
    """Artifacts in the time `searched`, which also gives the means and deviations."""
    values = tuple(getattr(settings, name) for name in ArtifactSettings.model_fields)
    key = ("artifacts", searched, values)
    return signal.shared(key, lambda: _search(signal, searched, settings))


def _search(signal: Signal, searched: Intervals, settings: ArtifactSettings) -> Artifacts:
    unusable = signal.unusable | Intervals.union(
        _dead(piece, settings.flat_s) for piece in signal.pieces
    )
    outliers = _outliers(signal.cut(searched - unusable), settings.outlier_sd)
    pieces = [piece for piece in signal.pieces if len(piece.samples)]
    flagged = unusable | outliers
    by_test, findings = {"unusable": unusable, "outlier": outliers}, []
    for name, edge_hz, limit_sd in (
        ("high_frequency", settings.high_frequency_hz, settings.high_frequency_sd),
        ("broadband", settings.broadband_hz, settings.broadband_sd),
    ):
        if edge_hz < signal.rate_hz / 2:
            envelopes = (log_envelope(p, edge_hz, settings.smoothing_s, flagged) for p in pieces)
            by_test[name] = _unusual([*envelopes], searched - flagged, limit_sd, settings.trend_s)
        else:
            by_test[name] = Intervals()
            message = (
                f"Sampled at {signal.rate_hz:g} Hz, the channel has nothing above {edge_hz:g} Hz, "
                f"so that artifact test was skipped. Lower {name}_hz to use it."
            )
            findings.append(Finding("artifact_band_skipped", message, channel=signal.name))
    return Artifacts({name: spans & searched for name, spans in by_test.items()}, findings)


def _dead(piece: Piece, flat_s: float) -> Intervals:
    """Where samples are not finite, or identical for `flat_s`."""
    first, last = true_runs(piece.samples[1:] == piece.samples[:-1])
    long = last + 1 - first >= round(flat_s * piece.rate_hz)
    starts_s, ends_s = piece.onset_s + np.array([first[long], last[long] + 1]) / piece.rate_hz
    return Intervals(starts_s, ends_s) | piece.spans(~np.isfinite(piece.samples))


def _outliers(pieces: Sequence[Piece], limit_sd: float) -> Intervals:
    chunks = [
        piece.samples[first : first + _SAMPLES_AT_ONCE]
        for piece in pieces
        for first in range(0, len(piece.samples), _SAMPLES_AT_ONCE)
    ]
    count = max(sum(map(len, chunks)), 1)
    mean = sum(chunk.sum(dtype=np.float64) for chunk in chunks) / count
    reach = limit_sd * math.sqrt(sum(np.square(chunk - mean).sum() for chunk in chunks) / count)
    low, high = float(mean - reach), float(mean + reach)
    return Intervals.union(
        piece.spans((piece.samples < low) | (piece.samples > high)) for piece in pieces
    )


def log_envelope(
    piece: Piece, edge_hz: float, smoothing_s: float, bridges: Intervals | None = None
) -> Piece:
    """The logarithm of the smoothed Hilbert envelope above `edge_hz`, in cells of about 0.05 s."""
    sections = scipy.signal.cheby1(
        _FILTER_ORDER, _RIPPLE_DB, edge_hz, "high", fs=piece.rate_hz, output="sos"
    )
    cell = max(1, round(_CELL_S * piece.rate_hz))
    blocks = analytic_blocks(
        piece,
        lambda frequencies_hz: scipy.signal.freqz_sos(sections, frequencies_hz, fs=piece.rate_hz)[
            1
        ],
        max(_RINGING_CYCLES / edge_hz, _SHORTEST_MARGIN_S),
        multiple=cell,
        bridges=bridges,
    )
    means, filled = np.empty(math.ceil(len(piece.samples) / cell), np.float32), 0
    for block in blocks:
        first, filled = filled, filled + math.ceil(len(block) / cell)
        means[first:filled] = _cell_means(np.abs(block), cell)
    half = smoothing_s * piece.rate_hz / cell / 2
    offsets = np.arange(-math.ceil(half), math.ceil(half) + 1)
    weights = np.clip(half + 0.5 - np.abs(offsets), 0, 1)
    # ndimage would work on two copies in double precision.
    padded = np.pad(means, len(weights) // 2, "symmetric")
    smooth = np.convolve(padded, (weights / weights.sum()).astype(np.float32), "valid")
    smooth += _SMALLEST_ENVELOPE_UV
    return Piece(np.log(smooth, out=smooth), piece.rate_hz / cell, piece.onset_s)


def _cell_means(values: Floats, cell: int) -> Floats:
    whole = np.pad(values, (0, -len(values) % cell), "edge")
    return whole.reshape(-1, cell) @ np.full(cell, 1 / cell, np.float32)


def _unusual(
    envelopes: Sequence[Piece], judged: Intervals, limit_sd: float, trend_s: float
) -> Intervals:
    masks = [_cells_in(envelope, judged) for envelope in envelopes]
    if not any(mask.any() for mask in masks):
        return Intervals()
    values = np.concatenate([e.samples[mask] for e, mask in zip(envelopes, masks, strict=True)])
    values -= moving_median(values, trend_s * envelopes[0].rate_hz)
    flags = np.split(beyond_limit(values, limit_sd), np.cumsum([mask.sum() for mask in masks[:-1]]))
    for mask, flagged in zip(masks, flags, strict=True):
        mask[mask.copy()] = flagged
    return Intervals.union(map(Piece.spans, envelopes, masks))


def _cells_in(cells: Piece, spans: Intervals) -> Bools:
    """The cells that share any time with `spans`, so that flagged ones leave no slivers."""
    mask = np.zeros(len(cells.samples), bool)
    for start_s, end_s in spans.padded(0.999 / cells.rate_hz, 0):
        mask[cells.index_at(start_s) : cells.index_at(end_s)] = True
    return mask


def moving_median(values: Floats, width: float) -> Floats:
    """Of smooth values: taken over every tenth, and mirrored at the ends."""
    sparse = values[::_CELLS_PER_TREND_POINT]
    half = max(1, round(width / _CELLS_PER_TREND_POINT / 2))
    medians = scipy.ndimage.median_filter(np.pad(sparse, half, "symmetric"), 2 * half + 1)[
        half:-half
    ]
    return np.repeat(medians, _CELLS_PER_TREND_POINT)[: len(values)]


def beyond_limit(values: Floats, limit_sd: float) -> Bools:
    """Flag values far from the mean of those not yet flagged, until no more are."""
    kept = values
    while True:
        mean, reach = kept.mean(), limit_sd * max(float(kept.std()), _LEAST_SD)
        near = (kept >= mean - reach) & (kept <= mean + reach)
        if near.all():
            return (values < kept.min()) | (values > kept.max())
        kept = kept[near]


DETECTOR = Detector(
    version=1,
    parameters=ArtifactParameters,
    tables=["artifacts"],
    detect=detect,
    needs=lambda _: Needs(stages=False),
    sentence="Artifacts were detected as in DYNAM-O, as times at which the envelope of a high or a "
    "broad band was far from its trend.",
    citations=[STOKES_2023],
)
