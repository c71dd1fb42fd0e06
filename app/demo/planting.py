"""When events happen, and how large they are. Nothing here depends on rate or channels."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sleeplake.core.arrays import Floats, Ints
from sleeplake.core.intervals import Intervals
from sleeplake.core.stages import Hypnogram
from sleeplake.demo.sleepers import Sleeper

_SO_PER_MIN = {"N2": 4.5, "N3": 20.0}
_AROUSALS_PER_MIN = {"N1": 0.4, "N2": 0.15, "N3": 0.04, "R": 0.2}
_ARTIFACTS_PER_MIN = {"W": 0.5, "N1": 0.1, "N2": 0.05, "N3": 0.02, "R": 0.05}
_SPINDLE_PAUSE_S = 0.7
_COUPLING_CONCENTRATION = 5.0
_TRAVEL_S_PER_ROW = 0.04

# A wave's phase at its start, trough, upward zero crossing, crest and end. The crest is 0 = 2π.
_LANDMARK_PHASES = np.pi * np.array([0.5, 1.0, 1.5, 2.0, 2.5])


@dataclass(frozen=True)
class SlowWaves:
    """Times are those at the central row. A short, deep trough comes before a long, low crest."""

    onset_s: Floats
    negative_s: Floats
    positive_s: Floats
    amplitude_uv: Floats
    travel_s: Floats
    """The delay from each row of electrodes to the one behind it."""

    @property
    def landmarks_s(self) -> Floats:
        """For each wave: start, trough, upward zero crossing, crest and end."""
        down, up = self.negative_s, self.positive_s
        offsets = [np.zeros_like(down), down / 2, down, down + up / 2, down + up]
        return self.onset_s[:, None] + np.column_stack(offsets)


@dataclass(frozen=True)
class Spindles:
    """The deepest trough is the centre. `so_phase_rad` is NaN unless a slow wave set the time."""

    center_s: Floats
    duration_s: Floats
    frequency_hz: Floats
    amplitude_uv: Floats
    so_phase_rad: Floats
    travel_s: Floats


def plant_arousals(rng: np.random.Generator, hypnogram: Hypnogram) -> Intervals:
    return _episodes(rng, hypnogram, _AROUSALS_PER_MIN, (3, 12))


def plant_artifacts(rng: np.random.Generator, hypnogram: Hypnogram) -> Intervals:
    return _episodes(rng, hypnogram, _ARTIFACTS_PER_MIN, (2, 7))


def plant_slow_waves(
    rng: np.random.Generator, hypnogram: Hypnogram, calm: Intervals, sleeper: Sleeper
) -> SlowWaves:
    """Most travel from the front of the head to the back. They shrink as the night goes on."""
    onsets = _arrivals(rng, hypnogram, _SO_PER_MIN)
    durations = rng.uniform(1.0, 1.5, len(onsets))
    kept = _fitting(onsets - 0.2, onsets + durations + 0.2, calm)
    onsets, durations = onsets[kept], durations[kept]
    count = len(onsets)
    negative = durations * rng.uniform(0.36, 0.44, count)
    pressure = 1.1 - 0.25 * onsets / hypnogram.ends_s[-1]
    return SlowWaves(
        onset_s=onsets,
        negative_s=negative,
        positive_s=durations - negative,
        amplitude_uv=sleeper.so_uv * pressure * rng.lognormal(0, 0.2, count),
        travel_s=_TRAVEL_S_PER_ROW * rng.normal(1, 0.7, count),
    )


def plant_spindles(
    rng: np.random.Generator,
    hypnogram: Hypnogram,
    calm: Intervals,
    waves: SlowWaves,
    *,
    per_min: Mapping[str, float],
    frequency_hz: float,
    amplitude_uv: float,
    phase_rad: float,
    coupled_share: float,
) -> Spindles:
    """Some at random times, and some near a preferred phase of a slow wave."""
    free = _arrivals(rng, hypnogram, {s: n * (1 - coupled_share) for s, n in per_min.items()})
    stages = hypnogram.stage_at(waves.onset_s).tolist()
    chances = [coupled_share * per_min[stage] / _SO_PER_MIN[stage] for stage in stages]
    carriers = np.flatnonzero(rng.random(len(chances)) < chances)
    phases = rng.vonmises(phase_rad, _COUPLING_CONCENTRATION, len(carriers))
    coupled = [
        np.interp((phase - np.pi / 2) % (2 * np.pi) + np.pi / 2, _LANDMARK_PHASES, landmarks)
        for phase, landmarks in zip(phases, waves.landmarks_s[carriers], strict=True)
    ]

    centers = np.append(coupled, free)
    durations = 0.9 + rng.gamma(3, 0.15, len(centers)).clip(max=1.5)
    reach = (durations + _SPINDLE_PAUSE_S) / 2
    kept = _fitting(centers - reach, centers + reach, calm)
    return Spindles(
        center_s=centers[kept],
        duration_s=durations[kept],
        frequency_hz=rng.normal(frequency_hz, 0.25, len(kept)),
        amplitude_uv=amplitude_uv * rng.lognormal(0, 0.2, len(kept)),
        so_phase_rad=np.append(phases, np.full(len(free), np.nan))[kept],
        travel_s=np.append(waves.travel_s[carriers], np.zeros(len(free)))[kept],
    )


def _arrivals(
    rng: np.random.Generator, hypnogram: Hypnogram, per_min: Mapping[str, float]
) -> Floats:
    """A Poisson process whose rate depends on the stage."""
    rates = np.array([per_min.get(stage, 0.0) for stage in hypnogram.stages.tolist()])
    onsets = np.repeat(hypnogram.onsets_s, rng.poisson(rates * hypnogram.epoch_s / 60))
    return np.sort(onsets + rng.uniform(0, hypnogram.epoch_s, len(onsets)))


def _episodes(
    rng: np.random.Generator,
    hypnogram: Hypnogram,
    per_min: Mapping[str, float],
    duration_s: tuple[float, float],
) -> Intervals:
    onsets = _arrivals(rng, hypnogram, per_min)
    ends = onsets + rng.uniform(*duration_s, len(onsets))
    inside = ends < hypnogram.ends_s[-1] - 1
    return Intervals(onsets[inside].round(2), ends[inside].round(2))


def _fitting(starts_s: Floats, ends_s: Floats, allowed: Intervals) -> Ints:
    """In time order, the spans that lie in `allowed` and clear of the one kept before."""
    inside = ~(~allowed).overlaps(starts_s, ends_s)
    kept, free_from = [], -np.inf
    for index in np.argsort(starts_s).tolist():
        if inside[index] and starts_s[index] >= free_from:
            kept.append(index)
            free_from = ends_s[index]
    return np.array(kept, dtype=int)
