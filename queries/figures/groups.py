"""Nights in groups, in which each subject counts once."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl
from matplotlib.axes import Axes

from sleeplake.core.errors import QueryError, suggest
from sleeplake.core.text import counted
from sleeplake.queries.figures import style
from sleeplake.queries.figures.night_data import NightBatch, StoredNight
from sleeplake.queries.figures.selection import Names, choose_recordings
from sleeplake.queries.figures.style import plain
from sleeplake.queries.lake import Lake

By = str | Mapping[str, object] | None

_NIGHTS_AT_ONCE = 200


@dataclass(frozen=True)
class Groups:
    nights: pl.DataFrame
    """`recording_id`, `subject` and `level`."""
    levels: list[str]
    is_divided: bool
    left_out: int
    """The chosen nights that are in no group because they have no value."""

    @classmethod
    def of_night(cls, night: StoredNight) -> "Groups":
        row = {"recording_id": night.id, "subject": night.recording["subject"], "level": "All"}
        return cls(pl.DataFrame([row]), ["All"], is_divided=False, left_out=0)

    @property
    def ids(self) -> list[str]:
        return self.nights["recording_id"].to_list()

    def report(self, lake: Lake, name: str, columns: Sequence[str], **given: Any) -> pl.DataFrame:
        """These columns of a report, with each night's subject and level."""
        ids = self.ids
        batches = (ids[at : at + _NIGHTS_AT_ONCE] for at in range(0, len(ids), _NIGHTS_AT_ONCE))
        rows = pl.concat(
            lake.report(name, **given, recording_ids=batch).select("recording_id", *columns)
            for batch in batches
        )
        return self.joined(rows)

    def batch(self, lake: Lake) -> NightBatch:
        """Seeking each row's night in a long list costs more than dropping the others later."""
        return NightBatch(lake, self.ids if len(self.nights) <= _NIGHTS_AT_ONCE else None)

    def joined(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.join(self.nights, on="recording_id")

    def each(self, rows: pl.DataFrame) -> Iterator[tuple[str, str, pl.DataFrame]]:
        """Each level that has rows, with its colour and those rows."""
        for index, level in enumerate(self.levels):
            if len(own := rows.filter(level=level)):
                yield level, style.series_colour(index), own

    def describe(self, rows: pl.DataFrame) -> str:
        """Whose these rows are."""
        nights = rows["recording_id"].n_unique()
        text = f"{counted(rows['subject'].n_unique(), 'subject')}, {counted(nights, 'night')}"
        if len(self.nights) == 1:
            text = plain(self.ids[0], 50)
        if lacking := len(self.nights) + self.left_out - nights:
            text += f" ({lacking:,} left out for lack of data)"
        return text


def choose_groups(lake: Lake, ids: Names, by: By, levels: Sequence[object] | None) -> Groups:
    nights = lake.sql("FROM recordings LEFT JOIN subjects USING (subject) ORDER BY recording_id")
    nights = nights.filter(pl.col("recording_id").is_in(choose_recordings(lake, ids)))
    if by is None:
        if levels is not None:
            raise QueryError("levels are values of the column that `by` names. Give that too.")
        values: list[object] = ["All"] * len(nights)
    elif isinstance(by, str):
        if by not in nights.columns:
            raise QueryError(
                f'Neither `subjects` nor `recordings` has a column "{by}". '
                f"{suggest(by, nights.columns)}"
            )
        values = nights[by].to_list()
    else:
        choose_recordings(lake, list(by))
        values = [by.get(name) for name in nights["recording_id"]]
    named = pl.Series(
        [None if value is None else _name(value) for value in values], dtype=pl.String
    )
    present = [_name(value) for value in sorted(set(values) - {None})]  # type: ignore[type-var]
    chosen = _checked_levels(present, levels)
    nights = nights.select("recording_id", "subject", level=named)
    kept = nights.filter(pl.col("level").is_in(chosen))
    return Groups(kept, chosen, by is not None, named.null_count())


def _name(value: object) -> str:
    """As the command line would give it."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def _checked_levels(present: list[str], levels: Sequence[object] | None) -> list[str]:
    wanted = [levels] if isinstance(levels, str) else levels
    chosen = present if wanted is None else list(dict.fromkeys(map(_name, wanted)))
    for level in chosen:
        if level not in present:
            raise QueryError(
                f'No chosen night is in the group "{level}". {suggest(level, present)}'
            )
    if not 0 < len(chosen) <= style.MOST_SERIES:
        raise QueryError(
            f"The nights fall into {len(chosen)} groups, and a figure shows from 1 to "
            f"{style.MOST_SERIES}. Divide them by another column, or name some levels."
        )
    return chosen


def subject_means(rows: pl.DataFrame, values: Sequence[str], bins: Sequence[str]) -> pl.DataFrame:
    return rows.group_by("level", "subject", *bins).agg(pl.col(values).mean()).sort("subject")


def group_means(rows: pl.DataFrame, value: str, bins: Sequence[str]) -> pl.DataFrame:
    """The `mean` over subjects, with its standard `error` and their number `n`."""
    known = pl.col(value)
    return (
        subject_means(rows, [value], bins)
        .group_by("level", *bins)
        .agg(mean=known.mean(), error=known.std() / known.count().sqrt(), n=known.count())
        .sort("level", *bins)
    )


def draw_mean(axes: Axes, means: pl.DataFrame, across: str, colour: str, **look: Any) -> None:
    """A line in a band of one standard error."""
    x, mean, error = (means[name].cast(pl.Float64).to_numpy() for name in (across, "mean", "error"))
    axes.fill_between(x, mean - error, mean + error, color=colour, alpha=0.2, linewidth=0)
    axes.plot(x, mean, color=colour, **look)


def level_label(level: str, rows: pl.DataFrame) -> str:
    return f"{plain(level, 24)} (n = {rows['subject'].n_unique():,})"
