"""Simulated people: the traits that stay the same from night to night."""

from dataclasses import dataclass

import numpy as np

_AGE_RANGE = (22, 70)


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
class Subject:
    name: str
    group: str
    age: int
    sex: str
    sleeper: Sleeper


def recruit(rng: np.random.Generator, count: int) -> list[Subject]:
    """Pairs of a control and a patient, of one sex and about one age."""
    ages = np.linspace(*_AGE_RANGE, (count + 1) // 2)
    subjects = []
    for index in range(count):
        pair, member = divmod(index, 2)
        group, sex = ("control", "patient")[member], "FM"[pair % 2]
        age = round(ages[pair] + rng.uniform(-2, 2))
        sleeper = _draw_traits(rng, group, age, sex)
        subjects.append(Subject(f"s{index + 1:02}", group, age, sex, sleeper))
    return subjects


def _draw_traits(rng: np.random.Generator, group: str, age: int, sex: str) -> Sleeper:
    """Patients have fewer and smaller fast spindles, and differ in nothing else.

    Spindles thin out and slow waves flatten with age. Women have more spindles.
    """
    typical = Sleeper()
    decades = (age - 45) / 10
    density = (1 - 0.06 * decades) * (1.08 if sex == "F" else 0.92)
    fewer, smaller = (0.55, 0.75) if group == "patient" else (1.0, 1.0)
    return Sleeper(
        fast_hz=typical.fast_hz + rng.uniform(-0.35, 0.35),
        fast_per_min=typical.fast_per_min * density * fewer * rng.lognormal(0, 0.04),
        fast_uv=typical.fast_uv * smaller * rng.lognormal(0, 0.04),
        fast_phase_rad=typical.fast_phase_rad + rng.normal(0, 0.2),
        slow_hz=typical.slow_hz + rng.uniform(-0.5, 0.4),
        slow_per_min=typical.slow_per_min * density * rng.lognormal(0, 0.25),
        slow_uv=typical.slow_uv * rng.lognormal(0, 0.08),
        slow_phase_rad=typical.slow_phase_rad + rng.normal(0, 0.2),
        so_uv=typical.so_uv * (1 - 0.08 * decades) * rng.lognormal(0, 0.05),
        alpha_hz=typical.alpha_hz + rng.uniform(-0.8, 0.8),
        background_db=rng.normal(0, 0.5),
    )
