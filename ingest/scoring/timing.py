"""The times of a scoring table's rows."""

from collections.abc import Collection, Sequence
from itertools import pairwise

from sleeplake.core.errors import InputError
from sleeplake.ingest.scoring.columns import UNITS_S, column_for, says_elapsed, stated_unit
from sleeplake.ingest.scoring.draft import Stamp
from sleeplake.ingest.scoring.night import USUAL_EPOCHS_S
from sleeplake.ingest.scoring.stamps import parse_stamp, serial_stamp, time_between
from sleeplake.ingest.scoring.vocabulary import fold
from sleeplake.ingest.text import Row, TextTable
from sleeplake.ingest.text.table import MISSING, quoted, to_number


class Timing:
    """Reads onsets and durations from whichever columns the table has."""

    def __init__(self, table: TextTable) -> None:
        self.table = table
        self.onset_column = column_for("onset", table.columns)
        self.duration_column = column_for("duration", table.columns)
        self.end_column = column_for("end", table.columns)
        self.date_column = column_for("date", table.columns)
        self.epoch_column = column_for("epoch", table.columns)
        if not self.onset_column and (self.epoch_column or not self._lengths_column):
            known = (self.epoch_column, self.end_column, self.date_column)
            self.onset_column = _unnamed_clock_column(table, known)
        if (
            self.onset_column
            and not self._lengths_column
            and _ends_at_offset(table, self.onset_column)
        ):
            self.end_column = "offset"
        self._serial_days = self.onset_column and _holds_serial_days(table, self.onset_column)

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

    def times(self, rows: Sequence[Row]) -> list[tuple[float | Stamp, float | None]]:
        """Each row's onset and duration; where `counted`, its epoch's index and no duration."""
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
        return self._back_to_back(rows)

    def _back_to_back(self, rows: Sequence[Row]) -> list[tuple[float | Stamp, float | None]]:
        """Runs that have only their lengths, or only their ends."""
        lengths = _numbers(self.table, self.duration_column) if self.duration_column else []
        if len(lengths) > 6 and lengths == sorted(set(lengths)):
            raise InputError(
                f"{self.table.path}: each duration is longer than the one before, as if they were "
                'end times. If they are, name the column "end"; if not, add a column of onsets.'
            )
        times: list[tuple[float | Stamp, float | None]] = []
        onset_s = 0.0
        for row in rows:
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

    def _onset(self, row: Row, column: str) -> float | Stamp:
        onset = self._moment(row, column)
        if onset is None:
            raise self._error(row, f'"{column}" is empty. Give the time, or remove the row.')
        if isinstance(onset, Stamp) and not onset.dates and self.date_column:
            return parse_stamp(f"{row.text(self.date_column)} {row.text(column)}") or onset
        return onset

    def _moment(self, row: Row, column: str) -> float | Stamp | None:
        text = row.text(column) or ""
        if text.casefold() in MISSING:
            return None
        if self._serial_days and (days := row.number(column)) is not None:
            return serial_stamp(days)
        # Spreadsheets leave out a time of midnight.
        if stamp := parse_stamp(text) or (to_number(text) is None and parse_stamp(f"{text} 0:00")):
            elapsed = says_elapsed(self.onset_column or "") and not stamp.dates
            return stamp.time_s if elapsed else stamp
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

    def _duration_s(self, row: Row, onset: float | Stamp) -> float | None:
        if self.duration_column and (text := row.text(self.duration_column)):
            # A duration in two parts is minutes and seconds.
            stamp = (
                parse_stamp(f"0:{text}" if text.count(":") == 1 else text) if ":" in text else None
            )
            duration_s = stamp.time_s if stamp else self._seconds(row, self.duration_column)
            if duration_s is not None:
                return duration_s
        end = self._moment(row, self.end_column) if self.end_column else None
        if end is None:
            return None
        if (duration_s := time_between(onset, end)) is None:
            raise self._error(row, "start and end must both be clock times, or both be seconds.")
        return duration_s

    def _check_onsets(self, rows: Sequence[Row], onsets: Sequence[float | Stamp]) -> None:
        for row, onset in zip(rows, onsets, strict=True):
            if isinstance(onset, Stamp) != isinstance(onsets[0], Stamp):
                raise self._error(row, "the column mixes clock times and seconds. Use one kind.")
        whole_minutes = all(isinstance(at, Stamp) and at.time_s % 60 == 0 for at in onsets)
        if whole_minutes and len(set(onsets)) < 0.7 * len(onsets):
            raise InputError(
                f"{self.table.path}: its clock times have no seconds, which spreadsheets drop "
                "when they save as CSV. Use the original export, or save it as .xlsx."
            )


def _numbers(table: TextTable, column: str) -> list[float]:
    """Empty unless every cell is a number."""
    numbers = []
    for row in table.rows:
        if (number := to_number(row.text(column) or "")) is None:
            return []
        numbers.append(number)
    return numbers


def _holds_serial_days(table: TextTable, column: str) -> bool:
    """Whether the times are a spreadsheet's days since 1900, with the date format lost."""
    days = _numbers(table, column)
    return len(days) > 2 and 20_000 < min(days) < max(days) < min(min(days) + 3, 80_000)


def _ends_at_offset(table: TextTable, onset_column: str) -> bool:
    """An "offset" is an event's end in some tables, and a correction to its onset in others."""
    pairs = list(zip(_numbers(table, onset_column), _numbers(table, "offset"), strict=False))
    return bool(pairs) and all(onset < offset for onset, offset in pairs)


def _unnamed_clock_column(table: TextTable, known: Collection[str | None]) -> str | None:
    """Times under a title that we do not know must not be ignored: the stages may start late."""
    epoch_column = column_for("epoch", table.columns)
    columns = [column for column in table.columns if column not in known]
    for column in columns:
        texts = [row.text(column) or "" for row in table.rows]
        if len(set(texts)) > 1 and all(stamps := list(map(parse_stamp, texts))):
            # Beside numbered epochs they could be something else, such as when each was scored.
            step_s = time_between(stamps[0] or 0.0, stamps[1] or 0.0)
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
