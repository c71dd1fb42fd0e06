"""The stage or event that each row of a scoring table names."""

import re
from collections import Counter
from dataclasses import replace

from sleeplake.core.errors import InputError
from sleeplake.ingest.scoring.columns import column_for, columns_for, stage_columns
from sleeplake.ingest.scoring.draft import Entry, StageColumnError, Stamp
from sleeplake.ingest.scoring.events import names_event
from sleeplake.ingest.scoring.vocabulary import (
    DEFINITE,
    could_be_stage,
    digits,
    fold,
    is_stage_group,
    named_stage,
)
from sleeplake.ingest.text import Row, TextTable
from sleeplake.ingest.text.table import MISSING, to_number

_UNSET = MISSING | {"false", "no", "n", "f", "falsch", "faux", "falso", "nein", "non"}


class Labelling:
    """`column` holds the stages: alone, or `mixed` with the names of other events."""

    def __init__(self, table: TextTable, stage_column: str | None, *, counted: bool) -> None:
        events = columns_for("event", table.columns)
        self.column = _label_column(table, events, stage_column)
        self.counted = counted
        self.mixed = self.column in events and not counted
        self.flag_columns = columns_for("flag", table.columns)
        self.channel_column = column_for("channel", table.columns)
        others = [name for name in events if name != self.column]
        categories = columns_for("category", table.columns)
        # Such a column says "stage" in the rows of stages, and so settles which rows they are.
        self.group_column = next(
            (
                name
                for name in categories + others
                if any(map(is_stage_group, _counts(table, name)))
            ),
            None,
        )
        self.category_column = self.group_column or next(iter(categories), None)
        self.note_column = next((name for name in others if name != self.group_column), None)
        # What every row of a stage says alike, such as "epoch", notes no event.
        notes = {_filled(row, self.note_column) for row in table.rows if _filled(row, self.column)}
        self.notes_events = len(notes) > 1 and not self.mixed

    def entries(self, row: Row, onset: float | Stamp, duration_s: float | None) -> list[Entry]:
        label, note = _filled(row, self.column), _filled(row, self.note_column)
        entry = Entry(label or "", onset, duration_s, self._is_stage(row, label, note), row.line)
        entry.flagged = any(_is_set(row.text(name) or "") for name in self.flag_columns)
        if entry.is_stage:
            if note is None or not self.notes_events or could_be_stage(note):
                return [entry]
            return [entry, Entry(note, onset, is_stage=False, line=row.line, during=entry)]
        if note and (label is None or (entry.is_stage is False and digits(label))):
            entry.label, entry.is_stage = note, False
        entry.category = _filled(row, self.category_column)
        return [replace(entry, channel=name) for name in _channels(row, self.channel_column)]

    def _is_stage(self, row: Row, label: str | None, note: str | None) -> bool | None:
        if self.counted:
            return True
        if self.group_column:
            return is_stage_group(row.text(self.group_column) or "")
        if label is None:
            return False if note else None
        return None if self.mixed else not names_event(label)


def _label_column(table: TextTable, events: list[str], chosen: str | None) -> str:
    if chosen is not None:
        for column in table.columns:
            if fold(column) == fold(chosen):
                return column
        raise InputError(f'{table.path} has no column "{chosen}". Correct stage_column.')
    staged = stage_columns(table.columns)
    staged = [name for name in staged if any(_stage_rows(table, name))] or staged
    listed = max(events, key=lambda name: _stage_rows(table, name), default=None)
    if not staged and not (listed and any(_stage_rows(table, listed))):
        # Under any title, a column of the stages' names is what it seems.
        rows = len(table.rows)
        staged = [name for name in table.columns if 2 * _stage_rows(table, name)[0] > rows]
    if listed and (not staged or _lists_stages(table, listed, staged[0])):
        return listed
    if not staged:
        raise InputError(f"{table.path} has no column of stages. Set stage_column to its title.")
    if len(staged) > 1 and not _agree(table, staged):
        titles = tuple(table.titles[table.columns.index(name)] for name in staged)
        raise StageColumnError(
            f"{table.path} has several columns of stages: {', '.join(titles)}. "
            f'Choose one under [[recordings]], as in stage_column = "{titles[0]}".',
            titles,
        )
    return max(staged, key=lambda name: _stage_rows(table, name))


def _lists_stages(table: TextTable, events: str, stages: str) -> bool:
    """Whether the stages are events too, so that their own column only gives each row's context."""
    named, _ = _stage_rows(table, events)
    everywhere = all(row.text(events) for row in table.rows)
    if not any(_stage_rows(table, stages)):
        return named > 0
    return everywhere and named > 0.1 * len(table.rows)


def _agree(table: TextTable, columns: list[str]) -> bool:
    """Whether the columns are one scoring in different spellings, such as names and codes."""
    combinations = {tuple(row.text(name) for name in columns) for row in table.rows}
    one_to_one = all(len(_counts(table, name)) == len(combinations) for name in columns)
    named = [name for name in columns if _stage_rows(table, name)[0]]
    return all(len(set(cells)) == 1 for cells in combinations) or (one_to_one and len(named) == 1)


def _counts(table: TextTable, column: str) -> Counter[str]:
    return Counter(row.text(column) or "" for row in table.rows)


def _stage_rows(table: TextTable, column: str) -> tuple[int, int]:
    """How many rows name a stage in words, and how many could code one."""
    counts = _counts(table, column).items()
    return (
        sum(count for label, count in counts if named_stage(label) in DEFINITE),
        sum(
            count
            for label, count in counts
            if label.casefold() not in MISSING and could_be_stage(label)
        ),
    )


def _filled(row: Row, column: str | None) -> str | None:
    text = row.text(column) if column else None
    return None if text is None or text.casefold() in MISSING else text


def _is_set(flag: str) -> bool:
    return flag.casefold() not in _UNSET and to_number(flag) != 0


def _channels(row: Row, column: str | None) -> list[str | None]:
    """Snooz writes them as a Python list."""
    text = _filled(row, column)
    if text is None or not (text.startswith("[") and text.endswith("]")):
        return [text]
    names = [name.strip(" '\"‘’“”") for name in re.split("[,;]", text[1:-1])]
    return [name for name in names if name] or [None]
