"""Local maxima of a spectrum's excess over its trend, and whether they are clear."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import convolve1d
from scipy.signal import find_peaks

from sleeplake.core.arrays import Floats
from sleeplake.detectors.frequency_peaks.spectrum import Spectrum
from sleeplake.detectors.frequency_peaks.trend import high_passed_power_law, power_law

# The trend's flanks begin this far outside the range searched, as factors on its ends.
FLANK_FACTORS = (0.85, 1.1)
# A range holds some tens of independent values: chance rarely lifts the best of them this far.
_STANDARD_ERRORS = 4.5
# The correlation of a Hann periodogram's values that are 2, 1 and 0 bins apart.
_BIN_CORRELATION = np.array([1 / 36, 4 / 9, 1, 4 / 9, 1 / 36])
# A knee or a low-pass filter arches the whole spectrum over its trend. A rhythm falls off sooner.
_DIP_REACH_HZ = 2.5
# Where chance could account for all the power, a peak must still rise by this much.
_MOST_REQUIRED_DB = 30.0


@dataclass(frozen=True)
class Curves:
    frequencies_hz: Floats
    psd_uv2_hz: Floats
    trend_uv2_hz: Floats
    excess_db: Floats
    chance_db: Floats
    """How far chance alone could have lifted `excess_db`."""
    excess_uv2_hz: Floats
    """The density less the trend, smoothed as `excess_db` is."""


@dataclass(frozen=True)
class Peak:
    frequency_hz: float
    height_db: float
    prominence_db: float
    required_db: float
    clear: bool


def detrended(
    spectrum: Spectrum,
    band_hz: tuple[float, float],
    fitted_hz: tuple[float, float],
    smoothing_hz: float,
    *,
    high_passed: bool,
) -> Curves:
    """The spectrum within `fitted_hz`, against a trend through its parts outside `band_hz`."""
    shown = (spectrum.frequencies_hz >= fitted_hz[0]) & (spectrum.frequencies_hz <= fitted_hz[1])
    frequencies_hz, psd = spectrum.frequencies_hz[shown], spectrum.psd_uv2_hz[shown]
    below = frequencies_hz <= band_hz[0] * FLANK_FACTORS[0]
    flanks = below | (frequencies_hz >= band_hz[1] * FLANK_FACTORS[1])
    fit = high_passed_power_law if high_passed and below.any() else power_law
    psd_db = 10 * np.log10(psd)
    trend_db = fit(frequencies_hz, psd_db, flanks)
    trend = 10 ** (trend_db / 10)
    window = _hann_window(smoothing_hz, frequencies_hz[1] - frequencies_hz[0])
    shrinkage = np.sqrt(window @ convolve1d(window, _BIN_CORRELATION, mode="constant"))
    error = convolve1d(spectrum.relative_error[shown], window) * shrinkage
    return Curves(
        frequencies_hz,
        psd,
        trend,
        convolve1d(psd_db - trend_db, window),
        -10 * np.log10(np.maximum(1 - _STANDARD_ERRORS * error, 10 ** (-_MOST_REQUIRED_DB / 10))),
        convolve1d(psd - trend, window),
    )


def _hann_window(width_hz: float, step_hz: float) -> Floats:
    half = max(round(width_hz / step_hz / 2), 1)
    window = np.hanning(2 * half + 1)[1:-1]
    return window / window.sum()


def local_peaks(curves: Curves, min_prominence_db: float) -> list[Peak]:
    reach = round(_DIP_REACH_HZ / (curves.frequencies_hz[1] - curves.frequencies_hz[0]))
    indices, found = find_peaks(curves.excess_db, prominence=1e-9, width=0, wlen=2 * reach + 1)
    peaks = []
    for number, index in enumerate(indices):
        height_db = float(curves.excess_db[index])
        prominence_db = min(float(found["prominences"][number]), height_db)
        required_db = max(min_prominence_db, float(curves.chance_db[index]))
        left, right = found["left_ips"][number], found["right_ips"][number]
        frequency_hz = _summit_hz(curves, index, range(math.floor(left) + 1, math.ceil(right)))
        clear = prominence_db >= required_db
        peaks.append(Peak(frequency_hz, height_db, prominence_db, required_db, clear))
    return peaks


def _summit_hz(curves: Curves, index: int, upper_half: range) -> float:
    """The nearest maximum of the power added to the trend, within a peak's upper half.

    A ratio finds peaks of any size, but dividing by a falling trend moves each one upward.
    """
    added = curves.excess_uv2_hz
    step = 1 if added[index + 1] > added[index - 1] else -1
    while index + step in upper_half and added[index + step] > added[index]:
        index += step
    before, at, after = added[index - 1 : index + 2]
    bend = before - 2 * at + after
    shift = np.clip((before - after) / (2 * bend), -0.5, 0.5) if bend < 0 else 0.0
    step_hz = curves.frequencies_hz[1] - curves.frequencies_hz[0]
    return round(float(curves.frequencies_hz[index] + shift * step_hz), 2)


def best_peak(peaks: list[Peak], range_hz: tuple[float, float]) -> Peak | None:
    """The highest clear peak from the range's start to below its end; else the most prominent."""
    inside = [peak for peak in peaks if range_hz[0] <= peak.frequency_hz < range_hz[1]]
    if clear := [peak for peak in inside if peak.clear]:
        return max(clear, key=lambda peak: peak.height_db)
    return max(inside, key=lambda peak: peak.prominence_db, default=None)


def separated(
    slow: Peak | None, fast: Peak | None, min_separation_hz: float
) -> tuple[Peak | None, Peak | None]:
    """Two clear peaks that are too close are one rhythm: the lower stops being clear."""
    if not (slow and fast and slow.clear and fast.clear):
        return slow, fast
    if round(fast.frequency_hz - slow.frequency_hz, 2) >= min_separation_hz:
        return slow, fast
    if slow.height_db > fast.height_db:
        return slow, replace(fast, clear=False)
    return replace(slow, clear=False), fast
