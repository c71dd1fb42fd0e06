"""Refuse frames and arguments that would give a wrong answer without a sign of it."""

from collections.abc import Iterable, Sequence

import polars as pl

from sleeplake.core.errors import ParameterError, suggest
from sleeplake.core.text import some_of

Frame = pl.DataFrame | pl.LazyFrame
Columns = str | Sequence[str]

# Rows that differ in one of these measure different things.
_KINDS = ("analysis", "channel", "band")
_JOIN_HINT = "Add it to the report with JOIN recordings USING (recording_id)."


def as_list(columns: Columns) -> list[str]:
    return [columns] if isinstance(columns, str) else list(columns)


def with_columns(frame: Frame, columns: Iterable[str]) -> pl.DataFrame:
    """The frame, collected, once it is known to have rows and these columns."""
    if not isinstance(frame, Frame):
        raise ParameterError(
            f"Expected a Polars frame, not {type(frame).__name__}. "
            "Convert it with polars.DataFrame(...)."
        )
    rows = frame.lazy().collect()
    for column in columns:
        if column not in rows.columns:
            hint = _JOIN_HINT if column == "subject" else suggest(column, rows.columns)
            raise ParameterError(f'The frame has no column "{column}". {hint}')
    if rows.is_empty():
        raise ParameterError("The frame has no rows. Check the filters that made it.")
    return rows


def numbers(frame: pl.DataFrame, column: str) -> pl.Series:
    """The column as floats, with NULL for NaN."""
    if not frame[column].dtype.is_numeric():
        raise ParameterError(f'"{column}" holds {frame[column].dtype}. Name a column of numbers.')
    values = frame[column].cast(pl.Float64).fill_nan(None)
    if values.is_infinite().any():
        raise ParameterError(
            f'"{column}" has infinite values, as the logarithm of 0 gives. Replace them with null.'
        )
    return values


def check_choice(name: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise ParameterError(f'{name} cannot be "{value}". {suggest(str(value), choices)}')


def check_alpha(alpha: float) -> None:
    if not 0 < alpha < 1:
        raise ParameterError(f"alpha must lie between 0 and 1, such as 0.05. It is {alpha}.")


def check_filled(frame: pl.DataFrame, column: str) -> None:
    if count := frame[column].null_count():
        raise ParameterError(f'"{column}" is null in {count} rows. Fill it, or filter them out.')


def check_one_kind(frame: pl.DataFrame, apart: Sequence[str], argument: str) -> None:
    """Refuse several analyses, channels or bands, unless the columns `apart` keep them apart."""
    for column in frame.columns:
        is_kind = column.rpartition("_")[2] in _KINDS and not frame[column].dtype.is_numeric()
        if is_kind and column not in apart and most_values(frame, column, within=apart) > 1:
            mixed = some_of(frame[column].unique().sort())
            raise ParameterError(
                f'The frame mixes several values of "{column}" ({mixed}). '
                f"Filter to one, add the column to `{argument}`, or average over it first."
            )


def check_independent(frame: pl.DataFrame, unit: str) -> None:
    """Among several subjects, none may count as more than one unit."""
    check_filled(frame, unit)
    if unit == "recording_id" and "subject" not in frame.columns:
        raise ParameterError(
            f'Without "subject", repeated nights cannot be told from independent ones. {_JOIN_HINT}'
        )
    owner = next((name for name in ("subject", "recording_id") if name in frame.columns), unit)
    if owner == unit or frame[owner].n_unique() == 1:
        return
    divided = frame.filter(pl.col(unit).n_unique().over(owner) > 1)
    if not divided.is_empty():
        raise ParameterError(
            f'{owner} {divided[owner][0]} has several values of "{unit}", which are not '
            'independent samples. Use unit="subject", which averages them.'
        )


def most_values(frame: pl.DataFrame, column: str, within: Sequence[str]) -> int:
    """The most distinct values that the column takes among rows alike in `within`."""
    distinct = pl.col(column).n_unique()
    return frame.select((distinct.over(within) if within else distinct).max()).item()
