"""A believable sequence of stages."""

import numpy as np

from sleeplake.core.stages import Hypnogram

EPOCH_S = 30.0
_CYCLE_MIN = 93
_SHORTEST_CYCLE_MIN = 40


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
