"""The two thresholds, and the basis that their factors multiply."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sleeplake.core.arrays import Floats
from sleeplake.detectors.compiled import fast_kernel
from sleeplake.detectors.context import Context
from sleeplake.detectors.spisop.nightly import nightly_value
from sleeplake.detectors.spisop.spindles.band import SpindleBand
from sleeplake.detectors.spisop.spindles.parameters import SpindleParameters


@dataclass(frozen=True)
class Thresholds:
    """Named as in the `results` table. An absolute threshold has no basis."""

    threshold_uv: float
    threshold_basis_uv: float | None
    criterion_uv: float
    criterion_basis_uv: float | None


def basis_sums(band: SpindleBand, params: SpindleParameters) -> Floats:
    """Sums from which the basis follows. Those of several channels add up to the pool's."""
    on_envelope = params.threshold_signal == "envelope"
    return np.array(_sums(band.hilbert_envelope if on_envelope else band.trace.samples))


@fast_kernel
def _sums(samples: Floats) -> tuple[float, float, float, float, float]:
    total = squares = positives = positive_total = 0.0
    for i in range(len(samples)):
        value = np.float64(samples[i])
        total += value
        squares += value * value
        positives += 1.0 if value > 0 else 0.0
        positive_total += value if value > 0 else 0.0
    return float(len(samples)), total, squares, positives, positive_total


def basis_uv(channels: Sequence[Floats], params: SpindleParameters) -> float:
    """The basis, from each channel's `basis_sums`. NaN if nothing was analysed."""
    analysed = [sums for sums in channels if sums[0] > 1]
    if not analysed:
        return math.nan
    if params.threshold_scope == "pooled":
        analysed = [np.sum(analysed, axis=0)]
    return float(np.mean([_statistic(sums, params.threshold_statistic) for sums in analysed]))


def _statistic(sums: Floats, name: str) -> float:
    count, total, squares, positives, positive_total = sums.tolist()
    if name == "mean":
        return positive_total / max(positives, 1)
    return math.sqrt(max(squares - total * total / count, 0) / (count - 1))


def thresholds(basis: float, context: Context, params: SpindleParameters) -> Thresholds:
    def level(absolute: float | str | None, factor: float | str) -> tuple[float, float | None]:
        if absolute is None:
            return nightly_value(factor, context) * basis, basis
        return nightly_value(absolute, context), None

    return Thresholds(
        *level(params.threshold_uv, params.threshold_factor),
        *level(params.criterion_uv or params.threshold_uv, params.criterion_factor),
    )
