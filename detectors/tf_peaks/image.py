"""The spectrogram in which peaks are sought, a segment at a time, and its baseline.

Images are columns (time) × rows (frequency). Column k is centred at 0.5 s + k × 0.05 s of the
recording, whatever the window's length and wherever there are gaps.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sleeplake.core.arrays import Floats, Ints
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece
from sleeplake.detectors.dsp.compiled import lean_kernel
from sleeplake.detectors.dsp.multitaper import slepian_tapers

RATE_HZ = 100.0
COLUMN_S = 0.05
_FIRST_COLUMN_S = 0.5
ROW_HZ = RATE_HZ / 1024
_HOP = round(COLUMN_S * RATE_HZ)
_TIME_HALF_BANDWIDTH = 2.0
_TAPERS = 3
_LANES = 64
# The baseline is taken from at least this many columns, but at most ten are skipped at a time.
_BASELINE_COLUMNS = 50_000
_WIDEST_BASELINE_STRIDE = 10
_COLUMNS_AT_ONCE = 1024
# Positive floats sort as their bits do. Without the lowest 17, 64 classes to an octave remain.
_CLASS_SHIFT = 17
_CLASSES = 1 << 31 - _CLASS_SHIFT


def column_times(columns: Floats | Ints) -> Floats:
    return _FIRST_COLUMN_S + COLUMN_S * columns


@dataclass(frozen=True)
class Imager:
    """Multitaper spectra as the cosine transform of the tapers' summed autocorrelation.

    That is one small matrix product in place of three zero-padded Fourier transforms.
    """

    lag_weights: Floats
    cosines: Floats

    @classmethod
    def design(cls, window_s: float, max_hz: float) -> Imager:
        length = round(window_s * RATE_HZ)
        tapers = slepian_tapers(length, _TIME_HALF_BANDWIDTH, _TAPERS).shapes
        products = tapers.T @ tapers / _TAPERS
        weights = [np.pad(products.diagonal(lag), (0, lag + 3)) for lag in range(length)]
        rows = np.arange(int(max_hz / ROW_HZ) + 1)
        cosines = np.cos(2 * np.pi * np.outer(np.arange(length), rows) * ROW_HZ / RATE_HZ)
        cosines[1:] *= 2  # The negative lags.
        cosines[:, 1:] *= 2  # The negative frequencies.
        return cls(np.array(weights, np.float32), (cosines / RATE_HZ).astype(np.float32))

    def divided_by(self, baseline: Floats) -> Imager:
        return replace(self, cosines=(self.cosines / baseline).astype(np.float32))

    def columns_of(self, piece: Piece) -> range:
        """The columns whose whole window lies in this piece."""
        lead = self._lead(piece)
        last = (len(piece.samples) - len(self.cosines) - lead) // _HOP
        return range(max(math.ceil(-lead / _HOP), 0), last + 1)

    def image(self, piece: Piece, columns: Ints) -> Floats:
        starts = columns * _HOP + self._lead(piece)
        lags = np.empty((len(self.cosines), len(starts)), np.float32)
        early = np.zeros((len(lags) + 3, _LANES), np.float32)
        total = np.empty(_LANES, np.float32)
        _autocorrelate(piece.samples, starts, self.lag_weights, early, total, lags)
        return lags.T @ self.cosines

    def _lead(self, piece: Piece) -> int:
        """The index in the piece at which the window of column 0 starts."""
        return round((_FIRST_COLUMN_S - piece.onset_s) * RATE_HZ) - len(self.cosines) // 2


@lean_kernel
def _autocorrelate(
    samples: Floats, starts: Ints, weights: Floats, early: Floats, total: Floats, lags: Floats
) -> None:
    """Fill `lags` (× windows). Windows lie side by side, so that one instruction serves many."""
    length = len(weights)
    for first in range(0, len(starts), _LANES):
        count = min(_LANES, len(starts) - first)
        for lane in range(count):
            window, mean = samples[starts[first + lane] :], np.float32(0)
            for n in range(length):
                mean += window[n] - window[0]
            mean = window[0] + mean / np.float32(length)
            for n in range(length):
                early[n, lane] = window[n] - mean
        for lag in range(length):
            for lane in range(_LANES):
                total[lane] = 0
            weight, late = weights[lag], early[lag:]
            for four in range((length - lag + 3) // 4):
                n = 4 * four
                w0, w1, w2, w3 = weight[n], weight[n + 1], weight[n + 2], weight[n + 3]
                for lane in range(_LANES):
                    total[lane] += (
                        w0 * early[n, lane] * late[n, lane]
                        + w1 * early[n + 1, lane] * late[n + 1, lane]
                        + w2 * early[n + 2, lane] * late[n + 2, lane]
                        + w3 * early[n + 3, lane] * late[n + 3, lane]
                    )
            out = lags[lag, first:]
            for lane in range(count):
                out[lane] = total[lane]


def find_baseline(
    imager: Imager, pieces: Sequence[Piece], clean: Intervals, percentile: float
) -> Floats | None:
    """Each row's percentile over the windows within `clean`; None if there is no power in them."""
    stride = int(np.clip(clean.total_s / COLUMN_S / _BASELINE_COLUMNS, 1, _WIDEST_BASELINE_STRIDE))
    half_s = len(imager.cosines) / RATE_HZ / 2
    counts = np.zeros((imager.cosines.shape[1], _CLASSES), np.int32)
    unclean = ~clean
    for piece in pieces:
        available = imager.columns_of(piece)
        columns = np.arange(available.start, available.stop, stride)
        times_s = column_times(columns)
        columns = columns[~unclean.overlaps(times_s - half_s, times_s + half_s)]
        for first in range(0, len(columns), _COLUMNS_AT_ONCE):
            image = imager.image(piece, columns[first : first + _COLUMNS_AT_ONCE])
            _count_classes(image.view(np.int32), counts)
    if not counts.any(axis=1).all():
        return None
    return np.array([_percentile_of_classes(row, percentile) for row in counts])


@lean_kernel
def _count_classes(bits: Ints, counts: Ints) -> None:
    for row in range(bits.shape[1]):
        for column in range(len(bits)):
            if bits[column, row] > 0:
                counts[row, bits[column, row] >> _CLASS_SHIFT] += 1


def _percentile_of_classes(counts: Ints, percentile: float) -> float:
    totals = np.cumsum(counts)
    rank = totals[-1] * percentile / 100
    found = int(np.searchsorted(totals, rank))
    low, high = (np.array([found, found + 1], np.int32) << _CLASS_SHIFT).view(np.float32)
    return float(high - (high - low) * (totals[found] - rank) / counts[found])
