"""Agreement between two scorings (Cohen 1960)."""

import polars as pl

from sleeplake.core.errors import ParameterError
from sleeplake.core.stages import UNSCORED
from sleeplake.queries.stats import checks


def cohens_kappa(
    first: checks.Frame, second: checks.Frame, *, column: str = "stage"
) -> pl.DataFrame:
    """Compare two scorings epoch by epoch, for each recording.

    Parameters
    ----------
    first, second
        Rows of `epochs`. They are matched on `onset_s` (without it, on `epoch`), and on
        `recording_id` if both have it.
    column
        What to compare, such as "stage", "rk_stage" or "artifact".

    Returns
    -------
    A row for each recording: `n` epochs that both scored, `n_left_out` that either lacks or left
    unscored, `agreement`, `chance_agreement` and `kappa`, null if both used one label only.
    """
    one, other = (checks.with_columns(frame, [column]) for frame in (first, second))
    if one[column].dtype.is_numeric() != other[column].dtype.is_numeric():
        raise ParameterError(
            f'"{column}" holds {one[column].dtype} in one scoring and {other[column].dtype} in the '
            "other. Give both the same labels."
        )
    shared = set(one.columns) & set(other.columns)
    time = next((name for name in ("onset_s", "epoch") if name in shared), None)
    if time is None:
        raise ParameterError('Both frames need "onset_s" or "epoch", to match their epochs.')
    named = "recording_id" in shared
    pairs = _labels(one, time, column, named).join(
        _labels(other, time, column, named), ["recording_id", "time"], "full", coalesce=True
    )
    _check_same_length(pairs)
    scored = pairs.drop_nulls(["label", "label_right"])
    if scored.is_empty():
        raise ParameterError(
            f"The scorings share no scored epoch. Their {time} must be equal, and so must "
            "recording_id: drop that column to compare two recordings under different ids."
        )

    n = pl.col("n").fill_null(0).cast(pl.Int64)
    agreement, chance = pl.col("agreement"), pl.col("chance_agreement")
    result = (
        pairs.group_by("recording_id")
        .len()
        .join(_agreement(scored), "recording_id", "left")
        .select(
            "recording_id",
            n,
            (pl.col("len") - n).alias("n_left_out"),
            agreement,
            chance,
            kappa=pl.when(chance < 1).then((agreement - chance) / (1 - chance)),
        )
        .sort("recording_id")
    )
    return result if named else result.drop("recording_id")


def _labels(epochs: pl.DataFrame, time: str, column: str, named: bool) -> pl.DataFrame:
    checks.check_filled(epochs, time)
    label = checks.numbers(epochs, column) if epochs[column].dtype.is_numeric() else epochs[column]
    labels = epochs.select(
        recording_id=pl.col("recording_id") if named else pl.lit(""),
        time=(checks.numbers(epochs, time) * 1000).round().cast(pl.Int64),
        length=pl.col("duration_s") if "duration_s" in epochs.columns else pl.lit(None, pl.Float64),
        label=label.cast(pl.String).replace(UNSCORED, None),
    )
    if labels.select("recording_id", "time").is_duplicated().any():
        raise ParameterError(
            f"A frame has several rows with the same {time}. "
            "Give each frame one scoring, and both a recording_id if there are several nights."
        )
    return labels


def _agreement(scored: pl.DataFrame) -> pl.DataFrame:
    """Chance is the mean, over the first scoring, of how often the second uses the same label."""
    uses = scored.group_by("recording_id", label="label_right").len("uses")
    return (
        scored.join(uses, ["recording_id", "label"], "left")
        .group_by("recording_id")
        .agg(
            n=pl.len(),
            agreement=(pl.col("label") == pl.col("label_right")).mean(),
            chance_agreement=pl.col("uses").fill_null(0).mean() / pl.len(),
        )
    )


def _check_same_length(pairs: pl.DataFrame) -> None:
    """Epochs of 20 s and of 30 s start together once a minute, which is no match."""
    usual = pairs.group_by("recording_id").agg(pl.col("length", "length_right").median().round(3))
    unequal = usual.filter(pl.col("length") != pl.col("length_right"))
    if not unequal.is_empty():
        _, length, other_length = unequal.row(0)
        raise ParameterError(
            f"The epochs last {length:g} s in one scoring and {other_length:g} s in the other. "
            "Bring them to one length first."
        )
