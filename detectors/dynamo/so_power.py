"""Slow-oscillation power: a continuous measure of the depth of sleep."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pyarrow as pa
from scipy import fft
from scipy.linalg import toeplitz

from sleeplake.core.arrays import Floats, Ints
from sleeplake.core.intervals import TIME_TOLERANCE_S, Intervals
from sleeplake.core.signal import Piece
from sleeplake.core.stages import Hypnogram
from sleeplake.detectors.dynamo.conditioning import resampled
from sleeplake.detectors.dynamo.tf_peaks import TfPeakParameters
from sleeplake.detectors.multitaper import detrended, slepian_tapers

_SLOW_RATE_HZ = 20.0
_SLOW_PASSED_HZ = 7.0
_TOTAL_UP_TO_HZ = 40.0
_OUTLIER_SD = 3.0
# Windows of a steady synthetic signal differ only by rounding, and none of them is an outlier.
_LEAST_SD_DB = 0.01
_WINDOWS_AT_ONCE = 128


@dataclass(frozen=True)
class SoPower:
    """A value for each window; NaN where it is missing."""

    times_s: Floats
    power_db: Floats
    proportion: Floats

    def at(self, times_s: Floats) -> tuple[Floats, Floats]:
        """Power and proportion, bridging missing windows and holding the first and last value."""
        known = np.isfinite(self.power_db)
        if not known.any():
            return np.full(len(times_s), np.nan), np.full(len(times_s), np.nan)
        return (
            np.interp(times_s, self.times_s[known], self.power_db[known]),
            np.interp(times_s, self.times_s[known], self.proportion[known]),
        )

    def stretches(self, coverage: Intervals, hypnogram: Hypnogram) -> pa.Table:
        """`coverage`, cut wherever the stage or the slope of the power changes."""
        corners_s = self.times_s[np.isfinite(self.power_db)]
        cuts_s = np.unique(np.concatenate([*hypnogram.split(coverage), corners_s]))
        starts_s, ends_s = cuts_s[:-1], cuts_s[1:]
        kept = coverage.contains(starts_s) & (ends_s - starts_s > TIME_TOLERANCE_S)
        kept &= len(corners_s) > 0
        starts_s, ends_s = starts_s[kept], ends_s[kept]
        columns = {"onset_s": starts_s, "duration_s": ends_s - starts_s}
        for name, times_s in (("start", starts_s), ("end", ends_s)):
            columns[f"{name}_power_db"], columns[f"{name}_proportion"] = self.at(times_s)
        stages = pa.array(hypnogram.stage_at(starts_s).tolist(), pa.string())
        return pa.table({**columns, "stage": stages})


def slowed(piece: Piece) -> Piece:
    """At 20 Hz, each sample in the middle of those it stands for, so that windows span the same."""
    middle_s = (1 / _SLOW_RATE_HZ - 1 / piece.rate_hz) / 2
    early = replace(piece, onset_s=piece.onset_s - middle_s)
    slow = resampled(early, _SLOW_RATE_HZ, _SLOW_PASSED_HZ, _SLOW_RATE_HZ - _SLOW_PASSED_HZ)
    return replace(slow, onset_s=slow.onset_s + middle_s)


def find_so_power(
    pieces: Sequence[Piece], slow: Sequence[Piece], clean: Intervals, params: TfPeakParameters
) -> SoPower:
    """`slow` are the same pieces, `slowed`."""
    parts = [_piece_powers(*pair, params) for pair in zip(pieces, slow, strict=True)]
    times_s, band, total = np.concatenate([np.empty((3, 0)), *parts], axis=1)
    half_s = params.so_window_s / 2
    known = ~(~clean).overlaps(times_s - half_s, times_s + half_s) & (band > 0)
    power_db = 10 * np.log10(np.where(known, band, np.nan))
    if known.sum() > 1:
        spread_db = max(float(power_db[known].std(ddof=1)), _LEAST_SD_DB)
        known &= np.abs(power_db - power_db[known].mean()) < _OUTLIER_SD * spread_db
    proportion = band / np.where(known, np.maximum(total, band), np.nan)
    return SoPower(times_s, np.where(known, power_db, np.nan), proportion)


def _piece_powers(piece: Piece, slow: Piece, params: TfPeakParameters) -> Floats:
    """Three rows: each window's centre, its power in the band, and its power up to 40 Hz."""
    window_s, step_s = params.so_window_s, params.so_step_s
    first = math.ceil((piece.onset_s - TIME_TOLERANCE_S) / step_s)
    last = math.floor((piece.end_s - window_s + TIME_TOLERANCE_S) / step_s)
    onsets_s = step_s * np.arange(first, last + 1)
    band, total = np.empty((2, len(onsets_s)))
    for start in range(0, len(onsets_s), _WINDOWS_AT_ONCE):
        some = slice(start, start + _WINDOWS_AT_ONCE)
        windows = _windows(slow, onsets_s[some], window_s)
        band[some] = band_power(windows, slow.rate_hz, params.so_band_hz)
        total[some] = _power_below(_windows(piece, onsets_s[some], window_s), piece.rate_hz)
        total[some] -= band_power(windows, slow.rate_hz, (0.0, params.so_band_hz[0]))
    return np.array([onsets_s + window_s / 2, band, total])


def _windows(piece: Piece, onsets_s: Floats, window_s: float) -> Floats:
    starts: Ints = np.rint((onsets_s - piece.onset_s) * piece.rate_hz).astype(np.int64)
    every = np.lib.stride_tricks.sliding_window_view(piece.samples, round(window_s * piece.rate_hz))
    return detrended(every[starts].astype(np.float64), "linear")


def band_power(windows: Floats, rate_hz: float, band_hz: tuple[float, float]) -> Floats:
    """The integral over a band of each window's multitaper spectrum of 1 Hz resolution."""
    return np.square(windows @ _band_basis(windows.shape[1], rate_hz, band_hz)).sum(axis=1)


@lru_cache(maxsize=4)
def _band_basis(length: int, rate_hz: float, band_hz: tuple[float, float]) -> Floats:
    """That integral is a quadratic form of the samples. This is its square root, of low rank."""
    tapers = _tapers(length, rate_hz)
    low, high = 2 * np.array(band_hz) / rate_hz
    lags = np.arange(length)
    form = toeplitz(high * np.sinc(high * lags) - low * np.sinc(low * lags))
    weights, vectors = np.linalg.eigh(form * (tapers.T @ tapers) / len(tapers))
    kept = weights > 1e-10 * weights[-1]
    return vectors[:, kept] * np.sqrt(weights[kept])


def _power_below(windows: Floats, rate_hz: float) -> Floats:
    """From 0 to 40 Hz. Over so wide a band the tapers act as one, which has their mean energy."""
    length = windows.shape[1]
    taper = np.sqrt(np.mean(_tapers(length, rate_hz) ** 2, axis=0))
    transform = fft.rfft(windows * taper)[:, : int(_TOTAL_UP_TO_HZ * length / rate_hz) + 1]
    power = transform.real**2 + transform.imag**2
    return (2 * power.sum(axis=1) - power[:, 0]) / length


def _tapers(length: int, rate_hz: float) -> Floats:
    window_s = round(length / rate_hz)
    return slepian_tapers(length, window_s / 2, window_s - 1).shapes
