"""Measure spindles, and each of their peaks and troughs."""

import math

import numpy as np
import pyarrow as pa

from sleeplake.detectors.spisop.runs import highest, lowest, spread
from sleeplake.detectors.spisop.spindles.band import SpindleBand
from sleeplake.detectors.spisop.spindles.candidates import Candidates
from sleeplake.detectors.spisop.spindles.extrema import crests
from sleeplake.detectors.spisop.spindles.frequency import Frequencies


class Measures:
    def __init__(self, spindles: Candidates, band: SpindleBand) -> None:
        trace, starts, stops = band.trace, spindles.starts, spindles.stops
        half_wave = math.ceil(trace.rate_hz / (2 * band.high_hz) - 1e-9)
        self._spindles, self._band = spindles, band
        self._peaks = crests(trace.samples, starts, stops, half_wave, 1.0)
        self._troughs = crests(trace.samples, starts, stops, half_wave, -1.0)
        self._frequencies = Frequencies.of(trace, starts, stops, band.low_hz)

    def spindle_table(self) -> pa.Table:
        trace, envelope = self._band.trace, self._band.envelope
        starts, stops = self._spindles.starts, self._spindles.stops
        peaks, troughs = highest(trace.samples, starts, stops), lowest(trace.samples, starts, stops)
        peak_uv, trough_uv = (trace.samples[at].astype(np.float64) for at in (peaks, troughs))
        envelope_tops = highest(envelope, starts, stops)
        n_peaks, n_troughs = (
            np.searchsorted(at, stops) - np.searchsorted(at, starts)
            for at in (self._peaks, self._troughs)
        )
        duration_s = (stops - starts) / trace.rate_hz
        rms_uv, sd_uv = spread(trace.samples, starts, stops)
        slope, offset, r2 = self._frequencies.chirps()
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
                "n_merges": self._spindles.merges,
                "chirp_hz_per_s": slope,
                "chirp_offset_hz": offset,
                "chirp_r2": r2,
                "block": trace.block_at(starts),
            }
        )

    def extrema_table(self) -> pa.Table:
        positions = np.append(self._peaks, self._troughs)
        order = np.argsort(positions, kind="stable")
        positions, is_trough = positions[order], order >= len(self._peaks)
        return pa.table(
            {
                "event_id": np.searchsorted(self._spindles.starts, positions, "right") - 1,
                "kind": pa.array(["peak", "trough"]).take(is_trough.astype(np.int8)),
                "time_s": self._band.trace.times_s(positions),
                "potential_uv": self._band.trace.samples[positions],
                "frequency_hz": self._frequencies.at(positions),
            }
        )
