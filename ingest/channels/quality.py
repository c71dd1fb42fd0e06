"""A channel's usable time, amplitude, mains noise and polarity, from a sample of its windows."""

import numpy as np

from sleeplake.core.arrays import Floats
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Signal
from sleeplake.ingest.channels.faults import CheckedSignal
from sleeplake.ingest.channels.polarity import polarity_score
from sleeplake.ingest.channels.windows import deviations, spread_windows

_WINDOW_S = 4.0
_WINDOWS = 200
_MAINS_HZ = (50.0, 60.0)
_LINE_HALF_WIDTH_HZ = 1.0
_FLANK_HZ = 4.0
# A smaller excess, as a share of the background, comes about by chance.
_STANDS_OUT = 0.5


def measure_quality(signal: Signal, nrem: Intervals | None = None) -> dict[str, float | None]:
    """Columns of the `channels` table. Polarity is judged within `nrem` (N2 and N3), if any."""
    lost_s = signal.faults.seconds() if isinstance(signal, CheckedSignal) else {}
    windows = spread_windows(signal, signal.usable, _WINDOW_S, _WINDOWS)
    mains_hz, mains_rms_uv = _mains(windows, signal.rate_hz)
    return {
        "usable_s": signal.usable.total_s,
        **{f"{cause}_s": lost_s.get(cause) for cause in ("flat", "clipped", "non_finite")},
        "rms_uv": float(np.median(deviations(windows))) if len(windows) else None,
        "mains_hz": mains_hz,
        "mains_rms_uv": mains_rms_uv,
        "polarity_score": polarity_score(signal, signal.usable & (nrem or signal.usable)),
    }


def _mains(windows: Floats, rate_hz: float) -> tuple[float | None, float | None]:
    """The stronger mains line and its RMS above the spectrum beside it, in the median window."""
    width = windows.shape[1]
    visible = [line_hz for line_hz in _MAINS_HZ if line_hz + 2 * _LINE_HALF_WIDTH_HZ < rate_hz / 2]
    if not visible or not len(windows) or width < 2 * rate_hz:
        return None, None
    taper = np.hanning(width).astype(np.float32)
    power = np.abs(np.fft.rfft(windows * taper)) ** 2 * (2 / (width * np.sum(taper**2)))
    frequencies_hz = np.fft.rfftfreq(width, 1 / rate_hz)
    excess = {}
    for line_hz in visible:
        distance_hz = np.abs(frequencies_hz - line_hz)
        on_line = distance_hz <= _LINE_HALF_WIDTH_HZ
        beside = power[:, ~on_line & (distance_hz <= _FLANK_HZ)].mean(axis=1) * on_line.sum()
        above = float(np.median(power[:, on_line].sum(axis=1) - beside))
        excess[line_hz] = above if above > _STANDS_OUT * np.median(beside) else 0.0
    line_hz = max(excess, key=excess.__getitem__)
    return (line_hz, excess[line_hz] ** 0.5) if excess[line_hz] > 0 else (None, 0.0)
