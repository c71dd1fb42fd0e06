"""The 1/f trend of a spectrum, fitted beside a band so that peaks within it cannot bend it."""

import numpy as np

from sleeplake.core.arrays import Bools, Floats

# Amplifiers cut off below 0.1 to 0.5 Hz, and many spectra level off by themselves below 1 Hz.
_CORNERS_HZ = np.linspace(0, 1, 51)
_ORDERS = (1, 2, 4, 8)


def power_law(frequencies_hz: Floats, psd_db: Floats, flanks: Bools) -> Floats:
    """The least-squares line through the flanks, in decibels against log frequency.

    `psd_db` is one spectrum, or one in each column.
    """
    design = np.column_stack([np.ones(len(frequencies_hz)), np.log2(frequencies_hz)])
    return design @ np.linalg.lstsq(design[flanks], psd_db[flanks])[0]


def high_passed_power_law(frequencies_hz: Floats, psd_db: Floats, flanks: Bools) -> Floats:
    """A power law seen through whichever high-pass filter, or none, fits the flanks best.

    Against a plain line, the bend that such a filter makes would pass for a slow oscillation.
    """
    ratios = _CORNERS_HZ / frequencies_hz[:, None]
    responses_db = -10 * np.log10(1 + np.hstack([ratios ** (2 * order) for order in _ORDERS]))
    trends = power_law(frequencies_hz, psd_db[:, None] - responses_db, flanks) + responses_db
    return trends[:, np.square(psd_db[:, None] - trends)[flanks].sum(axis=0).argmin()]
