"""Whether a channel's slow waves point the way they do at the scalp, against a mastoid."""

import numpy as np

from sleeplake.core.arrays import Floats
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Signal
from sleeplake.ingest.channels.windows import spread_windows

_WINDOW_S = 8.0
_FEWEST_WINDOWS, _MOST_WINDOWS = 5, 200
_SHAPE_HZ = 0.5, 8.0
_SLOW_HZ = 0.5, 2.0
_SIGMA_HZ = 12.0, 16.0
# Each band is rebuilt with this many points to a window, whatever the sampling rate.
_POINTS = 256
_MIDDLE = slice(_POINTS // 8, -_POINTS // 8)


def polarity_score(signal: Signal, spans: Intervals) -> float | None:
    """The mean of two votes of +1 or -1 in each window. Flipping the signal flips the score.

    One asks whether troughs reach further than peaks, the other whether fast spindle activity is
    stronger on the positive half of the slow wave (Mölle et al. 2002).
    """
    if signal.rate_hz <= 2 * _SIGMA_HZ[1]:
        return None
    windows = spread_windows(signal, spans.lasting(_WINDOW_S), _WINDOW_S, _MOST_WINDOWS)
    if len(windows) < _FEWEST_WINDOWS:
        return None
    width = windows.shape[1]
    spectra = np.fft.rfft(windows * _edge_taper(width))[:, :_POINTS].astype(np.complex128)
    frequencies_hz = np.fft.rfftfreq(width, 1 / signal.rate_hz)[:_POINTS]

    def analytic(low_hz: float, high_hz: float) -> np.ndarray:
        inside = (frequencies_hz >= low_hz) & (frequencies_hz <= high_hz)
        return np.fft.ifft(spectra * inside, _POINTS)[:, _MIDDLE]

    shape = _centred(analytic(*_SHAPE_HZ).real)
    sigma = _centred(np.abs(analytic(*_SIGMA_HZ)))
    deep_troughs = -(shape * shape * shape).sum(axis=1)
    sigma_on_peaks = (analytic(*_SLOW_HZ).real * sigma).sum(axis=1)
    return float(np.sign([deep_troughs, sigma_on_peaks]).mean())


def _edge_taper(width: int) -> Floats:
    """1 over the middle three quarters, falling to 0 at both ends."""
    rise = np.minimum(8 * np.minimum(np.arange(width), np.arange(width)[::-1]) / width, 1)
    return (np.sin(rise * np.pi / 2) ** 2).astype(np.float32)


def _centred(rows: Floats) -> Floats:
    return rows - rows.mean(axis=1, keepdims=True)
