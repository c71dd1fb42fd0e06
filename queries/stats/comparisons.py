"""Compare two groups or conditions bin by bin, with control of the errors over all bins."""

import itertools
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import polars as pl
import polars.selectors as cs
from scipy import stats

from sleeplake.core.arrays import Bools, Floats
from sleeplake.core.errors import ParameterError
from sleeplake.core.text import some_of
from sleeplake.queries.stats import checks

# From a long frame to two matrices, with a row for each subject and a column for each bin.

Missing = Literal["refuse", "skip_bins", "use_available"]

# Bins that are equal to this many decimals are the same bin, however they were computed.
_BIN_DECIMALS = 9
_MOST_GAPS_PER_CELL = 3
_ROUNDING_ERROR = 1e-13


@dataclass(frozen=True)
class _TwoSamples:
    """NaN is a missing value. Paired samples have the same subjects, and the same gaps."""

    bins: pl.DataFrame
    levels: tuple[object, object]
    first: Floats
    second: Floats
    paired: bool
    skipped: Bools

    @property
    def tested(self) -> Bools:
        return ~self.skipped & (_count(self.first) >= 2) & (_count(self.second) >= 2)

    def result(self, **of_tested_bins: Floats | Bools) -> pl.DataFrame:
        """A row for each bin: both means, then these columns, NULL where it was not tested."""
        first, second = _mean_of_known(self.first), _mean_of_known(self.second)
        described = pl.DataFrame(
            {
                "first": [self.levels[0]] * len(first),
                "second": [self.levels[1]] * len(first),
                "n_first": _count(self.first),
                "n_second": _count(self.second),
                "mean_first": first,
                "mean_second": second,
                "difference": second - first,
            },
            nan_to_null=True,
        )
        places = np.flatnonzero(self.tested)
        tests = [
            pl.Series(name, values).clear(len(first)).scatter(places, values)
            for name, values in of_tested_bins.items()
        ]
        return pl.DataFrame([*self.bins, *described, *tests])


def _two_samples(
    frame: checks.Frame,
    value: str,
    *,
    by: str,
    bins: checks.Columns,
    levels: Sequence[object] | None,
    unit: str,
    paired: bool,
    missing: Missing,
) -> _TwoSamples:
    """Average each unit's nights, after checking that nothing else would be averaged."""
    checks.check_choice("missing", missing, get_args(Missing))
    bins = checks.as_list(bins)
    named = [value, by, unit, *bins]
    if len(set(named)) < len(named):
        raise ParameterError(f"value, by, unit and bins must be different columns, not {named}.")
    rows = checks.with_columns(frame, named)
    pair = _two_levels(rows, by, levels)
    rows = rows.filter((pl.col(by) == pair[0]) | (pl.col(by) == pair[1]))
    rows = rows.with_columns(
        checks.numbers(rows, value), (cs.by_name(bins) & cs.float()).round(_BIN_DECIMALS)
    )
    night = [name for name in rows.columns if name in (unit, by, "recording_id")]
    checks.check_independent(rows, unit)
    checks.check_one_kind(rows.drop(by), bins, "bins")
    _check_one_row_each(rows, list(dict.fromkeys([*night, *bins])), value)
    _check_design(rows, by, unit, paired, missing)

    grid = rows.select(bins).unique().sort(bins) if bins else pl.DataFrame()
    cells = rows.select(
        value=value,
        second=pl.col(by) == pair[1],
        unit=pl.col(unit).rank("dense") - 1,
        bin=pl.struct(bins).rank("dense") - 1 if bins else pl.lit(0),
        nights=pl.struct(night).n_unique().over(unit, by),
    )
    _check_same_bins(cells, rows.select(night).n_unique(), bins)
    first, second, incomplete = _matrices(cells, paired)
    if missing == "refuse" and incomplete.any():
        raise ParameterError(_missing_message(grid, incomplete, value))
    samples = _TwoSamples(grid, pair, first, second, paired, incomplete & (missing == "skip_bins"))
    if not samples.tested.any():
        raise ParameterError(
            f'Nothing can be tested: no bin has "{value}" for two or more of "{unit}" on both '
            'sides. With missing="skip_bins", a bin must also be complete.'
        )
    return samples


def _mean_of_known(values: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=0) / _count(values)


def _count(values: Floats) -> Floats:
    return np.isfinite(values).sum(axis=0)


