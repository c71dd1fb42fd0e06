"""The slow oscillation's power and phase, against which TF-peaks are counted.

The power is a continuous measure of the depth of sleep. The phase is 0 at the positive crest, and
π/2 where the wave falls through zero.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pyarrow as pa
import scipy

from sleeplake.core.arrays import Floats, Ints
from sleeplake.core.intervals import TIME_TOLERANCE_S, Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.core.stages import STAGES, Hypnogram
from sleeplake.detectors.dsp.compiled import lean_kernel
from sleeplake.detectors.dsp.envelopes import analytic_blocks
from sleeplake.detectors.dsp.multitaper import detrended, slepian_tapers
from sleeplake.detectors.dsp.resampling import resample_piece

_SLOW_RATE_HZ = 20.0
_SLOW_PASSED_HZ = 7.0
_TOTAL_UP_TO_HZ = 40.0
_OUTLIER_SD = 3.0
# Windows of a steady synthetic signal differ only by rounding, and none of them is an outlier.
_LEAST_SD_DB = 0.01
_WINDOWS_AT_ONCE = 128

_PHASE_CELLS = 200
_DESIGN_RATE_HZ = 100.0
_TRANSITION_HZ = 0.1
_RIPPLE_DB = 1.0
_ATTENUATION_DB = 60.0
# The sharp filter rings: its slowest pole decays in 100 s.
_RINGING_S = 600.0


def at_slow_rate(piece: Piece) -> Piece:
    """At 20 Hz, each sample in the middle of those it stands for, so that windows span the same."""
    middle_s = (1 / _SLOW_RATE_HZ - 1 / piece.rate_hz) / 2
    early = replace(piece, onset_s=piece.onset_s - middle_s)
    slow = resample_piece(early, _SLOW_RATE_HZ, _SLOW_PASSED_HZ, _SLOW_RATE_HZ - _SLOW_PASSED_HZ)
    return replace(slow, onset_s=slow.onset_s + middle_s)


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


def find_so_power(
    pieces: Sequence[Piece],
    slow: Sequence[Piece],
    clean: Intervals,
    band_hz: tuple[float, float],
    window_s: int,
    step_s: float,
) -> SoPower:
    """`slow` are the same pieces, `at_slow_rate`."""
    parts = [
        _piece_powers(*pair, band_hz, window_s, step_s) for pair in zip(pieces, slow, strict=True)
    ]
    times_s, band, total = np.concatenate([np.empty((3, 0)), *parts], axis=1)
    half_s = window_s / 2
    known = ~(~clean).overlaps(times_s - half_s, times_s + half_s) & (band > 0)
    power_db = 10 * np.log10(np.where(known, band, np.nan))
    if known.sum() > 1:
        spread_db = max(float(power_db[known].std(ddof=1)), _LEAST_SD_DB)
        known &= np.abs(power_db - power_db[known].mean()) < _OUTLIER_SD * spread_db
    proportion = band / np.where(known, np.maximum(total, band), np.nan)
    return SoPower(times_s, np.where(known, power_db, np.nan), proportion)


def _piece_powers(
    piece: Piece, slow: Piece, band_hz: tuple[float, float], window_s: int, step_s: float
) -> Floats:
    """Three rows: each window's centre, its power in the band, and its power up to 40 Hz."""
    first = math.ceil((piece.onset_s - TIME_TOLERANCE_S) / step_s)
    last = math.floor((piece.end_s - window_s + TIME_TOLERANCE_S) / step_s)
    onsets_s = step_s * np.arange(first, last + 1)
    band, total = np.empty((2, len(onsets_s)))
    for start in range(0, len(onsets_s), _WINDOWS_AT_ONCE):
        some = slice(start, start + _WINDOWS_AT_ONCE)
        windows = _windows(slow, onsets_s[some], window_s)
        band[some] = _band_power(windows, slow.rate_hz, band_hz)
        total[some] = _power_below(_windows(piece, onsets_s[some], window_s), piece.rate_hz)
        total[some] -= _band_power(windows, slow.rate_hz, (0.0, band_hz[0]))
    return np.array([onsets_s + window_s / 2, band, total])


def _windows(piece: Piece, onsets_s: Floats, window_s: float) -> Floats:
    starts: Ints = np.rint((onsets_s - piece.onset_s) * piece.rate_hz).astype(np.int64)
    every = np.lib.stride_tricks.sliding_window_view(piece.samples, round(window_s * piece.rate_hz))
    return detrended(every[starts].astype(np.float64), "linear")


def _band_power(windows: Floats, rate_hz: float, band_hz: tuple[float, float]) -> Floats:
    """The integral over a band of each window's multitaper spectrum of 1 Hz resolution."""
    return np.square(windows @ _band_basis(windows.shape[1], rate_hz, band_hz)).sum(axis=1)


@lru_cache(maxsize=4)
def _band_basis(length: int, rate_hz: float, band_hz: tuple[float, float]) -> Floats:
    """That integral is a quadratic form of the samples. This is its square root, of low rank."""
    tapers = _tapers(length, rate_hz)
    low, high = 2 * np.array(band_hz) / rate_hz
    lags = np.arange(length)
    form = scipy.linalg.toeplitz(high * np.sinc(high * lags) - low * np.sinc(low * lags))
    weights, vectors = np.linalg.eigh(form * (tapers.T @ tapers) / len(tapers))
    kept = weights > 1e-10 * weights[-1]
    return vectors[:, kept] * np.sqrt(weights[kept])


