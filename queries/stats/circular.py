"""Means and tests of phases."""

import math

import polars as pl

from sleeplake.core.errors import ParameterError
from sleeplake.queries.stats import checks

# A shorter mean vector is rounding error, and points nowhere.
_SHORTEST_VECTOR = 1e-12
# A summary has all of these. Events have a stage too, but may be pooled over it.
_PARTS = ("stage", "cycle", "hour")


def circular_mean(
    frame: checks.Frame, angle: str, *, by: checks.Columns = (), unit: str | None = "subject"
) -> pl.DataFrame:
    """The mean direction of a column of radians.

    Parameters
    ----------
    frame
        A row for each event or night.
    by
        Columns whose values are kept apart.
    unit
        The column of independent samples. Each gives one direction, to which its nights contribute
        equally. With None each row is a sample, which is allowed only within one recording.

    Returns
    -------
    A row for each value of `by`: `n` samples, `n_missing` rows without an angle, `mean_phase_rad`
    from -π to π, and `vector_length` from 0 (no preferred direction) to 1.
    """
    by = checks.as_list(by)
    rows = checks.with_columns(frame, [angle, *by, *([] if unit is None else [unit])])
    angles = checks.numbers(rows, angle)
    if (angles.abs() > 2 * math.pi + 1e-6).any():
        raise ParameterError(f'"{angle}" goes beyond 2π. Convert degrees to radians.')
    checks.check_one_kind(rows, by, "by")
    group = pl.struct(by) if by else pl.lit(0)
    vectors = rows.select(group=group, x=angles.cos(), y=angles.sin(), n_missing=angles.is_null())
    if unit is None:
        _check_one_recording(rows, by)
    else:
        checks.check_independent(rows, unit)
        _check_one_part(rows, by)
        night = rows.get_column("recording_id", default=rows[unit])
        vectors = _one_direction_each(vectors.with_columns(unit=rows[unit], night=night))

    length = (pl.col("x") ** 2 + pl.col("y") ** 2).sqrt()
    means = (
        vectors.group_by("group")
        .agg(pl.col("x", "y").mean(), pl.col("n_missing").sum(), n=pl.col("x").count())
        .sort("group")
        .select(
            "group",
            pl.col("n", "n_missing").cast(pl.Int64),
            mean_phase_rad=pl.when(length > _SHORTEST_VECTOR).then(pl.arctan2("y", "x")),
            vector_length=length.clip(0, 1),
        )
    )
    return means.unnest("group") if by else means.drop("group")


def rayleigh_test(
    frame: checks.Frame, angle: str, *, by: checks.Columns = (), unit: str | None = "subject"
) -> pl.DataFrame:
    """Test whether angles prefer one direction: `circular_mean`, with `z` and `p_value` added.

    The p-value is Zar's approximation, and is not adjusted for the number of rows.
    """
    n = pl.col("n").cast(pl.Float64)
    resultant = n * pl.col("vector_length")
    exponent = (1 + 4 * n + 4 * (n**2 - resultant**2)).sqrt() - (1 + 2 * n)
    return circular_mean(frame, angle, by=by, unit=unit).with_columns(
        z=resultant**2 / n, p_value=pl.when(n >= 2).then(exponent.exp().clip(0, 1))
    )


def _one_direction_each(vectors: pl.DataFrame) -> pl.DataFrame:
    for keys in (["group", "unit", "night"], ["group", "unit"]):
        vectors = vectors.group_by(keys, maintain_order=True).agg(
            pl.col("x", "y").mean(), pl.col("n_missing").sum()
        )
    length = (pl.col("x") ** 2 + pl.col("y") ** 2).sqrt()
    return vectors.with_columns(pl.when(length > _SHORTEST_VECTOR).then(pl.col("x", "y") / length))


def _check_one_part(rows: pl.DataFrame, by: list[str]) -> None:
    if not {"recording_id", *_PARTS} <= set(rows.columns):
        return
    for part in _PARTS:
        if checks.most_values(rows, part, within=list({*by, "recording_id"})) > 1:
            raise ParameterError(
                f'A night has several values of "{part}", which would weigh the same however few '
                'their events. Add the column to `by`, or run the report with per="night".'
            )


def _check_one_recording(rows: pl.DataFrame, by: list[str]) -> None:
    for owner in {"subject", "recording_id"}.intersection(rows.columns):
        if checks.most_values(rows, owner, within=by) > 1:
            raise ParameterError(
                "Rows from several recordings are not independent samples. "
                'Use unit="subject", or add "recording_id" to `by`.'
            )