def _two_levels(
    rows: pl.DataFrame, by: str, levels: Sequence[object] | None
) -> tuple[object, object]:
    if levels is None:
        checks.check_filled(rows, by)
    present = rows[by].drop_nulls().unique().sort().to_list()
    chosen = present if levels is None else list(levels)
    if len(chosen) != 2 or chosen[0] == chosen[1] or any(one not in present for one in chosen):
        found = some_of(rows[by].unique().sort())
        raise ParameterError(
            f'Two values of "{by}" are needed, and the frame has: {found}. '
            "Name two of them in `levels`."
        )
    return chosen[0], chosen[1]


def _check_one_row_each(rows: pl.DataFrame, key: list[str], value: str) -> None:
    repeated = rows.filter(pl.len().over(key) > 1)
    if repeated.is_empty():
        return
    example = repeated.join(repeated.head(1), on=key, how="semi", nulls_equal=True)
    differing = [c.name for c in example if c.name != value and c.n_unique() > 1]
    raise ParameterError(
        f"{len(example)} rows have {_describe(example.select(key))}"
        + (f"; they differ in {', '.join(differing[:4])}. " if differing else ". ")
        + "Filter to one, add what tells them apart to `bins`, or average them first. "
        "Nights are told apart by recording_id."
    )


def _check_design(rows: pl.DataFrame, by: str, unit: str, paired: bool, missing: Missing) -> None:
    in_both = pl.col(by).n_unique().over(unit) == 2
    if not paired and len(twice := rows.filter(in_both)):
        raise ParameterError(
            f'{unit} {some_of(twice[unit].unique().sort())}: on both sides of "{by}", '
            "so the samples are not independent. Use paired=True."
        )
    if paired and missing != "use_available" and len(once := rows.filter(~in_both)):
        raise ParameterError(
            f'{unit} {some_of(once[unit].unique().sort())}: on one side of "{by}" only. '
            'Use paired=False for separate groups, or missing="use_available" to keep only the '
            "whole pairs."
        )


def _check_same_bins(cells: pl.DataFrame, nights: int, bins: list[str]) -> None:
    """Nights with a grid each would fill the memory with gaps, and meet only by chance."""
    if cells["bin"].n_unique() * nights > (1 + _MOST_GAPS_PER_CELL) * len(cells):
        raise ParameterError(
            f"The nights have mostly different values of {', '.join(bins)}. Give them the same "
            "bins: for so_power_histogram, set low_power and high_power."
        )


def _matrices(cells: pl.DataFrame, paired: bool) -> tuple[Floats, Floats, Bools]:
    """Both samples, and the bins for which some nights have a value and others none."""
    side, unit, place = (cells[name].cast(int).to_numpy() for name in ("second", "unit", "bin"))
    shape = (2, unit.max() + 1, place.max() + 1)
    values = cells["value"].to_numpy()
    sums, counts, nights = np.zeros(shape), np.zeros(shape), np.zeros(shape[:2])
    np.add.at(sums, (side, unit, place), np.nan_to_num(values))
    np.add.at(counts, (side, unit, place), np.isfinite(values))
    nights[side, unit] = cells["nights"].to_numpy()
    incomplete = (counts < nights[..., None]).any(axis=(0, 1)) & counts.any(axis=(0, 1))
    means = _without_rounding_error(sums / np.where(counts > 0, counts, np.nan))
    present = nights > 0
    if paired:
        means[:, np.isnan(means).any(axis=0)] = np.nan
        present[:] = present.all(axis=0)
    return means[0, present[0]], means[1, present[1]], np.asarray(incomplete)


def _without_rounding_error(means: Floats) -> Floats:
    """Three nights of 0.1 must average to one night's 0.1, or a test finds the difference."""
    low, high = np.fmin.reduce(means, axis=(0, 1)), np.fmax.reduce(means, axis=(0, 1))
    constant = high - low <= _ROUNDING_ERROR * np.abs(high)
    return np.where(constant & np.isfinite(means), low, means)


def _missing_message(grid: pl.DataFrame, incomplete: Bools, value: str) -> str:
    where = ""
    if grid.width:
        first = _describe(grid.filter(incomplete))
        where = f" in {incomplete.sum()} of {len(incomplete)} bins, first at {first}"
    return (
        f'Some nights have no "{value}"{where}. Use missing="skip_bins" to test only complete '
        'bins, or missing="use_available" to test each bin on the nights that have it.'
    )


def _describe(rows: pl.DataFrame) -> str:
    return ", ".join(f"{name} = {cell}" for name, cell in rows.row(0, named=True).items())


# Global acceptance bounds (Fujisawa et al. 2008, as used by Prerau et al. 2017).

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
    samples = _two_samples(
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
        pooled -= _mean_of_known(pooled)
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


# A test in each bin, with control of the false discovery rate.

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
    samples = _two_samples(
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
