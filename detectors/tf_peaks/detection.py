"""Transient oscillations as peaks of the spectrogram, as in DYNAM-O (Stokes et al. 2023).

Divide the spectrogram by its baseline (`image`). In each segment, find and merge basins
(`watershed`), trim them (`trimming`) and measure them (`features`). Then give each peak the power
and phase of the slow oscillation at its time (`slow_oscillation`).
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Literal, Self

import numpy as np
import pyarrow as pa
from pydantic import Field, model_validator

from sleeplake.core.arrays import Bools, Floats, Ints, Records
from sleeplake.core.errors import ParameterError
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.core.stages import STAGES, Hypnogram
from sleeplake.detectors.artifacts import Artifacts, ArtifactSettings, find_artifacts
from sleeplake.detectors.citations import PRERAU_2017, STOKES_2023
from sleeplake.detectors.context import Context
from sleeplake.detectors.contract import Detection, Detector, stamp_stage
from sleeplake.detectors.dsp.envelopes import bridged
from sleeplake.detectors.dsp.resampling import resample_piece
from sleeplake.detectors.parameters import Parameters, Stages
from sleeplake.detectors.tf_peaks import features
from sleeplake.detectors.tf_peaks.image import (
    COLUMN_S,
    RATE_HZ,
    ROW_HZ,
    Imager,
    column_times,
    find_baseline,
)
from sleeplake.detectors.tf_peaks.slow_oscillation import at_slow_rate, find_so_phase, find_so_power
from sleeplake.detectors.tf_peaks.trimming import Shapes, TrimRule, trim_regions
from sleeplake.detectors.tf_peaks.watershed import find_basins, merge_basins

PRESETS = {
    "precision": {"time_stride": 1, "frequency_stride": 1, "merge_threshold": 8.0},
    "fast": {"time_stride": 2, "frequency_stride": 2, "merge_threshold": 11.0},
    "draft": {"time_stride": 5, "frequency_stride": 1, "merge_threshold": 13.0},
}

_LOWEST_RATE_HZ = 20.0
_PASSED_SHARE_OF_RATE = 0.47
_PASSED_HZ = 40.0
_WORRYING_ARTIFACT_SHARE = 0.25
_SHORT_BASELINE_S = 120.0

_WINDOW_S = 1.0
_SECOND_WINDOW_S = 2.0
_ROUNDING = 1e-9
_LIST_TYPES = {"outline_s": pa.float64(), "outline_hz": pa.float32(), "pixel_values": pa.float32()}
_SEGMENTS_AT_ONCE = 256
_Found = tuple[Records, dict[str, pa.Array]]


class TfPeakParameters(Parameters):
    """Time-frequency peaks, with slow-oscillation power and phase (Stokes et al. 2023)."""

    stages: Stages = STAGES
    """The stages in which peaks are kept. By default all time: reports choose stages later."""
    preset: Literal["precision", "fast", "draft"] = "fast"
    """Sets `time_stride`, `frequency_stride` and `merge_threshold`: `precision` 1, 1, 8;
    `fast` 2, 2, 11; `draft` 5, 1, 13. Each can be overridden."""
    time_stride: int = Field(2, ge=1, le=20)
    """Watershed and merging use one in this many columns of the spectrogram."""
    frequency_stride: int = Field(2, ge=1, le=20)
    """Watershed and merging use one in this many rows."""
    merge_threshold: float = Field(11.0, ge=0)
    """Regions are merged while their weight, in multiples of the baseline, exceeds this."""
    segment_s: int = Field(30, ge=5, le=600)
    """The length of the segments searched one by one. A peak on a seam is cut in two."""
    max_hz: float = Field(30.0, ge=5, le=40)
    """The top of the spectrogram, which starts at 0 Hz."""
    baseline_percentile: float = Field(2.0, gt=0, lt=100)
    """Each frequency is divided by this percentile of its artifact-free power."""
    baseline_stages: Stages = ("W", "N1", "N2", "N3", "R")
    """The stages that give the baseline. Where a night has none, the time analysed does."""
    trim_volume: float = Field(0.8, gt=0, le=1)
    """The share of a region's volume that trimming keeps."""
    min_duration_s: float = Field(0.5, ge=0, le=600)
    """A peak must last longer than this."""
    max_duration_s: float = 5.0
    """A peak must be shorter than this."""
    min_bandwidth_hz: float = Field(2.0, ge=0, le=40)
    """A peak must be wider than this."""
    max_bandwidth_hz: float = 15.0
    """A peak must be narrower than this."""
    min_height_db: float = Field(7.634, ge=-100, le=100)
    """10·log10 of a peak's height must exceed this. The default follows from the 95% confidence
    interval of a spectrum with three tapers."""
    double_watershed: bool = False
    """Search again within the peaks found, with a 2 s window and half the least bandwidth."""
    refine_frequency: bool = False
    """Take each frequency from a 4 s Hann spectrum, and drop peaks that have no maximum in it."""
    outlines: bool = False
    """Store each peak's boundary, as `outline_s` and `outline_hz`."""
    pixel_values: bool = False
    """Store all of each peak's values, as `pixel_values`."""
    find_artifacts: bool = True
    """Run the artifact detector, and keep what it finds out of baseline, SO-power and coverage."""
    artifacts: ArtifactSettings = ArtifactSettings()
    """That detector's limits, under the names that an `artifacts` analysis gives them."""
    so_band_hz: tuple[float, float] = (0.3, 1.5)
    """The slow-oscillation band, for both power and phase; within 0.15 to 5 Hz."""
    so_window_s: int = Field(30, ge=2, le=60)
    """The window of SO-power. Its resolution is 1 Hz, so 30 s means 29 tapers."""
    so_step_s: float = Field(15.0, ge=0.5, multiple_of=0.25)
    """The time from one window of SO-power to the next."""

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return PRESETS.get(str(given.get("preset", "fast")), {}) | given

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        for name in ("duration_s", "bandwidth_hz"):
            least, most = getattr(self, f"min_{name}"), getattr(self, f"max_{name}")
            if least >= most:
                raise ValueError(f"min_{name} ({least:g}) must be below max_{name} ({most:g}).")
        if not 0.15 <= self.so_band_hz[0] < self.so_band_hz[1] <= 5:
            raise ValueError("so_band_hz must lie within 0.15 to 5 Hz, with its lower edge first.")
        return self


