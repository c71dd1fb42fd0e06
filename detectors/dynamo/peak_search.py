"""From the spectrogram to a table of peaks, one segment at a time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa

from sleeplake.core.arrays import Bools, Floats, Ints, Records
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece
from sleeplake.detectors.dynamo import features
from sleeplake.detectors.dynamo.image import COLUMN_S, ROW_HZ, Imager, column_times
from sleeplake.detectors.dynamo.merging import merge_basins
from sleeplake.detectors.dynamo.refinement import refined_frequencies
from sleeplake.detectors.dynamo.tf_peaks import TfPeakParameters
from sleeplake.detectors.dynamo.trimming import Shapes, TrimRule, trim_regions
from sleeplake.detectors.dynamo.watershed import find_basins

WINDOW_S = 1.0
_SECOND_WINDOW_S = 2.0
_ROUNDING = 1e-9
_LIST_TYPES = {"outline_s": pa.float64(), "outline_hz": pa.float32(), "pixel_values": pa.float32()}
_SEGMENTS_AT_ONCE = 256

_Found = tuple[Records, dict[str, pa.Array]]


def find_peaks(
    pieces: Sequence[Piece],
    blocks: Intervals,
    baseline: Floats,
    max_hz: float,
    params: TfPeakParameters,
) -> pa.Table:
    """The peaks centred in `blocks`, in time order. The pieces are at the image's rate."""
    first, second = (
        Imager.design(window_s, max_hz).divided_by(baseline)
        for window_s in (WINDOW_S, _SECOND_WINDOW_S)
    )
    search = _Search(first, second, blocks, params)
    segments = (
        search.segment(piece, columns)
        for piece in pieces
        for columns in _segments(first.columns_of(piece), blocks, params)
    )
    # In batches, so that a recording of days never holds its peaks more than once.
    batches = iter(lambda: list(islice(segments, _SEGMENTS_AT_ONCE)), [])
    tables = [_table(found, baseline, params) for found in batches]
    return pa.concat_tables(tables or [_table([], baseline, params)])


def _table(found: Sequence[_Found], baseline: Floats, params: TfPeakParameters) -> pa.Table:
    measures = np.frombuffer(b"".join(part.tobytes() for part, _ in found), features.MEASURES)
    table = _in_units(measures, baseline, params)
    for name in found[0][1] if found else ():
        lists = pa.chunked_array([extras[name] for _, extras in found])
        table = table.append_column(name, lists.cast(pa.large_list(_LIST_TYPES[name])))
    return table.sort_by([("time_s", "ascending"), ("frequency_hz", "ascending")])


def _segments(columns: range, blocks: Intervals, params: TfPeakParameters) -> Iterator[Ints]:
    """The columns of each segment that holds time to analyse."""
    width = round(params.segment_s / COLUMN_S)
    seams = np.arange(columns.start // width * width, columns.stop, width)
    firsts, stops = np.maximum(seams, columns.start), np.minimum(seams + width, columns.stop)
    wanted = blocks.overlaps(column_times(firsts), column_times(stops - 1)) & (firsts < stops)
    return map(np.arange, firsts[wanted], stops[wanted])


def find_shapes(image: Floats, params: TfPeakParameters, rule: TrimRule) -> Shapes:
    """Thin, flood, merge and trim."""
    basins = find_basins(image[:: params.time_stride, :: params.frequency_stride])
    owners = merge_basins(basins, params.merge_threshold)
    strides = params.time_stride, params.frequency_stride
    return trim_regions(image, basins.labels, owners, strides, rule)


@dataclass(frozen=True)
class _Search:
    first: Imager
    second: Imager
    blocks: Intervals
    params: TfPeakParameters

    def segment(self, piece: Piece, columns: Ints) -> _Found:
        """The segment's peaks, in the recording's columns, and the lists asked for."""
        params, image = self.params, self.first.image(piece, columns)
        least_hz, least_height = params.min_bandwidth_hz, 10 ** (params.min_height_db / 10)
        if params.double_watershed:
            shapes = find_shapes(image, params, self._rule(least_hz, 0.0))
            image = self._second_image(piece, columns) * features.interiors(shapes, image.shape)
            least_hz /= _SECOND_WINDOW_S / WINDOW_S
        shapes = find_shapes(image, params, self._rule(least_hz, least_height))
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


def _refined_rows(piece: Piece, measures: Records) -> Floats:
    low_hz = ROW_HZ * measures["first_row"]
    high_hz = low_hz + ROW_HZ * measures["rows"]
    times_s = column_times(measures["column"])
    return refined_frequencies(piece, times_s, ROW_HZ * measures["row"], low_hz, high_hz) / ROW_HZ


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
