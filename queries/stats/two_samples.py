"""From a long frame to two matrices, with a row for each subject and a column for each bin."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import polars as pl
import polars.selectors as cs

from sleeplake.core.arrays import Bools, Floats
from sleeplake.core.errors import ParameterError
from sleeplake.core.text import some_of
from sleeplake.queries.stats import checks

Missing = Literal["refuse", "skip_bins", "use_available"]

# Bins that are equal to this many decimals are the same bin, however they were computed.
_BIN_DECIMALS = 9
_MOST_GAPS_PER_CELL = 3
_ROUNDING_ERROR = 1e-13


@dataclass(frozen=True)
class TwoSamples:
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
        first, second = mean_of_known(self.first), mean_of_known(self.second)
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


def two_samples(
    frame: checks.Frame,
    value: str,
    *,
    by: str,
    bins: checks.Columns,
    levels: Sequence[object] | None,
    unit: str,
    paired: bool,
    missing: Missing,
) -> TwoSamples:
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
    samples = TwoSamples(grid, pair, first, second, paired, incomplete & (missing == "skip_bins"))
    if not samples.tested.any():
        raise ParameterError(
            f'Nothing can be tested: no bin has "{value}" for two or more of "{unit}" on both '
            'sides. With missing="skip_bins", a bin must also be complete.'
        )
    return samples


def mean_of_known(values: Floats) -> Floats:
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