def _power_below(windows: Floats, rate_hz: float) -> Floats:
    """From 0 to 40 Hz. Over so wide a band the tapers act as one, which has their mean energy."""
    length = windows.shape[1]
    taper = np.sqrt(np.mean(_tapers(length, rate_hz) ** 2, axis=0))
    transform = scipy.fft.rfft(windows * taper)[:, : int(_TOTAL_UP_TO_HZ * length / rate_hz) + 1]
    power = transform.real**2 + transform.imag**2
    return (2 * power.sum(axis=1) - power[:, 0]) / length


def _tapers(length: int, rate_hz: float) -> Floats:
    window_s = round(length / rate_hz)
    return slepian_tapers(length, window_s / 2, window_s - 1).shapes


@dataclass(frozen=True)
class SoPhase:
    """The phase as a signal. From one sample to the next it turns evenly, the shorter way round."""

    signal: Signal

    def at(self, times_s: Floats) -> Floats:
        """At times in rising order."""
        phases = np.full(len(times_s), np.nan)
        for piece in self.signal.pieces:
            own = slice(*np.searchsorted(times_s, [piece.onset_s, piece.end_s]))
            positions = (times_s[own] - piece.onset_s) * piece.rate_hz
            before = np.minimum(positions.astype(np.int64), len(piece.samples) - 1)
            start = piece.samples[before].astype(np.float64)
            end = piece.samples[np.minimum(before + 1, len(piece.samples) - 1)]
            phases[own] = _wrapped(start + (positions - before) * _wrapped(end - start))
        return phases

    def time_in_cells(self, coverage: Intervals, hypnogram: Hypnogram) -> pa.Table:
        """How long each stage's part of `coverage` spends in each 200th of the cycle."""
        stages, durations_s = [], []
        for stage in STAGES:
            spans = coverage & hypnogram.spans([stage], skip_flagged=False)
            steps = np.zeros(_PHASE_CELLS)
            for piece in self.signal.cut(spans):
                _spread_steps(piece.samples, steps)
            if steps.any():
                stages.append(stage)
                durations_s.append(steps * spans.total_s / steps.sum())
        edges = np.linspace(-np.pi, np.pi, _PHASE_CELLS + 1)
        return pa.table(
            {
                "stage": pa.array(np.repeat(stages, _PHASE_CELLS).tolist(), pa.string()),
                "low_rad": np.tile(edges[:-1], len(stages)),
                "high_rad": np.tile(edges[1:], len(stages)),
                "duration_s": np.ravel(durations_s),
            }
        )


def find_so_phase(slow: Sequence[Piece], band_hz: tuple[float, float]) -> SoPhase:
    """The angle of the analytic signal, after an elliptic band-pass forwards and backwards."""
    sections = elliptic_band_pass(band_hz)

    def response(frequencies_hz: Floats) -> Floats:
        return np.abs(scipy.signal.freqz_sos(sections, frequencies_hz, fs=_DESIGN_RATE_HZ)[1]) ** 2

    def phases(piece: Piece) -> Piece:
        blocks = analytic_blocks(piece, response, _RINGING_S)
        return Piece(np.concatenate(list(map(np.angle, blocks))), piece.rate_hz, piece.onset_s)

    return SoPhase(Signal("phase", [phases(piece) for piece in slow if len(piece.samples)]))


def elliptic_band_pass(band_hz: tuple[float, float]) -> Floats:
    stops_hz = band_hz[0] - _TRANSITION_HZ, band_hz[1] + _TRANSITION_HZ
    order, edges_hz = scipy.signal.ellipord(
        band_hz, stops_hz, _RIPPLE_DB, _ATTENUATION_DB, fs=_DESIGN_RATE_HZ
    )
    return scipy.signal.ellip(
        order, _RIPPLE_DB, _ATTENUATION_DB, edges_hz, "bandpass", fs=_DESIGN_RATE_HZ, output="sos"
    )


def _wrapped(angles: Floats) -> Floats:
    return (angles + np.pi) % (2 * np.pi) - np.pi


@lean_kernel
def _spread_steps(phases: Floats, steps: Floats) -> None:
    """Share each step between samples among the cells that it passes through."""
    cells = len(steps)
    for index in range(len(phases) - 1):
        # Counted in cells and a whole turn up, so that a step backwards stays positive.
        start = (phases[index] / (2 * np.pi) + 1.5) * cells
        turn = (phases[index + 1] - phases[index]) / (2 * np.pi)
        turn = (turn - np.rint(turn)) * cells
        low = min(start, start + turn)
        high = low + max(abs(turn), 1e-6)
        share, cell = 1 / (high - low), int(low) % cells
        for edge in range(int(low), int(high) + 1):
            steps[cell] += share * (min(high, edge + 1) - max(low, edge))
            cell = cell + 1 if cell + 1 < cells else 0
