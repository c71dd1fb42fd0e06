"""Notice a wrong unit, which puts a channel out by a factor of a thousand or more."""

import math

import numpy as np

from sleeplake.core.signal import Signal
from sleeplake.ingest.channels.windows import deviations, spread_windows

_PLAUSIBLE_UV = 0.2, 1000.0
_SHORTEST_S = 0.5
_TYPICAL_UV = 20.0
_UNITS_UV = {"nV": 1e-3, "uV": 1.0, "mV": 1e3, "V": 1e6}


def implausible_amplitude_uv(signal: Signal) -> float | None:
    """The typical standard deviation, if nine tenths of the usable time is too small or too large.

    A channel that is good for a part of the night has the right unit, whatever the rest is like.
    """
    spans = signal.usable.lasting(_SHORTEST_S)
    spread = deviations(spread_windows(signal, spans, window_s=4.0, most=200))
    if not len(spread):
        return None
    low, typical, high = np.quantile(np.nan_to_num(spread, nan=1e38, posinf=1e38), [0.1, 0.5, 0.9])
    return float(typical) if high < _PLAUSIBLE_UV[0] or low > _PLAUSIBLE_UV[1] else None


def likely_unit(amplitude_uv: float, taken_unit_uv: float) -> str:
    """The unit under which these samples would look most like EEG."""
    stored = max(amplitude_uv / taken_unit_uv, 1e-30)
    return min(_UNITS_UV, key=lambda unit: abs(math.log(stored * _UNITS_UV[unit] / _TYPICAL_UV)))
