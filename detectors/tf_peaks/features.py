"""Measure trimmed peaks in pixels of their segment's image, and refine their frequencies."""

from __future__ import annotations

import numpy as np
import scipy

from sleeplake.core.arrays import Bools, Floats, Ints, Records
from sleeplake.core.signal import Piece
from sleeplake.detectors.dsp.compiled import kernel, lean_kernel
from sleeplake.detectors.tf_peaks.trimming import Shapes

MEASURES = np.dtype(
    [(name, "f8") for name in ("column", "row", "volume", "lowest", "highest")]
    + [(name, "i8") for name in ("first_column", "first_row", "columns", "rows", "pixels")]
    + [("highest_row", "i8")]
)
# The eight neighbours of a pixel, in order around it.
_AROUND = np.array([(0, -1), (-1, -1), (-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0), (1, -1)])

_REFINING_WINDOW_S = 4.0
_FFT_LENGTH = 2048
_POINTS = 1000
_EDGE_HZ = 0.001


def measure(image: Floats, shapes: Shapes) -> Records:
    """MEASURES for each shape. `column` and `row` are its centroid, weighted by value."""
    measures = np.empty(len(shapes.offsets) - 1, MEASURES)
    _measure(image, *shapes, measures)
    return measures


@lean_kernel
def _measure(image: Floats, runs: Ints, offsets: Ints, measures: Records) -> None:
    for shape in range(len(measures)):
        out = measures[shape]
        bottom, top, pixels, highest_run = image.shape[1], 0, 0, offsets[shape]
        volume = column_sum = row_sum = 0.0
        lowest, highest = np.float32(np.inf), np.float32(-np.inf)
        for run in range(offsets[shape], offsets[shape + 1]):
            column, first, stop = runs[run, 0], runs[run, 1], runs[run, 2]
            bottom, top, pixels = min(bottom, first), max(top, stop), pixels + stop - first
            total, before = 0.0, highest
            for row in range(first, stop):
                value = image[column, np.uint32(row)]
                total, row_sum = total + value, row_sum + value * row
                lowest, highest = min(lowest, value), max(highest, value)
            volume, column_sum = volume + total, column_sum + total * column
            highest_run = run if highest > before else highest_run
        column, first, stop = runs[highest_run, 0], runs[highest_run, 1], runs[highest_run, 2]
        while first < stop - 1 and image[column, first] < highest:
            first += 1
        out["highest_row"] = first
        out["column"], out["row"] = column_sum / volume, row_sum / volume
        out["first_column"], out["first_row"] = runs[offsets[shape], 0], bottom
        out["columns"] = runs[offsets[shape + 1] - 1, 0] + 1 - out["first_column"]
        out["rows"], out["pixels"], out["volume"] = top - bottom, pixels, volume
        out["lowest"], out["highest"] = lowest, highest


def runs_of(shapes: Shapes, shape: int) -> Ints:
    return shapes.runs[shapes.offsets[shape] : shapes.offsets[shape + 1]]


@kernel
def pixel_values(image: Floats, runs: Ints) -> Floats:
    values, count = np.empty((runs[:, 2] - runs[:, 1]).sum(), np.float32), 0
    for run in range(len(runs)):
        for row in range(runs[run, 1], runs[run, 2]):
            values[count] = image[runs[run, 0], row]
            count += 1
    return values


@kernel
def outline(runs: Ints) -> Ints:
    """Rows of (column, row): one walk around a connected shape, through its boundary pixels."""
    left, bottom = runs[0, 0] - 1, runs[:, 1].min() - 1
    inside = np.zeros((runs[-1, 0] - left + 2, runs[:, 2].max() - bottom + 1), np.bool_)
    for run in range(len(runs)):
        inside[runs[run, 0] - left, runs[run, 1] - bottom : runs[run, 2] - bottom] = True
    path, count = np.empty((2 * inside.size, 2), np.int64), 0
    start = column, row = 1, runs[0, 1] - bottom
    heading, first_heading = 2, -1
    while True:
        turns = 0
        heading = (heading + 6) % 8
        while turns < 8 and not inside[column + _AROUND[heading, 0], row + _AROUND[heading, 1]]:
            heading, turns = (heading + 1) % 8, turns + 1
        if (column, row) == start and heading == first_heading:
            return path[:count]
        path[count, 0], path[count, 1] = column + left, row + bottom
        count += 1
        if turns == 8:
            return path[:count]
        if first_heading < 0:
            first_heading = heading
        column, row = column + _AROUND[heading, 0], row + _AROUND[heading, 1]


def interiors(shapes: Shapes, size: tuple[int, ...]) -> Bools:
    """The pixels whose four neighbours all belong to the same shape as they do."""
    labels = np.zeros((size[0] + 2, size[1] + 2), np.int32)
    _paint(*shapes, labels[1:-1, 1:-1])
    own = labels[1:-1, 1:-1]
    inner = own > 0
    for near in (labels[:-2, 1:-1], labels[2:, 1:-1], labels[1:-1, :-2], labels[1:-1, 2:]):
        inner &= near == own
    return inner


@kernel
def _paint(runs: Ints, offsets: Ints, labels: Ints) -> None:
    for shape in range(len(offsets) - 1):
        for run in range(offsets[shape], offsets[shape + 1]):
            labels[runs[run, 0], runs[run, 1] : runs[run, 2]] = shape + 1


def refined_frequencies(
    piece: Piece, times_s: Floats, frequencies_hz: Floats, low_hz: Floats, high_hz: Floats
) -> Floats:
    """Where each peak's spectrum is highest between its edges; NaN if that is at an edge.

    The spectrum is a long one with a single taper, as in the newer DYNAM-O. A peak too near an end
    of the piece for a whole window keeps its frequency.
    """
    length, step_hz = round(_REFINING_WINDOW_S * piece.rate_hz), piece.rate_hz / _FFT_LENGTH
    starts = np.floor((times_s - _REFINING_WINDOW_S / 2 - piece.onset_s) * piece.rate_hz).astype(
        np.int64
    )
    fits = (starts >= 0) & (starts + length <= len(piece.samples))
    windows = piece.samples[starts[fits, None] + np.arange(length)].astype(np.float64)
    windows = (windows - windows.mean(axis=1, keepdims=True)) * np.hanning(length)
    splines = scipy.ndimage.spline_filter1d(
        np.abs(scipy.fft.rfft(windows, _FFT_LENGTH)) ** 2, mode="mirror"
    )
    low, high = low_hz[fits], high_hz[fits]
    best = step_hz * _spline_maxima(splines, low / step_hz, high / step_hz)
    refined = frequencies_hz.copy()
    refined[fits] = np.where(np.minimum(best - low, high - best) > _EDGE_HZ, best, np.nan)
    return refined


@kernel
def _spline_maxima(splines: Floats, lows: Floats, highs: Floats) -> Floats:
    """Among evenly spaced positions, where each row's cubic B-spline is greatest."""
    places = np.empty(len(splines))
    for row in range(len(splines)):
        spline, greatest = splines[row], -np.inf
        for point in range(_POINTS):
            place = lows[row] + (highs[row] - lows[row]) * point / (_POINTS - 1)
            knot = int(place)
            after, before = place - knot, knot + 1 - place
            value = (
                spline[abs(knot - 1)] * before**3
                + spline[knot] * (4 - 3 * after**2 * (2 - after))
                + spline[knot + 1] * (4 - 3 * before**2 * (2 - before))
                + spline[knot + 2] * after**3
            )
            if value > greatest:
                greatest, places[row] = value, place
    return places
