"""The instantaneous frequency within spindles."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sleeplake.core.arrays import Floats, Ints
from sleeplake.detectors.compiled import fast_kernel
from sleeplake.detectors.spisop.path.trace import Trace
from sleeplake.detectors.spisop.runs import positions_in

# Reaching this many periods of the band's low edge, the FIR Hilbert transformer is exact to 1e-4
# from a tenth of that edge upward. Spindles are few, so it costs far less than a block's FFT.
_PERIODS = 16
_BETA = 9.0


@dataclass(frozen=True)
class Frequencies:
    """The frequency from each sample of each run to its next one."""

    hz: Floats
    positions: Ints
    counts: Ints
    rate_hz: float

    @classmethod
    def of(cls, trace: Trace, starts: Ints, stops: Ints, low_hz: float) -> "Frequencies":
        positions, firsts = positions_in(starts, stops)
        x, y = trace.samples[positions], quadrature_in(trace, starts, stops, low_hz)
        turns = np.arctan2(x[:-1] * y[1:] - y[:-1] * x[1:], x[:-1] * x[1:] + y[:-1] * y[1:])
        within = np.ones(len(turns), bool)
        within[firsts[1:] - 1] = False
        hz = turns[within].astype(np.float64) * (trace.rate_hz / (2 * np.pi))
        return cls(hz, positions[:-1][within], stops - starts - 1, trace.rate_hz)

    def at(self, positions: Ints) -> Floats:
        """The frequency at samples that are neither first nor last in their run."""
        after = np.searchsorted(self.positions, positions)
        return (self.hz[after - 1] + self.hz[after]) / 2

    def chirps(self) -> tuple[Floats, Floats, Floats]:
        """Slope, intercept and R² of a least-squares line through each run's values."""
        slope, middle_hz, r2 = _fit_lines(self.hz, self.counts)
        # SpiSOP puts the first value two samples after time 0; the intercept is kept comparable.
        return slope * self.rate_hz, middle_hz - slope * (self.counts + 3) / 2, r2


def quadrature_in(trace: Trace, starts: Ints, stops: Ints, low_hz: float) -> Floats:
    """The Hilbert transform of the trace's blocks, at the samples of these runs only."""
    taps = _hilbert_taps(math.ceil(_PERIODS * trace.rate_hz / low_hz))
    blocks = trace.block_at(starts)
    limits = trace.bounds[blocks], trace.bounds[blocks + 1]
    return _correlate_runs(trace.samples, starts, stops, *limits, taps)


@lru_cache(maxsize=64)
def _hilbert_taps(reach: int) -> Floats:
    lags = np.arange(-reach, reach + 1)
    ideal = np.divide(-2 / np.pi, lags, out=np.zeros(len(lags)), where=lags % 2 == 1)
    return (ideal * np.kaiser(len(lags), _BETA)).astype(np.float32)


@fast_kernel
def _correlate_runs(
    samples: Floats, starts: Ints, stops: Ints, lows: Ints, highs: Ints, taps: Floats
) -> Floats:
    """Samples outside a run's block, `[low, high)`, count as zero."""
    out = np.empty((stops - starts).sum(), np.float32)
    reach, count = len(taps) // 2, 0
    for run in range(len(starts)):
        for at in range(starts[run], stops[run]):
            first, stop = max(at - reach, lows[run]), min(at + reach + 1, highs[run])
            part, weights = samples[first:stop], taps[first - at + reach :]
            total = np.float32(0)
            for i in range(len(part)):
                total += part[i] * weights[i]
            out[count] = total
            count += 1
    return out


@fast_kernel
def _fit_lines(values: Floats, counts: Ints) -> Floats:
    """Rows: each run's slope per sample, its mean, and R². NaN for fewer than two values."""
    fits = np.full((3, len(counts)), np.nan)
    first = 0
    for run in range(len(counts)):
        part = values[first : first + counts[run]]
        first += counts[run]
        if len(part) < 2:
            continue
        mean, middle = part.sum() / len(part), (len(part) - 1) / 2
        xx = xy = yy = 0.0
        for i in range(len(part)):
            xx += (i - middle) * (i - middle)
            xy += (i - middle) * (part[i] - mean)
            yy += (part[i] - mean) * (part[i] - mean)
        fits[0, run], fits[1, run], fits[2, run] = xy / xx, mean, xy * xy / (xx * yy)
    return fits
