"""Measure spindles, and each of their peaks and troughs."""

import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sleeplake.core.arrays import Floats, Ints
from sleeplake.detectors.compiled import kernel
from sleeplake.detectors.spisop.runs import highest, lowest, positions_in, spread
from sleeplake.detectors.spisop.spindles.band import SpindleBand
from sleeplake.detectors.spisop.spindles.candidates import Candidates


@dataclass(frozen=True)
class Extrema:
    """The positions of all spindles' counted peaks, and those of their troughs."""

    peaks: Ints
    troughs: Ints

    @classmethod
    def of(cls, spindles: Candidates, band: SpindleBand) -> "Extrema":
        half_wave = math.ceil(band.trace.rate_hz / (2 * band.high_hz) - 1e-9)
        arguments = (band.trace.samples, spindles.starts, spindles.stops, half_wave)
        return cls(crests(*arguments, 1.0), crests(*arguments, -1.0))


def spindle_table(spindles: Candidates, extrema: Extrema, band: SpindleBand) -> pa.Table:
    trace, starts, stops = band.trace, spindles.starts, spindles.stops
    peaks, troughs = highest(trace.samples, starts, stops), lowest(trace.samples, starts, stops)
    peak_uv, trough_uv = (trace.samples[at].astype(np.float64) for at in (peaks, troughs))
    envelope_tops = highest(band.envelope, starts, stops)
    n_peaks, n_troughs = (
        np.searchsorted(at, stops) - np.searchsorted(at, starts)
        for at in (extrema.peaks, extrema.troughs)
    )
    duration_s = (stops - starts) / trace.rate_hz
    rms_uv, sd_uv = spread(trace.samples, starts, stops)
    slope, offset, r2 = chirps(band, starts, stops)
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
            "envelope_max_uv": band.envelope[envelope_tops].astype(np.float64),
            "envelope_max_s": trace.times_s(envelope_tops),
            "n_peaks": n_peaks,
            "n_troughs": n_troughs,
            "n_merges": spindles.merges,
            "chirp_hz_per_s": slope,
            "chirp_offset_hz": offset,
            "chirp_r2": r2,
            "block": trace.block_at(starts),
        }
    )


def extrema_table(spindles: Candidates, extrema: Extrema, band: SpindleBand) -> pa.Table:
    positions = np.append(extrema.peaks, extrema.troughs)
    order = np.argsort(positions, kind="stable")
    positions, is_trough = positions[order], order >= len(extrema.peaks)
    around = frequency_after(band, positions - 1) + frequency_after(band, positions)
    return pa.table(
        {
            "event_id": np.searchsorted(spindles.starts, positions, "right") - 1,
            "kind": pa.array(["peak", "trough"]).take(is_trough.astype(np.int8)),
            "time_s": band.trace.times_s(positions),
            "potential_uv": band.trace.samples[positions],
            "frequency_hz": around / 2,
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
        first = count
        for i in range(starts[run] + 1, stops[run] - 1):
            value = sign * samples[i]
            if value > 0 and value > sign * samples[i - 1] and value >= sign * samples[i + 1]:
                found[count] = i
                count += 1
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
        for i in range(max(tallest - distance, 0), min(tallest + distance + 1, len(found))):
            if abs(found[i] - found[tallest]) <= distance:
                fate[i] = goes
        fate[tallest] = stays
    count = 0
    for i in range(len(found)):
        if fate[i] == stays:
            found[count] = found[i]
            count += 1
    return count


def frequency_after(band: SpindleBand, positions: Ints) -> Floats:
    """The instantaneous frequency from each position to the next sample."""
    real, imaginary = band.trace.samples, band.quadrature
    x0, y0, x1, y1 = (
        real[positions],
        imaginary[positions],
        real[positions + 1],
        imaginary[positions + 1],
    )
    turn = np.arctan2(x0 * y1 - y0 * x1, x0 * x1 + y0 * y1)
    return turn.astype(np.float64) * (band.trace.rate_hz / (2 * np.pi))


def chirps(band: SpindleBand, starts: Ints, stops: Ints) -> tuple[Floats, Floats, Floats]:
    """Slope, intercept and R² of a least-squares line through each run's frequency."""
    counts = stops - starts - 1
    positions, _ = positions_in(starts, stops - 1)
    run = np.repeat(np.arange(len(starts)), counts)
    hz = frequency_after(band, positions)
    # SpiSOP puts the first value two samples after time 0, and its intercept is kept comparable.
    middle_s = (counts + 3) / 2 / band.trace.rate_hz
    from_middle_s = (positions - starts[run] + 2) / band.trace.rate_hz - middle_s[run]

    def total(values: Floats) -> Floats:
        return np.bincount(run, values, len(starts))

    with np.errstate(invalid="ignore", divide="ignore"):
        mean_hz, covariation = total(hz) / counts, total(from_middle_s * hz)
        slope = covariation / total(from_middle_s**2)
        r2 = slope * covariation / total((hz - mean_hz[run]) ** 2)
    return slope, mean_hz - slope * middle_s, r2
