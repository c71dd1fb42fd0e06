"""Measure marked spindles and slow oscillations on the filtered signal."""

from collections.abc import Sequence

import numpy as np

from sleeplake.core.arrays import Floats
from sleeplake.core.signal import Piece, Signal
from sleeplake.detectors.martin import sigma
from sleeplake.detectors.martin.butterworth import zero_phase_band_pass
from sleeplake.detectors.martin.measures import DOMINANT_RANGE_HZ, measure_spindles

# As steep a filter as the spindles' would ring for many slow waves.
_SLOW_ORDER = 3
_WAVE_COLUMNS = (
    "trough_s",
    "peak_s",
    "zero_crossing_s",
    "trough_uv",
    "peak_uv",
    "amplitude_uv",
    "sd_uv",
    "frequency_hz",
    "trough_to_peak_frequency_hz",
    "down_slope_uv_per_s",
    "up_slope_uv_per_s",
)


def measure(
    table: str, signal: Signal, onsets_s: Floats, ends_s: Floats, band_hz: tuple[float, float]
) -> dict[str, Floats]:
    """Columns of the table for marks that start in usable signal. NaN for one that is too short."""
    sigma.check_rate(signal.rate_hz, band_hz[1], signal.name)
    if table == "slow_oscillations":
        waves = _filtered(signal, onsets_s, ends_s, band_hz, _SLOW_ORDER)
        rows = np.reshape([_wave(wave) for wave in waves], (-1, len(_WAVE_COLUMNS)))
        return dict(zip(_WAVE_COLUMNS, rows.T, strict=True))
    spindles = _filtered(signal, onsets_s, ends_s, band_hz, sigma.DESIGN_ORDER)
    range_hz = (min(DOMINANT_RANGE_HZ[0], band_hz[0]), max(DOMINANT_RANGE_HZ[1], band_hz[1]))
    return measure_spindles(spindles, range_hz)


def _filtered(
    signal: Signal, onsets_s: Floats, ends_s: Floats, band_hz: tuple[float, float], order: int
) -> Sequence[Piece]:
    """Each mark's samples, cut from the whole usable stretch in which it starts."""
    marked = [Piece(np.empty(0), signal.rate_hz)] * len(onsets_s)
    for piece in signal.cut(signal.usable):
        # A mark may start between the last unusable sample and the first usable one.
        inside = (onsets_s > piece.onset_s - 1 / piece.rate_hz) & (onsets_s < piece.end_s)
        if inside.any():
            filtered = zero_phase_band_pass(piece, band_hz, order)
            for index in np.flatnonzero(inside):
                marked[index] = filtered.between(onsets_s[index], ends_s[index])
    return marked


def _wave(wave: Piece) -> tuple[float, ...]:
    """The values of `_WAVE_COLUMNS`. A wave that never rises again has only its trough."""
    samples, step_s = wave.samples, 1 / wave.rate_hz
    values = dict.fromkeys(_WAVE_COLUMNS, np.nan)
    if len(samples) < 2:
        return tuple(values.values())
    trough, peak = _trough_and_peak(samples)
    values |= {
        "trough_s": wave.onset_s + trough * step_s,
        "trough_uv": samples[trough],
        "sd_uv": samples.std(ddof=1),
        "frequency_hz": 1 / (len(samples) * step_s),
        "down_slope_uv_per_s": samples[trough] / ((trough + 1) * step_s),
    }
    if peak > trough:
        crossing = trough + 1 + int(np.abs(samples[trough + 1 : peak + 1]).argmin())
        values |= {
            "peak_s": wave.onset_s + peak * step_s,
            "zero_crossing_s": wave.onset_s + crossing * step_s,
            "peak_uv": samples[peak],
            "amplitude_uv": samples[peak] - samples[trough],
            "trough_to_peak_frequency_hz": 1 / (2 * (peak - trough) * step_s),
            "up_slope_uv_per_s": -samples[trough] / ((crossing - trough) * step_s),
        }
    return tuple(values.values())


def _trough_and_peak(samples: Floats) -> tuple[int, int]:
    """The ends of the greatest rise: a loosely drawn mark may hold part of the next wave."""
    peak = int((samples - np.minimum.accumulate(samples)).argmax())
    if peak == 0:
        return len(samples) - 1, 0
    return int(samples[:peak].argmin()), peak
