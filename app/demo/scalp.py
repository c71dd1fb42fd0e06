"""Where on the head each rhythm is strong."""

import re
from dataclasses import dataclass

import numpy as np

# Rows of the 10-20 system, in steps from the central one towards the back of the head.
_ROWS = {"FP": -2, "AF": -1.5, "F": -1, "FC": -0.5, "CP": 0.5, "P": 1, "PO": 1.5, "O": 2}


@dataclass(frozen=True)
class Site:
    """An electrode's row, and the gain of each rhythm there."""

    row: float
    so: float
    slow: float
    fast: float
    alpha: float


def locate(channel: str) -> Site:
    """The site of a label such as F3 or Pz-M1. Any other label is taken as central."""
    match = re.search(r"\b(FP|AF|FC|CP|PO|F|P|O)(\d|Z)", channel.upper())
    row = _ROWS[match[1]] if match else 0.0

    def gain(*front_to_back: float) -> float:
        return float(np.interp(row, range(-2, 3), front_to_back))

    return Site(
        row,
        so=gain(0.95, 1.0, 0.85, 0.65, 0.45),
        slow=gain(0.9, 1.0, 0.6, 0.35, 0.2),
        fast=gain(0.45, 0.65, 1.0, 1.0, 0.55),
        alpha=gain(0.35, 0.45, 0.6, 0.85, 1.0),
    )
