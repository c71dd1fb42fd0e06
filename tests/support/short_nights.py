"""Ten minutes of sleep with spindles planted in it."""

import numpy as np

from support.bursts import power_law_noise, with_bursts

STAGES = ["W"] * 2 + ["N1"] + ["N2"] * 9 + ["N3"] * 5 + ["R"] * 3
DURATION_S = 30 * len(STAGES)
SPINDLES_S = np.arange(100, 500, 12.5)


def sleep_eeg(seed=0):
    """µV at 100 Hz."""
    return with_bursts(power_law_noise(DURATION_S, exponent=1.3, seed=seed), SPINDLES_S, peak_uv=30)
