"""Slow-oscillation phase: 0 at the positive crest, π/2 where the wave falls through zero."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy.signal import ellip, ellipord, freqz_sos

from sleeplake.core.arrays import Floats
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.core.stages import STAGES, Hypnogram
from sleeplake.detectors.compiled import lean_kernel
from sleeplake.detectors.dynamo.conditioning import analytic_blocks

CELLS = 200
_DESIGN_RATE_HZ = 100.0
_TRANSITION_HZ = 0.1
_RIPPLE_DB = 1.0
_ATTENUATION_DB = 60.0
# The sharp filter rings: its slowest pole decays in 100 s.
_RINGING_S = 600.0


@dataclass(frozen=True)
class SoPhase:
    """The phase as a signal. From one sample to the next it turns evenly, the shorter way round."""

    signal: Signal

    def at(self, times_s: Floats) -> Floats:
        """At times in rising order."""
        phases = np.full(len(times_s), np.nan)
        for piece in self.signal.pieces:
            own = slice(*np.searchsorted(times_s, [piece.onset_s, piece.end_s]))
            positions = (times_s[own] - piece.onset_s) * piece.rate_hz
            before = np.minimum(positions.astype(np.int64), len(piece.samples) - 1)
            start = piece.samples[before].astype(np.float64)
            end = piece.samples[np.minimum(before + 1, len(piece.samples) - 1)]
            phases[own] = _wrapped(start + (positions - before) * _wrapped(end - start))
        return phases

    def time_in_cells(self, coverage: Intervals, hypnogram: Hypnogram) -> pa.Table:
        """How long each stage's part of `coverage` spends in each 200th of the cycle."""
        stages, durations_s = [], []
        for stage in STAGES:
            spans = coverage & hypnogram.spans([stage], skip_flagged=False)
            steps = np.zeros(CELLS)
            for piece in self.signal.cut(spans):
                _spread_steps(piece.samples, steps)
            if steps.any():
                stages.append(stage)
                durations_s.append(steps * spans.total_s / steps.sum())
        edges = np.linspace(-np.pi, np.pi, CELLS + 1)
        return pa.table(
            {
                "stage": pa.array(np.repeat(stages, CELLS).tolist(), pa.string()),
                "low_rad": np.tile(edges[:-1], len(stages)),
                "high_rad": np.tile(edges[1:], len(stages)),
                "duration_s": np.ravel(durations_s),
            }
        )


def find_so_phase(slow: Sequence[Piece], band_hz: tuple[float, float]) -> SoPhase:
    """The angle of the analytic signal, after an elliptic band-pass forwards and backwards."""
    sections = band_pass(band_hz)

    def response(frequencies_hz: Floats) -> Floats:
        return np.abs(freqz_sos(sections, frequencies_hz, fs=_DESIGN_RATE_HZ)[1]) ** 2

    def phases(piece: Piece) -> Piece:
        blocks = analytic_blocks(piece, response, _RINGING_S)
        return Piece(np.concatenate(list(map(np.angle, blocks))), piece.rate_hz, piece.onset_s)

    return SoPhase(Signal("phase", [phases(piece) for piece in slow if len(piece.samples)]))


def band_pass(band_hz: tuple[float, float]) -> Floats:
    stops_hz = band_hz[0] - _TRANSITION_HZ, band_hz[1] + _TRANSITION_HZ
    order, edges_hz = ellipord(band_hz, stops_hz, _RIPPLE_DB, _ATTENUATION_DB, fs=_DESIGN_RATE_HZ)
    return ellip(
        order, _RIPPLE_DB, _ATTENUATION_DB, edges_hz, "bandpass", fs=_DESIGN_RATE_HZ, output="sos"
    )


def _wrapped(angles: Floats) -> Floats:
    return (angles + np.pi) % (2 * np.pi) - np.pi


@lean_kernel
def _spread_steps(phases: Floats, steps: Floats) -> None:
    """Share each step between samples among the cells that it passes through."""
    cells = len(steps)
    for index in range(len(phases) - 1):
        # Counted in cells and a whole turn up, so that a step backwards stays positive.
        start = (phases[index] / (2 * np.pi) + 1.5) * cells
        turn = (phases[index + 1] - phases[index]) / (2 * np.pi)
        turn = (turn - np.rint(turn)) * cells
        low = min(start, start + turn)
        high = low + max(abs(turn), 1e-6)
        share, cell = 1 / (high - low), int(low) % cells
        for edge in range(int(low), int(high) + 1):
            steps[cell] += share * (min(high, edge + 1) - max(low, edge))
            cell = cell + 1 if cell + 1 < cells else 0
