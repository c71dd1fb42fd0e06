"""From a table's rows to a draft: the time of each row, and the stage or event that it names."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from sleeplake.core.errors import InputError
from sleeplake.core.findings import Finding
from sleeplake.ingest.scoring.draft import Draft, DraftEntry, StageColumnError
from sleeplake.ingest.scoring.formats.columns import (
    UNITS_S,
    column_for,
    columns_for,
    says_clock,
    says_elapsed,
    stage_columns,
    stated_unit,
)
from sleeplake.ingest.scoring.formats.legends import sidecar_codes
from sleeplake.ingest.scoring.times import (
    USUAL_EPOCHS_S,
    ClockTime,
    parse_clock_time,
    spreadsheet_time,
    time_between,
)
from sleeplake.ingest.scoring.vocabulary import (
    DEFINITE,
    could_be_stage,
    digits,
    fold,
    is_stage_group,
    is_total,
    named_stage,
    names_event,
)
from sleeplake.ingest.text import Row, TextTable
from sleeplake.ingest.text.table import MISSING, quoted, to_number

_UNSET = MISSING | {"false", "no", "n", "f", "falsch", "faux", "falso", "nein", "non"}


def draft_from_table(table: TextTable, stage_column: str | None = None) -> Draft:
    if table.rows and is_total(next(iter(table.rows[-1].cells.values())) or ""):
        table.rows.pop()
    _refuse_several_nights(table)
    time_columns = _TimeColumns.of(table)
    label_columns = _LabelColumns.of(table, stage_column, counted=time_columns.counted)
    entries = [
        entry
        for row, times in zip(table.rows, time_columns.times(), strict=True)
        for entry in label_columns.entries(row, *times)
    ]
    return Draft(
        entries,
        counted=time_columns.counted,
        epoch_s=time_columns.stated_epoch_s(),
        codes=sidecar_codes(table.path, label_columns.column),
        may_be_elapsed=not says_clock(time_columns.onset_column or ""),
        may_be_ends=time_columns.may_be_ends,
        findings=_numbering_findings(entries) if time_columns.counted else [],
    )


def _refuse_several_nights(table: TextTable) -> None:
    for column in columns_for("night", table.columns):
        count = len({row.text(column) for row in table.rows} - {None})
        # A column that differs in most rows only numbers them.
        if 1 < count <= len(table.rows) / 2 and column != "id":
            raise InputError(
                f'{table.path} holds {count} different values of "{column}". '
                "Save each night's scoring as a file of its own."
            )


def _numbering_findings(entries: Sequence[DraftEntry]) -> list[Finding]:
    first = min((entry.onset_s for entry in entries), default=0)
    if first == 0:
        return []
    message = (
        f"The first epoch is number {first + 1:.0f}. The signal was taken to start with epoch 1; "
        "if it starts with epoch 0, set scoring_offset_s to one epoch's length."
    )
    return [Finding("epoch_numbering_assumed", message)]


# The time of each row


@dataclass(frozen=True)
class _TimeColumns:
    """Reads onsets and durations from whichever columns the table has."""

    table: TextTable
    onset_column: str | None
    duration_column: str | None
    end_column: str | None
    date_column: str | None
    epoch_column: str | None
    serial_days: bool

    @classmethod
    def of(cls, table: TextTable) -> "_TimeColumns":
        roles = ("onset", "duration", "end", "date", "epoch")
        onset, duration, end, date, epoch = (column_for(role, table.columns) for role in roles)
        if not onset and (epoch or not (duration or end)):
            onset = _unnamed_clock_column(table, known=(epoch, end, date))
        if onset and not (duration or end) and _ends_at_offset(table, onset):
            end = "offset"
        serial_days = bool(onset and _holds_serial_days(table, onset))
        return cls(table, onset, duration, end, date, epoch, serial_days)

    @property
    def counted(self) -> bool:
        """Whether the rows are epochs without times."""
        return not self.onset_column and bool(self.epoch_column or not self._lengths_column)

    @property
    def may_be_ends(self) -> bool:
        return not self._lengths_column and fold(self.onset_column or "").split()[:1] == ["time"]

    @property
    def _lengths_column(self) -> str | None:
        return self.duration_column or self.end_column

    def times(self) -> list[tuple[float | ClockTime, float | None]]:
        """Each row's onset and duration; where `counted`, its epoch's index and no duration."""
        rows = self.table.rows
        if self.onset_column:
            onsets = [self._onset(row, self.onset_column) for row in rows]
            self._check_onsets(rows, onsets)
            return [(at, self._duration_s(row, at)) for row, at in zip(rows, onsets, strict=True)]
        if self.epoch_column:
            numbers = [self._epoch(row, self.epoch_column) for row in rows]
            first = 0 if 0 in numbers else 1
            return [(number - first, None) for number in numbers]
        if not self._lengths_column:
            return [(index, None) for index in range(len(rows))]
        return self._back_to_back()

    def _back_to_back(self) -> list[tuple[float | ClockTime, float | None]]:
        """Runs that have only their lengths, or only their ends."""
        lengths = _numbers(self.table, self.duration_column) if self.duration_column else []
        if len(lengths) > 6 and lengths == sorted(set(lengths)):
            raise InputError(
                f"{self.table.path}: each duration is longer than the one before, as if they were "
                'end times. If they are, name the column "end"; if not, add a column of onsets.'
            )
        times: list[tuple[float | ClockTime, float | None]] = []
        onset_s = 0.0
        for row in self.table.rows:
            if not (duration_s := self._duration_s(row, onset_s)):
                raise self._error(row, "the row has neither an onset nor a duration. Add one.")
            times.append((onset_s, duration_s))
            onset_s += duration_s
        return times

    def stated_epoch_s(self) -> float | None:
        """The duration that all rows of a table of numbered epochs give."""
        if not self.counted or not self.duration_column:
            return None
        durations_s = {
            self._duration_s(row, 0.0) for row in self.table.rows[:-1] or self.table.rows
        }
        if len(durations_s) > 1:
            raise InputError(
                f"{self.table.path} numbers its epochs, but their durations differ. "
                "Add a column of onsets."
            )
        return next(iter(durations_s), None)

    def _error(self, row: Row, message: str) -> InputError:
        return InputError(f"{self.table.path}, line {row.line}: {message}")

    def _epoch(self, row: Row, column: str) -> float:
        number = row.number(column)
        if number is None or number < 0 or not number.is_integer():
            raise self._error(row, "the epoch's number is missing or not whole. Correct it.")
        return number

    def _onset(self, row: Row, column: str) -> float | ClockTime:
        onset = self._moment(row, column)
        if onset is None:
            raise self._error(row, f'"{column}" is empty. Give the time, or remove the row.')
        if isinstance(onset, ClockTime) and not onset.dates and self.date_column:
            return parse_clock_time(f"{row.text(self.date_column)} {row.text(column)}") or onset
        return onset

    def _moment(self, row: Row, column: str) -> float | ClockTime | None:
        text = row.text(column) or ""
        if text.casefold() in MISSING:
            return None
        if self.serial_days and (days := row.number(column)) is not None:
            return spreadsheet_time(days)
        # Spreadsheets leave out a time of midnight.
        if clock := parse_clock_time(text) or (
            to_number(text) is None and parse_clock_time(f"{text} 0:00")
        ):
            elapsed = says_elapsed(self.onset_column or "") and not clock.dates
            return clock.time_s if elapsed else clock
        if ":" in text:
            raise self._error(
                row,
                f"{quoted(text)} is not a time. Write it like 2024-05-30 22:15:00, or 22:15:00.",
            )
        return self._seconds(row, column)

    def _seconds(self, row: Row, column: str) -> float | None:
        unit = stated_unit(column) or fold(self.table.units.get(column, "")) or "s"
        if unit.startswith(("sample", "epoch")):
            raise self._error(row, f'"{column}" counts {unit}. Give it in seconds.')
        figures, _, typed_unit = (row.text(column) or "").rpartition(" ")
        if typed_unit in UNITS_S and (typed := to_number(figures)) is not None:
            return typed * UNITS_S[typed_unit]
        number = row.number(column)
        return None if number is None else number * UNITS_S.get(unit, 1.0)

    def _duration_s(self, row: Row, onset: float | ClockTime) -> float | None:
        if self.duration_column and (text := row.text(self.duration_column)):
            # A duration in two parts is minutes and seconds.
            with_hours = f"0:{text}" if text.count(":") == 1 else text
            clock = parse_clock_time(with_hours) if ":" in text else None
            duration_s = clock.time_s if clock else self._seconds(row, self.duration_column)
            if duration_s is not None:
                return duration_s
        end = self._moment(row, self.end_column) if self.end_column else None
        if end is None:
            return None
        if (duration_s := time_between(onset, end)) is None:
            raise self._error(row, "start and end must both be clock times, or both be seconds.")
        return duration_s

    def _check_onsets(self, rows: Sequence[Row], onsets: Sequence[float | ClockTime]) -> None:
        for row, onset in zip(rows, onsets, strict=True):
            if isinstance(onset, ClockTime) != isinstance(onsets[0], ClockTime):
                raise self._error(row, "the column mixes clock times and seconds. Use one kind.")
        whole_minutes = all(isinstance(at, ClockTime) and at.time_s % 60 == 0 for at in onsets)
        if whole_minutes and len(set(onsets)) < 0.7 * len(onsets):
            raise InputError(
                f"{self.table.path}: its clock times have no seconds, which spreadsheets drop "
                "when they save as CSV. Use the original export, or save it as .xlsx."
            )


def _unnamed_clock_column(table: TextTable, known: Collection[str | None]) -> str | None:
    """Times under a title that we do not know must not be ignored: the stages may start late."""
    epoch_column = column_for("epoch", table.columns)
    columns = [column for column in table.columns if column not in known]
    for column in columns:
        texts = [row.text(column) or "" for row in table.rows]
        if len(set(texts)) > 1 and all(clocks := list(map(parse_clock_time, texts))):
            # Beside numbered epochs they could be something else, such as when each was scored.
            step_s = time_between(clocks[0] or 0.0, clocks[1] or 0.0)
            if epoch_column is None or step_s in USUAL_EPOCHS_S:
                return column
    for column in columns:
        numbers = _numbers(table, column)
        steps = {round(then - first, 3) for first, then in pairwise(numbers)}
        rising = len(numbers) > 6 and min(steps) > 0
        if rising and epoch_column:
            # Beside numbered epochs, only seconds that start later than those do say anything new.
            epoch_s, first = min(steps), table.rows[0].number(epoch_column) or 1
            rising = epoch_s in USUAL_EPOCHS_S and numbers[0] > first * epoch_s
        if rising and (len(steps) > 1 or numbers[0] not in (0, 1)):
            raise InputError(
                f'{table.path}: the column "{column}" seems to place the stages in time, but not '
                'in what unit. Name it "onset" if it holds seconds, or "epoch" if it counts epochs.'
            )
    return None


def _ends_at_offset(table: TextTable, onset_column: str) -> bool:
    """An "offset" is an event's end in some tables, and a correction to its onset in others."""
    pairs = list(zip(_numbers(table, onset_column), _numbers(table, "offset"), strict=False))
    return bool(pairs) and all(onset < offset for onset, offset in pairs)


