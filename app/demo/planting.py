"""What happens in a simulated night: its stages, and when and how large its events are.

Nothing here depends on the sampling rate or the channels. The order of the random draws is part of
what a seed gives, so changing it changes every night.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sleeplake.core.arrays import Floats, Ints
from sleeplake.core.intervals import Intervals
from sleeplake.core.stages import Hypnogram

EPOCH_S = 30.0
_CYCLE_MIN = 93
_SHORTEST_CYCLE_MIN = 40

_SO_PER_MIN = {"N2": 4.5, "N3": 20.0}
_AROUSALS_PER_MIN = {"N1": 0.4, "N2": 0.15, "N3": 0.04, "R": 0.2}
_ARTIFACTS_PER_MIN = {"W": 0.5, "N1": 0.1, "N2": 0.05, "N3": 0.02, "R": 0.05}
_SPINDLE_PAUSE_S = 0.7
_COUPLING_CONCENTRATION = 5.0
_TRAVEL_S_PER_ROW = 0.04

# A wave's phase at its start, trough, upward zero crossing, crest and end. The crest is 0 = 2π.
_LANDMARK_PHASES = np.pi * np.array([0.5, 1.0, 1.5, 2.0, 2.5])


@dataclass(frozen=True)
class Sleeper:
    """Amplitudes are peak to peak, where the event is largest. Densities are per minute of N2."""

    fast_hz: float = 13.3
    fast_per_min: float = 6.0
    fast_uv: float = 36.0
    fast_phase_rad: float = -0.4
    """The slow oscillation's phase at a coupled fast spindle: just before the crest, which is 0."""
    slow_hz: float = 10.8
    slow_per_min: float = 2.5
    slow_uv: float = 36.0
    slow_phase_rad: float = 2.2
    """Likewise for slow spindles: on the way down to the trough, which is π."""
    coupled_share: float = 0.4
    """The share of spindles that is timed by a slow oscillation."""
    so_uv: float = 170.0
    alpha_hz: float = 9.8
    background_db: float = 0.0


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


@dataclass(frozen=True)
class PlantedEvents:
    arousals: Intervals
    movements: Intervals
    waves: SlowWaves
    fast: Spindles
    slow: Spindles


def draw_hypnogram(rng: np.random.Generator, epochs: int) -> Hypnogram:
    """Cycles in which N3 gives way to REM sleep. A short night has short cycles, up to three."""
    minutes = epochs * EPOCH_S / 60
    cycles = max(1, round(minutes / _CYCLE_MIN), min(3, int(minutes / _SHORTEST_CYCLE_MIN)))
    bouts = [("W", 0.035 * cycles)]
    for lateness in np.linspace(0, 1, cycles):
        bouts += _cycle(lateness)
    bouts.append(("W", 0.015 * cycles))

    stages, shares = zip(*bouts, strict=True)
    ends = np.cumsum(np.array(shares) * rng.uniform(0.85, 1.15, len(shares)))
    lengths = np.diff(np.round(ends / ends[-1] * epochs).astype(int), prepend=0)
    return Hypnogram.regular(_with_awakenings(rng, np.repeat(stages, lengths).tolist()), EPOCH_S)


def _cycle(lateness: float) -> list[tuple[str, float]]:
    """Stages and their shares of a cycle, from the night's first (0) to its last (1)."""
    deep = 0.06 + 0.34 * (1 - lateness) ** 1.5
    rem = 0.15 + 0.15 * lateness
    light = 0.93 - deep - rem
    return [
        ("N1", 0.05),
        ("N2", 0.55 * light),
        ("N3", deep),
        ("N2", 0.45 * light),
        ("R", rem),
        ("W", 0.02),
    ]


def _with_awakenings(rng: np.random.Generator, stages: list[str]) -> list[str]:
    """About once an hour of N2, an epoch of wake and one of N1."""
    for epoch in np.flatnonzero(rng.random(len(stages)) < EPOCH_S / 3600):
        if stages[epoch : epoch + 3] == ["N2"] * 3:
            stages[epoch : epoch + 2] = ["W", "N1"]
    return stages


def plant_events(
    rng: np.random.Generator, hypnogram: Hypnogram, sleeper: Sleeper, *, artifacts: bool
) -> PlantedEvents:
    """Slow waves and spindles keep to calm N2 and N3. Fast spindles favour N2, and slow ones N3."""
    arousals = _episodes(rng, hypnogram, _AROUSALS_PER_MIN, (3, 12)) if artifacts else Intervals()
    movements = _episodes(rng, hypnogram, _ARTIFACTS_PER_MIN, (2, 7)) if artifacts else Intervals()
    calm = hypnogram.spans(["N2", "N3"]) - (arousals | movements).padded(1, 1)
    waves = _plant_slow_waves(rng, hypnogram, calm, sleeper)
    fast = _plant_spindles(
        rng,
        hypnogram,
        calm,
        waves,
        per_min={"N2": sleeper.fast_per_min, "N3": 0.7 * sleeper.fast_per_min},
        frequency_hz=sleeper.fast_hz,
        amplitude_uv=sleeper.fast_uv,
        phase_rad=sleeper.fast_phase_rad,
        coupled_share=sleeper.coupled_share,
    )
    slow = _plant_spindles(
        rng,
        hypnogram,
        calm,
        waves,
        per_min={"N2": sleeper.slow_per_min, "N3": 1.6 * sleeper.slow_per_min},
        frequency_hz=sleeper.slow_hz,
        amplitude_uv=sleeper.slow_uv,
        phase_rad=sleeper.slow_phase_rad,
        coupled_share=sleeper.coupled_share,
    )
    return PlantedEvents(arousals, movements, waves, fast, slow)


def _plant_slow_waves(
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


def _plant_spindles(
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


def _arrivals(
    rng: np.random.Generator, hypnogram: Hypnogram, per_min: Mapping[str, float]
) -> Floats:
    """A Poisson process whose rate depends on the stage."""
    rates = np.array([per_min.get(stage, 0.0) for stage in hypnogram.stages.tolist()])
    onsets = np.repeat(hypnogram.onsets_s, rng.poisson(rates * hypnogram.epoch_s / 60))
    return np.sort(onsets + rng.uniform(0, hypnogram.epoch_s, len(onsets)))


def _fitting(starts_s: Floats, ends_s: Floats, allowed: Intervals) -> Ints:
    """In time order, the spans that lie in `allowed` and clear of the one kept before."""
    inside = ~(~allowed).overlaps(starts_s, ends_s)
    kept, free_from = [], -np.inf
    for index in np.argsort(starts_s).tolist():
        if inside[index] and starts_s[index] >= free_from:
            kept.append(index)
            free_from = ends_s[index]
    return np.array(kept, dtype=int)
