"""Waves between downward zero crossings, and their measures."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sleeplake.core.arrays import Bools, Floats, Ints, true_runs
from sleeplake.detectors.spisop.path.trace import Trace
from sleeplake.detectors.spisop.runs import highest, lowest, positions_in, spread


@dataclass(frozen=True)
class Waves:
    """Positions in a trace. A wave's last sample is the first of the next negative half-wave."""

    trace: Trace
    starts: Ints
    troughs: Ints
    peaks: Ints
    stops: Ints

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def trough_uv(self) -> Floats:
        return self.trace.samples[self.troughs].astype(np.float64)

    @property
    def peak_uv(self) -> Floats:
        return self.trace.samples[self.peaks].astype(np.float64)

    @property
    def amplitude_uv(self) -> Floats:
        return self.peak_uv - self.trough_uv

    def where(self, kept: Bools) -> "Waves":
        positions = (self.starts, self.troughs, self.peaks, self.stops)
        return Waves(self.trace, *(at[kept] for at in positions))


def find_waves(trace: Trace, shortest: int, longest: int) -> Waves:
    """The waves of these lengths whose half-waves keep one longest wave from the block's ends."""
    falls, rises = true_runs(trace.samples < 0)
    falls = falls[trace.clear_of_edges(falls, rises, longest - 1, longest)]
    starts, stops = falls[:-1], falls[1:] + 1
    # The margins make any pair across a seam too long.
    kept = (stops - starts >= shortest) & (stops - starts <= longest)
    starts, stops = starts[kept], stops[kept]
    peaks = highest(trace.samples, starts, stops)
    return Waves(trace, starts, lowest(trace.samples, starts, peaks), peaks, stops)


def wave_table(waves: Waves) -> pa.Table:
    trace, rate_hz = waves.trace, waves.trace.rate_hz
    duration_s = (waves.stops - waves.starts) / rate_hz
    crossings = _nearest_zero(trace.samples, waves.troughs, waves.peaks)
    # A trough on the first sample has no step before it but the one across zero.
    fall_starts = np.minimum(waves.starts, waves.troughs - 1)
    falls, fall_uv = _steepest(trace.samples, fall_starts, waves.troughs, -1)
    rises, rise_uv = _steepest(trace.samples, waves.troughs, waves.peaks, 1)
    return pa.table(
        {
            "onset_s": trace.times_s(waves.starts),
            "duration_s": duration_s,
            "trough_s": trace.times_s(waves.troughs),
            "peak_s": trace.times_s(waves.peaks),
            "trough_uv": waves.trough_uv,
            "peak_uv": waves.peak_uv,
            "amplitude_uv": waves.amplitude_uv,
            "sd_uv": spread(trace.samples, waves.starts, waves.stops)[1],
            "frequency_hz": 1 / duration_s,
            "trough_to_peak_frequency_hz": rate_hz / (2 * (waves.peaks - waves.troughs)),
            "zero_crossing_s": trace.times_s(crossings),
            "down_slope_uv_per_s": waves.trough_uv * rate_hz / (waves.troughs - waves.starts + 1),
            "up_slope_uv_per_s": -waves.trough_uv * rate_hz / (crossings - waves.troughs),
            "steepest_fall_uv_per_s": fall_uv * rate_hz,
            "steepest_fall_s": trace.times_s(falls),
            "steepest_rise_uv_per_s": rise_uv * rate_hz,
            "steepest_rise_s": trace.times_s(rises),
            "block": trace.block_at(waves.starts),
        }
    )


def _nearest_zero(samples: Floats, troughs: Ints, peaks: Ints) -> Ints:
    """The sample nearest zero after each trough, up to its peak."""
    positions, firsts = positions_in(troughs + 1, peaks + 1)
    return positions[lowest(np.abs(samples[positions]), firsts, firsts + peaks - troughs)]


def _steepest(samples: Floats, firsts: Ints, lasts: Ints, sign: int) -> tuple[Ints, Floats]:
    """Where the largest step in this direction starts between two positions, and its size."""
    positions, starts = positions_in(firsts, lasts)
    steps = samples[positions + 1] - samples[positions]
    steepest = highest(sign * steps, starts, starts + lasts - firsts)
    return positions[steepest], steps[steepest].astype(np.float64)
