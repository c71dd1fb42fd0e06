"""Tables and their columns, as the store keeps them and as a detector declares them."""

import re
from dataclasses import dataclass

from sleeplake.core.errors import DetectorError

# Each may also be a list, as in FLOAT[].
COLUMN_TYPES = (
    "VARCHAR", "JSON", "BOOLEAN", "TINYINT", "UTINYINT", "SMALLINT", "USMALLINT", "INTEGER",
    "BIGINT", "FLOAT", "DOUBLE", "TIMESTAMP",
)  # fmt: skip

_NAME = re.compile(r"[a-z][a-z0-9_]{0,62}")


@dataclass(frozen=True)
class Column:
    """A column's name, its DuckDB type (such as DOUBLE or FLOAT[]) and its meaning."""

    name: str
    type: str
    description: str
    default: str | None = None
    """What it reads as where it was not written; by default, NULL."""


RECORDING_COLUMNS = (Column("recording_id", "VARCHAR", "The recording."),)
RESULT_COLUMNS = (
    *RECORDING_COLUMNS,
    Column("analysis", "VARCHAR", "The analysis."),
    Column("channel", "VARCHAR", "The channel."),
)
EVENT_COLUMNS = (
    *RESULT_COLUMNS,
    Column("event_id", "INTEGER", "From 0, in time order, within recording, analysis and channel."),
    Column("stage", "VARCHAR", "The stage at `time_s`, or else at `onset_s`."),
    Column("epoch", "INTEGER", "The epoch at that time. NULL outside the scoring."),
)
_SPAN_COLUMNS = (
    Column("onset_s", "DOUBLE", "Its start."),
    Column("duration_s", "DOUBLE", "Its length."),
)
# Where a table of events has one of these, the view `events` shows it, and reports rely on it.
_LANDMARK_TYPES = {
    **dict.fromkeys(("time_s", "trough_s", "peak_s", "zero_crossing_s"), "DOUBLE"),
    "artifact": "BOOLEAN",
}


@dataclass(frozen=True)
class Table:
    """A table of the store. A detector makes its own with `of_events` or `of_results`."""

    name: str
    description: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    """The columns that tell a channel's rows apart."""
    is_events: bool = False
    is_view: bool = False
    """Whether it is derived from stored tables."""
    is_open: bool = False
    """Whether it may have further columns."""

    @classmethod
    def of_events(cls, name: str, description: str, *columns: Column) -> "Table":
        """A table with one row per event.

        Before `columns` come `recording_id`, `analysis`, `channel`, `event_id`, `stage` and
        `epoch`, which sleeplake fills in, and `onset_s` and `duration_s`, which the detector gives.
        """
        every = (*EVENT_COLUMNS, *_SPAN_COLUMNS, *columns)
        return _checked(cls(name, description, every, ("event_id",), is_events=True))

    @classmethod
    def of_results(
        cls, name: str, description: str, *columns: Column, key: tuple[str, ...] = ()
    ) -> "Table":
        """A table of other measures, with one row per channel and value of the `key` columns.

        Before `columns` come `recording_id`, `analysis` and `channel`, which sleeplake fills in.
        """
        key = (key,) if isinstance(key, str) else tuple(key)
        return _checked(cls(name, description, (*RESULT_COLUMNS, *columns), key))

    @property
    def column_names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def layout(self) -> tuple[object, ...]:
        """All that decides how its rows are stored and counted."""
        return self.name, self.key, self.is_events, [(c.name, c.type) for c in self.columns]

    @property
    def has_spans(self) -> bool:
        """Whether its events are stretches of time, which an analysis can exclude."""
        return self.is_events and "time_s" not in self.column_names


def _checked(table: Table) -> Table:
    def refuse(cause: str) -> DetectorError:
        return DetectorError(f'The table "{table.name}": {cause}')

    names = table.column_names
    for name in (table.name, *names):
        if not _NAME.fullmatch(name):
            raise refuse(f'"{name}" cannot be a name. Use small letters, digits and _.')
    for column in table.columns:
        if names.count(column.name) > 1:
            raise refuse(f'it already has the column "{column.name}". Leave it out, or rename it.')
        if column.type.removesuffix("[]") not in COLUMN_TYPES:
            raise refuse(
                f'"{column.type}" is not a type. Give "{column.name}" one of '
                f"{', '.join(COLUMN_TYPES)}, or a list such as FLOAT[]."
            )
        if table.is_events and (due := _LANDMARK_TYPES.get(column.name)) not in (None, column.type):
            raise refuse(f'reports read "{column.name}" as {due}. Use that type, or another name.')
    for name in table.key:
        if name not in names:
            raise refuse(f'its key "{name}" is not a column. Add it, or correct `key`.')
    return table
