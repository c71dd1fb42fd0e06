"""A test in each bin, with control of the false discovery rate."""

import math
import warnings
from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
import polars as pl
from scipy import stats

from sleeplake.core.arrays import Bools, Floats
from sleeplake.queries.stats import checks
from sleeplake.queries.stats.two_samples import Missing, two_samples

Test = Literal["t", "rank"]
Correction = Literal["benjamini_hochberg", "benjamini_yekutieli"]

_LARGEST_EXACT_SAMPLE = 25


def bin_tests(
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
    test: Test = "t",
    correction: Correction = "benjamini_hochberg",
) -> pl.DataFrame:
    """Test each bin, two-sided, holding the expected share of false findings to `alpha`.

    Parameters
    ----------
    frame, value, by, bins, levels, paired, unit, missing
        As for `global_bounds`.
    test
        "t" is Welch's or the paired t test. "rank" is the rank-sum or signed-rank test.
    correction
        "benjamini_hochberg", or "benjamini_yekutieli", which holds under any dependence.

    Returns
    -------
    A row for each bin: the columns of `global_bounds` up to `difference`, then `statistic` (t, or
    the second sample's U, or the smaller rank sum), `p_value`, the adjusted `q_value` and
    `significant`.
    """
    checks.check_alpha(alpha)
    checks.check_choice("test", test, get_args(Test))
    checks.check_choice("correction", correction, get_args(Correction))
    samples = two_samples(
        frame, value, by=by, bins=bins, levels=levels, unit=unit, paired=paired, missing=missing
    )
    first, second = samples.first[:, samples.tested], samples.second[:, samples.tested]
    statistics, p_values = _test_bins(first, second, test, paired)
    method = "bh" if correction == "benjamini_hochberg" else "by"
    q_values = stats.false_discovery_control(p_values, method=method)
    return samples.result(
        statistic=statistics, p_value=p_values, q_value=q_values, significant=q_values <= alpha
    ).fill_nan(None)


def _test_bins(first: Floats, second: Floats, test: Test, paired: bool) -> tuple[Floats, Floats]:
    """Bins alike in sample sizes and ties go to SciPy together, which is many times faster."""
    samples: list[Floats]
    if paired:
        samples = [second - first]
        ranked, varied = np.abs(samples[0]), np.nan_to_num(samples[0]).any(axis=0)
    else:
        samples = [second, first]
        ranked = np.vstack(samples)
        varied = np.nanmax(ranked, axis=0) > np.nanmin(ranked, axis=0)
    tied = _has_ties(ranked) | (paired & (ranked == 0).any(axis=0))
    kinds = np.column_stack([tied, *(np.isfinite(sample).sum(axis=0) for sample in samples)])
    # Sorting moves the missing values to the end, and none of the tests minds the order.
    samples = [np.sort(sample, axis=0) for sample in samples]

    statistics, p_values = np.full(len(kinds), np.nan), np.ones(len(kinds))
    for kind in np.unique(kinds[varied], axis=0):
        alike = varied & (kinds == kind).all(axis=1)
        known = [sample[:size, alike] for sample, size in zip(samples, kind[1:], strict=True)]
        exact = not kind[0] and kind[1:].max() <= _LARGEST_EXACT_SAMPLE
        statistics[alike], p_values[alike] = _test(known, test, exact)
        if test == "rank":
            p_values[alike] = np.maximum(p_values[alike], _least_p(known))
    return statistics, p_values


def _test(samples: list[Floats], test: Test, exact: bool) -> tuple[Floats, Floats]:
    method = "exact" if exact else "asymptotic"
    with warnings.catch_warnings():
        # One side of a histogram's bin is often all zeros, which SciPy takes for lost precision.
        warnings.filterwarnings("ignore", "Precision loss", RuntimeWarning)
        match test, samples:
            case "t", [changes]:
                result = stats.ttest_1samp(changes, 0)
            case "t", _:
                result = stats.ttest_ind(*samples, equal_var=False)
            case _, [changes]:
                result = stats.wilcoxon(changes, correction=True, method=method)
            case _:
                result = stats.mannwhitneyu(*samples, method=method)
    return result.statistic, result.pvalue


def _least_p(samples: list[Floats]) -> Floats | float:
    """That of the most extreme ranking. With ties the approximation can fall below it."""
    if len(samples) == 1:
        return np.minimum(2 * 0.5 ** np.count_nonzero(samples[0], axis=0), 1)
    return 2 / math.comb(len(samples[0]) + len(samples[1]), len(samples[0]))


def _has_ties(values: Floats) -> Bools:
    return np.asarray((np.diff(np.sort(values, axis=0), axis=0) == 0).any(axis=0))
