"""Sharpen each peak's frequency with a long single-taper spectrum, as the newer DYNAM-O does."""

import numpy as np
from scipy import fft, ndimage

from sleeplake.core.arrays import Floats
from sleeplake.core.signal import Piece
from sleeplake.detectors.compiled import kernel

_WINDOW_S = 4.0
_FFT_LENGTH = 2048
_POINTS = 1000
_EDGE_HZ = 0.001


def refined_frequencies(
    piece: Piece, times_s: Floats, frequencies_hz: Floats, low_hz: Floats, high_hz: Floats
) -> Floats:
    """Where each peak's spectrum is highest between its edges; NaN if that is at an edge.

    A peak too near an end of the piece for a whole window keeps its frequency.
    """
    length, step_hz = round(_WINDOW_S * piece.rate_hz), piece.rate_hz / _FFT_LENGTH
    starts = np.floor((times_s - _WINDOW_S / 2 - piece.onset_s) * piece.rate_hz).astype(np.int64)
    fits = (starts >= 0) & (starts + length <= len(piece.samples))
    windows = piece.samples[starts[fits, None] + np.arange(length)].astype(np.float64)
    windows = (windows - windows.mean(axis=1, keepdims=True)) * np.hanning(length)
    splines = ndimage.spline_filter1d(np.abs(fft.rfft(windows, _FFT_LENGTH)) ** 2, mode="mirror")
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
