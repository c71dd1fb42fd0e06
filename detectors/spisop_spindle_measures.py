"""Measure SpiSOP's spindles: their size, their peaks and troughs, and their frequency within."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa

from sleeplake.core.arrays import Floats, Ints
from sleeplake.detectors.dsp.compiled import fast_kernel, kernel
from sleeplake.detectors.dsp.trace import Trace, highest, lowest, positions_in, spread

# Reaching this many periods of the band's low edge, the FIR Hilbert transformer is exact to 1e-4
# from a tenth of that edge upward. Spindles are few, so it costs far less than a block's FFT.
_PERIODS = 16
_BETA = 9.0


@dataclass(frozen=True)
class SpindleWaves:
    """Spindles, and the counted peaks and troughs within them, as positions in a trace."""

    trace: Trace
    starts: Ints
    stops: Ints
    peaks: Ints
    troughs: Ints
    frequencies: Frequencies


def spindle_waves(
    trace: Trace, starts: Ints, stops: Ints, low_hz: float, high_hz: float
) -> SpindleWaves:
    half_wave = math.ceil(trace.rate_hz / (2 * high_hz) - 1e-9)
    peaks = crests(trace.samples, starts, stops, half_wave, 1.0)
    troughs = crests(trace.samples, starts, stops, half_wave, -1.0)
    frequencies = Frequencies.of(trace, starts, stops, low_hz)
    return SpindleWaves(trace, starts, stops, peaks, troughs, frequencies)


def spindle_table(waves: SpindleWaves, envelope: Floats, merges: Ints) -> pa.Table:
    trace, starts, stops = waves.trace, waves.starts, waves.stops
    peaks, troughs = highest(trace.samples, starts, stops), lowest(trace.samples, starts, stops)
    peak_uv, trough_uv = (trace.samples[at].astype(np.float64) for at in (peaks, troughs))
    envelope_tops = highest(envelope, starts, stops)
    n_peaks, n_troughs = (
        np.searchsorted(at, stops) - np.searchsorted(at, starts)
        for at in (waves.peaks, waves.troughs)
    )
    duration_s = (stops - starts) / trace.rate_hz
    rms_uv, sd_uv = spread(trace.samples, starts, stops)
    slope, offset, r2 = waves.frequencies.chirps()
    return pa.table(
        {
            "onset_s": trace.times_s(starts),
            "duration_s": duration_s,
            "trough_s": trace.times_s(troughs),
            "peak_s": trace.times_s(peaks),
            "frequency_hz": (n_peaks + n_troughs) / (2 * duration_s),
            "amplitude_uv": peak_uv - trough_uv,
            "rms_uv": rms_uv,
            "sd_uv": sd_uv,
            "trough_uv": trough_uv,
            "peak_uv": peak_uv,
            "envelope_max_uv": envelope[envelope_tops].astype(np.float64),
            "envelope_max_s": trace.times_s(envelope_tops),
            "n_peaks": n_peaks,
            "n_troughs": n_troughs,
            "n_merges": merges,
            "chirp_hz_per_s": slope,
            "chirp_offset_hz": offset,
            "chirp_r2": r2,
            "block": trace.block_at(starts),
        }
    )


def extrema_table(waves: SpindleWaves) -> pa.Table:
    positions = np.append(waves.peaks, waves.troughs)
    order = np.argsort(positions, kind="stable")
    positions, is_trough = positions[order], order >= len(waves.peaks)
    return pa.table(
        {
            "event_id": np.searchsorted(waves.starts, positions, "right") - 1,
            "kind": pa.array(["peak", "trough"]).take(is_trough.astype(np.int8)),
            "time_s": waves.trace.times_s(positions),
            "potential_uv": waves.trace.samples[positions],
            "frequency_hz": waves.frequencies.at(positions),
        }
    )


@kernel
def crests(samples: Floats, starts: Ints, stops: Ints, distance: int, sign: float) -> Ints:
    """Positive local maxima of `sign × samples` inside each run, more than `distance` apart.

    Of two that are closer, the taller stays.
    """
    found = np.empty((stops - starts).sum() // 2 + 1, np.int64)
    count = 0
    for run in range(len(starts)):
        first, crowded = count, False
        for i in range(starts[run] + 1, stops[run] - 1):
            value = sign * samples[i]
            if value > 0 and value > sign * samples[i - 1] and value >= sign * samples[i + 1]:
                crowded |= count > first and i - found[count - 1] <= distance
                found[count] = i
                count += 1
        if crowded:
            count = first + _thin(samples, found[first:count], distance, sign)
    return found[:count]


@kernel
def _thin(samples: Floats, found: Ints, distance: int, sign: float) -> int:
    """Move the crests that stay to the front of `found`, and count them."""
    undecided, stays, goes = 0, 1, 2
    fate = np.zeros(len(found), np.int8)
    while True:
        tallest, height = -1, 0.0
        for i in range(len(found)):
            if fate[i] == undecided and sign * samples[found[i]] > height:
                tallest, height = i, sign * samples[found[i]]
        if tallest < 0:
            break
        for i in range(len(found)):
            if abs(found[i] - found[tallest]) <= distance:
                fate[i] = goes
        fate[tallest] = stays
    count = 0
    for i in range(len(found)):
        if fate[i] == stays:
            found[count] = found[i]
            count += 1
    return count


@dataclass(frozen=True)
class Frequencies:
    """The frequency from each sample of each run to its next one."""

    hz: Floats
    positions: Ints
    counts: Ints
    rate_hz: float

    @classmethod
    def of(cls, trace: Trace, starts: Ints, stops: Ints, low_hz: float) -> Frequencies:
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
