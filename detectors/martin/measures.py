"""What is measured on each spindle, all of it on the band-passed signal."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import rfft

from sleeplake.core.arrays import Floats
from sleeplake.core.signal import Piece

DOMINANT_RANGE_HZ = (11.0, 16.0)
_PADDED_S = 5.0
_COLUMNS = (
    "trough_s",
    "peak_s",
    "trough_uv",
    "peak_uv",
    "rms_uv",
    "sd_uv",
    "frequency_hz",
    "amplitude_uv",
    "dominant_frequency_hz",
)


def measure_spindles(
    spindles: Sequence[Piece], range_hz: tuple[float, float] = DOMINANT_RANGE_HZ
) -> dict[str, Floats]:
    """Columns of the `spindles` table. NaN where a spindle is too short to tell."""
    rows = np.full((len(spindles), len(_COLUMNS)), np.nan)
    for row, spindle in zip(rows, spindles, strict=True):
        if len(spindle.samples) > 1:
            row[:] = (*_levels(spindle), *_waves(spindle), _dominant_hz(spindle, range_hz))
    return dict(zip(_COLUMNS, rows.T, strict=True))


def _levels(spindle: Piece) -> tuple[float, ...]:
    """The times and values of the trough and the peak, the RMS and the standard deviation."""
    samples, count = spindle.samples, len(spindle.samples)
    trough, peak = int(samples.argmin()), int(samples.argmax())
    energy = float(samples @ samples)
    variance = max(energy - float(samples.sum()) ** 2 / count, 0.0) / (count - 1)
    return (
        spindle.onset_s + trough / spindle.rate_hz,
        spindle.onset_s + peak / spindle.rate_hz,
        samples[trough],
        samples[peak],
        (energy / count) ** 0.5,
        variance**0.5,
    )


def _waves(spindle: Piece) -> tuple[float, float]:
    """The rate of local maxima, and the largest step between neighbouring extrema."""
    samples = spindle.samples
    rising = samples[1:] > samples[:-1]
    turns = (rising[:-1] != rising[1:]).nonzero()[0]
    maxima, extrema = turns[rising[turns]], samples[turns + 1]
    periods = len(maxima) - 1
    return (
        spindle.rate_hz * periods / (maxima[-1] - maxima[0]) if periods > 0 else np.nan,
        np.abs(extrema[1:] - extrema[:-1]).max() if len(extrema) > 1 else np.nan,
    )


def _dominant_hz(spindle: Piece, range_hz: tuple[float, float]) -> float:
    length = max(round(_PADDED_S * spindle.rate_hz), len(spindle.samples))
    step_hz = spindle.rate_hz / length
    first, last = int(np.ceil(range_hz[0] / step_hz - 1e-6)), int(range_hz[1] / step_hz + 1e-6)
    magnitudes = np.abs(rfft(spindle.samples, length)[first : last + 1])
    return (first + int(magnitudes.argmax())) * spindle.rate_hz / length
