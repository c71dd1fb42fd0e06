"""What goes wrong in real nights, done to a few of the simulated ones."""

from collections.abc import Callable

import numpy as np

from sleeplake.core.arrays import Floats
from sleeplake.demo.simulation import SimulatedNight

_Random = np.random.Generator


def _stretches(night: SimulatedNight, rng: _Random, count: int, duration_s: float) -> list[slice]:
    """Samples from random times in N2 and N3."""
    asleep = np.flatnonzero(np.isin(night.stages, ["N2", "N3"]))
    onsets_s = 30 * (rng.permutation(asleep)[:count] + rng.uniform(size=min(count, len(asleep))))
    return [slice(int(t * night.rate_hz), int((t + duration_s) * night.rate_hz)) for t in onsets_s]


def _pops(night: SimulatedNight, rng: _Random) -> None:
    """C3's electrode jumps three times, twice into the limit of the file's range."""
    for part, size_uv in zip(_stretches(night, rng, 3, 20), (4000, -2500, 600), strict=False):
        samples = night.samples["C3"][part]
        samples += size_uv * np.exp(-np.arange(len(samples)) / night.rate_hz / 2)


def _muscle_and_sweat(night: SimulatedNight, rng: _Random) -> None:
    for part in _stretches(night, rng, 6, 20):
        for channel in night.samples.values():
            channel[part] += np.diff(rng.normal(0, 15, len(channel[part]) + 1))
    for part in _stretches(night, rng, 3, 45):
        samples = night.samples["F3"][part]
        wave = np.sin(2 * np.pi * 0.15 * np.arange(len(samples)) / night.rate_hz)
        samples += 250 * wave * np.hanning(len(samples))


def _dropouts(night: SimulatedNight, rng: _Random) -> None:
    """The recorder loses its link eight times, and repeats its last sample."""
    for part in _stretches(night, rng, 8, 4):
        for channel in night.samples.values():
            channel[part] = channel[part][:1]


def _heartbeat(night: SimulatedNight, rng: _Random) -> None:
    samples = night.samples["F3"]
    beats_s = np.cumsum(rng.normal(0.95, 0.02, round(len(samples) / night.rate_hz * 1.1)))
    pulses = np.bincount((beats_s * night.rate_hz).astype(int), minlength=len(samples))
    samples += np.convolve(pulses[: len(samples)], [-6, 14, 30, -16, -6], "same")


def _loose_electrode(night: SimulatedNight, rng: _Random) -> None:
    """F3 holds mostly noise after the first quarter of the night."""
    samples: Floats = night.samples["F3"][len(night.samples["F3"]) // 4 :]
    samples += rng.normal(0, 25, len(samples))


FAULTS: dict[str, Callable[[SimulatedNight, _Random], None]] = {
    "s02_night1": _pops,
    "s05_night1": _muscle_and_sweat,
    "s07_night2": _dropouts,
    "s10_night2": _heartbeat,
    "s11_night2": _loose_electrode,
}
"""By recording. Each changes the night's samples in place."""
