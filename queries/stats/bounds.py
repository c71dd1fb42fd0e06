"""Global acceptance bounds (Fujisawa et al. 2008, as used by Prerau et al. 2017)."""

import itertools
import math
import warnings
from collections.abc import Sequence

import numpy as np
import polars as pl

from sleeplake.core.arrays import Bools, Floats
from sleeplake.core.errors import ParameterError
from sleeplake.queries.stats import checks
from sleeplake.queries.stats.two_samples import Missing, mean_of_known, two_samples

_CELLS_AT_ONCE = 2_000_000
# Relabellings that are mirror images must tie, whatever the order of their sums.
_TIE_TOLERANCE = 1e-9


def global_bounds(
    frame: checks.Frame,
    value: str,
    *,
    by: str,
    bins: checks.Columns = (),
    levels: Sequence[object] | None = None,
    paired: bool = False,
    unit: str = "subject",
    missing: Missing = "refuse",
    alpha: float = 0.05,
    permutations: int = 10_000,
    seed: int = 0,
) -> pl.DataFrame:
    """Find where two sets of spectra or histograms differ, holding the family-wise error rate.

    Parameters
    ----------
    frame
        A row for each night and bin, as the reports give, joined to `recordings` and `subjects`.
    value
        The column to compare.
    by, levels
        The column of groups or conditions, and its two values: by default, in sorted order.
    bins
        The columns that place a value, such as `frequency_hz`. All bins form one family.
    paired
        Whether every subject is on both sides.
    unit
        The column of independent samples. The nights of one unit are averaged.
    missing
        What to do with a bin that some nights lack: "refuse", "skip_bins" or "use_available".
    alpha
        The chance of any significant bin where there is no difference.
    permutations, seed
        How many random relabellings to draw. If there are no more than that, all are used.

    Returns
    -------
    A row for each bin: the levels `first` and `second`, `n_first`, `n_second`, `mean_first`,
    `mean_second`, `difference` (second minus first), `lower_bound`, `upper_bound`, the family-wise
    `p_value`, and `significant` where the difference lies outside the bounds.
    """
    checks.check_alpha(alpha)
    if permutations < 1 / alpha:
        raise ParameterError(f"permutations must be at least 1 / alpha, {math.ceil(1 / alpha)}.")
    samples = two_samples(
        frame, value, by=by, bins=bins, levels=levels, unit=unit, paired=paired, missing=missing
    )
    first, second = samples.first[:, samples.tested], samples.second[:, samples.tested]
    design = _Paired(first, second) if paired else _Unpaired(first, second)
    labels = design.relabellings(int(permutations), np.random.default_rng(seed))
    step = math.ceil(_CELLS_AT_ONCE / max(first.shape[1], labels.shape[1]))
    blocks = (labels[start : start + step] for start in range(0, len(labels), step))
    extremes = np.sort(np.concatenate([_scores(design, block).max(axis=1) for block in blocks]))

    observed = _scores(design, labels[:1])[0]
    p_values = (len(labels) - np.searchsorted(extremes, observed - _TIE_TOLERANCE)) / len(labels)
    critical = extremes[-1 - math.floor(alpha * len(extremes) + _TIE_TOLERANCE)] + _TIE_TOLERANCE
    bound = critical * design.differences(labels[:1])[1][0]
    if design.smallest_p > alpha:
        warnings.warn(
            f"With {len(first)} and {len(second)} samples no p-value can be below "
            f"{design.smallest_p:.3g}, so nothing can be significant at alpha = {alpha}.",
            stacklevel=2,
        )
    return samples.result(
        lower_bound=-bound, upper_bound=bound, p_value=p_values, significant=observed > critical
    )


class _Unpaired:
    """A relabelling marks the subjects of the second group."""

    def __init__(self, first: Floats, second: Floats) -> None:
        pooled = np.vstack([first, second])
        # Taking the minimum off first makes a constant bin exactly zero.
        pooled -= np.nanmin(pooled, axis=0)
        pooled -= mean_of_known(pooled)
        self._known = np.isfinite(pooled).astype(float)
        self._values = np.nan_to_num(pooled)
        self._sd = np.nanstd(pooled, axis=0, ddof=1)
        self._observed = np.arange(len(pooled)) >= len(first)
        self._ways = math.comb(len(pooled), len(second))
        self.smallest_p = (2 if len(first) == len(second) else 1) / self._ways

    def relabellings(self, most: int, rng: np.random.Generator) -> Bools:
        """The true labels, then the others."""
        if self._ways > most:
            drawn = rng.permuted(np.tile(self._observed, (most, 1)), axis=1)
            return np.vstack([self._observed, drawn])
        places = np.arange(len(self._observed))
        choices = itertools.combinations(places[::-1], int(self._observed.sum()))
        return (np.array(list(choices))[:, :, None] == places).any(axis=1)

    def differences(self, labels: Bools) -> tuple[Floats, Floats]:
        """For each relabelling and bin: the difference of means, and its SD under the null."""
        n_second = labels @ self._known
        n_first = self._known.sum(axis=0) - n_second
        enough = np.minimum(n_first, n_second) >= 2
        weight = enough * (1 / n_first.clip(1) + 1 / n_second.clip(1))
        return (labels @ self._values) * weight, self._sd * np.sqrt(weight)


class _Paired:
    """A relabelling marks the subjects whose two conditions are exchanged."""

    def __init__(self, first: Floats, second: Floats) -> None:
        change = second - first
        self._shares = np.nan_to_num(change) / np.isfinite(change).sum(axis=0)
        self._sd = np.sqrt((self._shares**2).sum(axis=0, keepdims=True))
        self.smallest_p = 2 * 0.5 ** len(change)

    def relabellings(self, most: int, rng: np.random.Generator) -> Bools:
        """The true labels, then the others."""
        count = len(self._shares)
        if 2**count > most:
            return np.vstack(
                [np.zeros(count, bool), rng.integers(2, size=(most, count), dtype=bool)]
            )
        return np.array(list(itertools.product([False, True], repeat=count)))

    def differences(self, labels: Bools) -> tuple[Floats, Floats]:
        """For each relabelling and bin: the mean difference, and its SD under the null."""
        return np.where(labels, -1.0, 1.0) @ self._shares, self._sd


def _scores(design: _Unpaired | _Paired, labels: Bools) -> Floats:
    """Differences in units of their SD, so that noisy bins do not set the bounds of quiet ones."""
    differences, sd = design.differences(labels)
    return np.abs(differences) / np.where(sd > 0, sd, np.inf)