def _holds_serial_days(table: TextTable, column: str) -> bool:
    """Whether the times are a spreadsheet's days since 1900, with the date format lost."""
    days = _numbers(table, column)
    return len(days) > 2 and 20_000 < min(days) < max(days) < min(min(days) + 3, 80_000)


def _numbers(table: TextTable, column: str) -> list[float]:
    """Empty unless every cell is a number."""
    numbers = []
    for row in table.rows:
        if (number := to_number(row.text(column) or "")) is None:
            return []
        numbers.append(number)
    return numbers


# The stage or event of each row


@dataclass(frozen=True)
class _LabelColumns:
    """`column` holds the stages: alone, or `mixed` with the names of other events."""

    column: str
    counted: bool
    mixed: bool
    flag_columns: list[str]
    channel_column: str | None
    group_column: str | None
    """It says "stage" in the rows of stages, and so settles which rows they are."""
    category_column: str | None
    note_column: str | None
    notes_events: bool

    @classmethod
    def of(cls, table: TextTable, stage_column: str | None, *, counted: bool) -> "_LabelColumns":
        events = columns_for("event", table.columns)
        column = _label_column(table, events, stage_column)
        mixed = column in events and not counted
        others = [name for name in events if name != column]
        categories = columns_for("category", table.columns)
        groups = (n for n in categories + others if any(map(is_stage_group, _counts(table, n))))
        group_column = next(groups, None)
        note_column = next((name for name in others if name != group_column), None)
        notes = {_filled(row, note_column) for row in table.rows if _filled(row, column)}
        return cls(
            column,
            counted,
            mixed,
            flag_columns=columns_for("flag", table.columns),
            channel_column=column_for("channel", table.columns),
            group_column=group_column,
            category_column=group_column or next(iter(categories), None),
            note_column=note_column,
            # What every row of a stage says alike, such as "epoch", notes no event.
            notes_events=len(notes) > 1 and not mixed,
        )

    def entries(
        self, row: Row, onset: float | ClockTime, duration_s: float | None
    ) -> list[DraftEntry]:
        label, note = _filled(row, self.column), _filled(row, self.note_column)
        entry = DraftEntry(
            label or "", onset, duration_s, self._is_stage(row, label, note), row.line
        )
        entry.flagged = any(_is_set(row.text(name) or "") for name in self.flag_columns)
        if entry.is_stage:
            if note is None or not self.notes_events or could_be_stage(note):
                return [entry]
            return [entry, DraftEntry(note, onset, is_stage=False, line=row.line, during=entry)]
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


def _counts(table: TextTable, column: str) -> Counter[str]:
    return Counter(row.text(column) or "" for row in table.rows)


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