def detect(signal: Signal, context: Context, params: TfPeakParameters) -> Detection:
    max_hz = min(params.max_hz, _passed_hz(signal))
    hypnogram, blocks = context.hypnogram, context.blocks(signal, params)
    # Artifacts, baseline and SO-power draw on all stages, so `stages` does not change a peak.
    available = context.blocks(signal, params.model_copy(update={"stages": STAGES}))
    artifacts = Artifacts({}, ())
    if params.find_artifacts and blocks:
        artifacts = find_artifacts(signal, available, params.artifacts)
    clean = available - artifacts.spans

    pieces = _at_image_rate(signal) if blocks else []
    blocks &= Signal(signal.name, pieces).recorded
    quiet = (clean & hypnogram.spans(params.baseline_stages)).lasting(_WINDOW_S) or clean & blocks
    imager = Imager.design(_WINDOW_S, max_hz)
    baseline = find_baseline(imager, pieces, quiet, params.baseline_percentile)
    if baseline is None:
        pieces, blocks, baseline = [], Intervals(), np.ones(imager.cosines.shape[1])

    peaks = _find_peaks(pieces, blocks, baseline, max_hz, params)
    peaks = peaks.append_column("artifact", [~clean.contains(peaks["time_s"].to_numpy())])
    tables = _with_slow_oscillation(peaks, pieces, clean, blocks & clean, hypnogram, params)
    details = {
        "artifact_s": (blocks - clean).total_s,
        "baseline_s": quiet.total_s,
        "baseline_step_hz": ROW_HZ,
        "baseline_uv2_hz": [float(f"{value:.5g}") for value in baseline] if blocks else None,
    }
    result = {"rate_hz": RATE_HZ, "low_hz": 0.0, "high_hz": max_hz, "details": details}
    detection = Detection(tables, blocks & clean, result)
    warnings = [Finding(*warning, channel=signal.name) for warning in _warnings(detection, params)]
    return replace(detection, findings=[*artifacts.findings, *warnings])


def _passed_hz(signal: Signal) -> float:
    if signal.rate_hz < _LOWEST_RATE_HZ:
        raise ParameterError(
            f"TF-peaks need a rate of at least {_LOWEST_RATE_HZ:g} Hz, and {signal.name} has "
            f"{signal.rate_hz:g} Hz. Leave it out with `channels`."
        )
    return min(_PASSED_HZ, _PASSED_SHARE_OF_RATE * signal.rate_hz)


def _at_image_rate(signal: Signal) -> list[Piece]:
    """One rate for all, so that pixels, cut-offs and cost do not depend on the amplifier."""
    pass_hz = _passed_hz(signal)
    stop_hz = min(RATE_HZ / 2, signal.rate_hz - pass_hz)
    return [
        resample_piece(bridged(piece, signal.unusable), RATE_HZ, pass_hz, stop_hz)
        for piece in signal.pieces
        if piece.end_s - piece.onset_s >= _WINDOW_S
    ]


def _find_peaks(
    pieces: Sequence[Piece],
    blocks: Intervals,
    baseline: Floats,
    max_hz: float,
    params: TfPeakParameters,
) -> pa.Table:
    """The peaks centred in `blocks`, in time order. The pieces are at the image's rate."""
    first, second = (
        Imager.design(window_s, max_hz).divided_by(baseline)
        for window_s in (_WINDOW_S, _SECOND_WINDOW_S)
    )
    search = _SegmentSearch(first, second, blocks, params)
    segments = (
        search.segment(piece, columns)
        for piece in pieces
        for columns in _segments(first.columns_of(piece), blocks, params)
    )
    # In batches, so that a recording of days never holds its peaks more than once.
    batches = iter(lambda: list(islice(segments, _SEGMENTS_AT_ONCE)), [])
    tables = [_table(found, baseline, params) for found in batches]
    return pa.concat_tables(tables or [_table([], baseline, params)])


def _segments(columns: range, blocks: Intervals, params: TfPeakParameters) -> Iterator[Ints]:
    """The columns of each segment that holds time to analyse."""
    width = round(params.segment_s / COLUMN_S)
    seams = np.arange(columns.start // width * width, columns.stop, width)
    firsts, stops = np.maximum(seams, columns.start), np.minimum(seams + width, columns.stop)
    wanted = blocks.overlaps(column_times(firsts), column_times(stops - 1)) & (firsts < stops)
    return map(np.arange, firsts[wanted], stops[wanted])


@dataclass(frozen=True)
class _SegmentSearch:
    first: Imager
    second: Imager
    blocks: Intervals
    params: TfPeakParameters

    def segment(self, piece: Piece, columns: Ints) -> _Found:
        """The segment's peaks, in the recording's columns, and the lists asked for."""
        params, image = self.params, self.first.image(piece, columns)
        least_hz, least_height = params.min_bandwidth_hz, 10 ** (params.min_height_db / 10)
        if params.double_watershed:
            shapes = _find_shapes(image, params, self._rule(least_hz, 0.0))
            image = self._second_image(piece, columns) * features.interiors(shapes, image.shape)
            least_hz /= _SECOND_WINDOW_S / _WINDOW_S
        shapes = _find_shapes(image, params, self._rule(least_hz, least_height))
        measures = features.measure(image, shapes)
        measures["column"] += columns[0]
        measures["first_column"] += columns[0]
        kept = self._within_limits(measures, least_height)
        if params.refine_frequency:
            measures["row"][kept] = _refined_rows(piece, measures[kept])
            kept &= ~np.isnan(measures["row"])
        return measures[kept], self._lists(image, columns, shapes, kept)

    def _rule(self, least_hz: float, least_height: float) -> TrimRule:
        columns = math.floor(self.params.min_duration_s / COLUMN_S + _ROUNDING) + 1
        rows = math.floor(least_hz / ROW_HZ + _ROUNDING) + 1
        return TrimRule(self.params.trim_volume, columns, rows, least_height)

    def _second_image(self, piece: Piece, columns: Ints) -> Floats:
        available = self.second.columns_of(piece)
        fits = (columns >= available.start) & (columns < available.stop)
        image = np.zeros((len(columns), self.second.cosines.shape[1]), np.float32)
        image[fits] = self.second.image(piece, columns[fits])
        return image

    def _within_limits(self, measures: Records, least_height: float) -> Bools:
        """Trimming has applied the least duration and bandwidth already."""
        return (
            (measures["columns"] * COLUMN_S < self.params.max_duration_s - _ROUNDING)
            & (measures["rows"] * ROW_HZ < self.params.max_bandwidth_hz - _ROUNDING)
            & (measures["highest"] - measures["lowest"] > least_height)
            & self.blocks.contains(column_times(measures["column"]))
        )

    def _lists(
        self, image: Floats, columns: Ints, shapes: Shapes, kept: Bools
    ) -> dict[str, pa.Array]:
        lists: dict[str, list[Floats]] = {}
        if self.params.outlines or self.params.pixel_values:
            peaks = [features.runs_of(shapes, int(shape)) for shape in np.flatnonzero(kept)]
        if self.params.outlines:
            paths = [features.outline(runs) for runs in peaks]
            lists["outline_s"] = [column_times(columns[path[:, 0]]) for path in paths]
            lists["outline_hz"] = [(ROW_HZ * path[:, 1]).astype(np.float32) for path in paths]
        if self.params.pixel_values:
            lists["pixel_values"] = [features.pixel_values(image, runs) for runs in peaks]
        return {name: pa.array(own, pa.list_(_LIST_TYPES[name])) for name, own in lists.items()}


def _find_shapes(image: Floats, params: TfPeakParameters, rule: TrimRule) -> Shapes:
    """Thin, flood, merge and trim."""
    basins = find_basins(image[:: params.time_stride, :: params.frequency_stride])
    owners = merge_basins(basins, params.merge_threshold)
    strides = params.time_stride, params.frequency_stride
    return trim_regions(image, basins.labels, owners, strides, rule)


def _refined_rows(piece: Piece, measures: Records) -> Floats:
    low_hz = ROW_HZ * measures["first_row"]
    high_hz = low_hz + ROW_HZ * measures["rows"]
    times_s = column_times(measures["column"])
    hz = features.refined_frequencies(piece, times_s, ROW_HZ * measures["row"], low_hz, high_hz)
    return hz / ROW_HZ


def _table(found: Sequence[_Found], baseline: Floats, params: TfPeakParameters) -> pa.Table:
    measures = np.frombuffer(b"".join(part.tobytes() for part, _ in found), features.MEASURES)
    table = _in_units(measures, baseline, params)
    for name in found[0][1] if found else ():
        lists = pa.chunked_array([extras[name] for _, extras in found])
        table = table.append_column(name, lists.cast(pa.large_list(_LIST_TYPES[name])))
    return table.sort_by([("time_s", "ascending"), ("frequency_hz", "ascending")])


def _in_units(measures: Records, baseline: Floats, params: TfPeakParameters) -> pa.Table:
    pixel_s_hz = COLUMN_S * ROW_HZ
    densities = measures["highest"] * baseline[measures["highest_row"]]
    segments = measures["first_column"] // round(params.segment_s / COLUMN_S)
    return pa.table(
        {
            "time_s": column_times(measures["column"]),
            "frequency_hz": ROW_HZ * measures["row"],
            "height": (measures["highest"] - measures["lowest"]).astype(np.float32),
            "duration_s": np.round(COLUMN_S * measures["columns"], 2),
            "bandwidth_hz": ROW_HZ * measures["rows"],
            "onset_s": np.round(column_times(measures["first_column"]), 2),
            "low_hz": ROW_HZ * measures["first_row"],
            "area_s_hz": (pixel_s_hz * measures["pixels"]).astype(np.float32),
            "volume_s_hz": (pixel_s_hz * measures["volume"]).astype(np.float32),
            "max_psd_uv2_hz": densities.astype(np.float32),
            "segment": segments.astype(np.int32),
        }
    )


def _with_slow_oscillation(
    peaks: pa.Table,
    pieces: Sequence[Piece],
    clean: Intervals,
    coverage: Intervals,
    hypnogram: Hypnogram,
    params: TfPeakParameters,
) -> dict[str, pa.Table]:
    slow = [at_slow_rate(piece) for piece in pieces]
    power = find_so_power(
        pieces, slow, clean, params.so_band_hz, params.so_window_s, params.so_step_s
    )
    phase = find_so_phase(slow, params.so_band_hz)
    times_s = peaks["time_s"].to_numpy()
    names = "so_power", "so_proportion", "so_phase_rad"
    for name, values in zip(names, (*power.at(times_s), phase.at(times_s)), strict=True):
        peaks = peaks.append_column(name, [values])
    series = pa.table(
        {"time_s": power.times_s, "so_power": power.power_db, "so_proportion": power.proportion}
    )
    return {
        "tf_peaks": peaks,
        "so_series": stamp_stage(series, hypnogram),
        "so_power_time": power.stretches(coverage, hypnogram),
        "so_phase_time": phase.time_in_cells(coverage, hypnogram),
    }


def _warnings(detection: Detection, params: TfPeakParameters) -> Iterator[tuple[str, str]]:
    if not detection.coverage:
        return
    max_hz, details = detection.result["high_hz"], detection.result["details"]
    if max_hz < params.max_hz:
        yield (
            "tf_peaks_band_cut",
            f"At this channel's rate TF-peaks could be sought only up to {max_hz:.3g} Hz, not "
            f"{params.max_hz:g} Hz. Set max_hz to that to treat all nights alike.",
        )
    share = details["artifact_s"] / (details["artifact_s"] + detection.coverage.total_s)
    if share > _WORRYING_ARTIFACT_SHARE:
        yield (
            "much_artifact",
            f"{share:.0%} of the time searched for TF-peaks is artifact. Look at the signal.",
        )
    if details["baseline_s"] < _SHORT_BASELINE_S:
        yield (
            "short_baseline",
            f"The baseline rests on only {details['baseline_s']:.0f} s, so the heights and number "
            "of TF-peaks are unreliable. Add to baseline_stages or exclude less.",
        )
    if not len(detection.tables["so_power_time"]):
        yield (
            "no_so_power",
            f"No window of {params.so_window_s} s is free of artifacts and exclusions, so there "
            "is no SO-power. Shorten so_window_s or exclude less.",
        )


DETECTOR = Detector(
    version=1,
    parameters=TfPeakParameters,
    tables=["tf_peaks", "so_series", "so_power_time", "so_phase_time"],
    detect=detect,
    sentence="Transient oscillations were detected as in DYNAM-O, as peaks of a multitaper "
    "spectrogram, each with the power and phase of the slow oscillation at its time.",
    citations=[STOKES_2023, PRERAU_2017],
)
