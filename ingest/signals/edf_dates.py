"""The dates and the clock time in an EDF header. They have no time zone."""

import re
from contextlib import suppress
from datetime import date, datetime, time

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_THREE_NUMBERS = re.compile(r"(\d\d?) ?[-.:/, ] ?(\d\d?) ?[-.:/, ] ?(\d\d?)", re.ASCII)
_FIRST_YEAR = 1985


def start_time(recording_field: str, date_field: str, time_field: str) -> datetime | None:
    """The EDF+ date if there is one, since it has the century, or else the older field's."""
    words = recording_field.split()
    has_subfield = len(words) > 1 and words[0].casefold() == "startdate"
    day = (long_date(words[1]) if has_subfield else None) or _short_date(date_field)
    clock = _clock(time_field)
    return datetime.combine(day, clock) if day and clock else None


def long_date(text: str) -> date | None:
    """A date such as 02-MAR-2002."""
    try:
        day, month, year = text.upper().split("-")
        found = date(int(year), _MONTHS.index(month) + 1, int(day))
    except (ValueError, OverflowError):
        return None
    return found if 1800 <= found.year <= 2500 else None


def date_within(text: str) -> date | None:
    """A date with a whole year in free text. Its day and month may have changed places."""
    for written in re.findall(r"\d{1,4}[-./]\w{1,3}[-./]\d{1,4}", text, re.ASCII):
        if found := long_date(written):
            return found
        for order in ("%d-%m-%Y", "%m-%d-%Y", "%Y-%m-%d"):
            with suppress(ValueError):
                return datetime.strptime(re.sub("[./]", "-", written), order).date()
    return None


def _short_date(text: str) -> date | None:
    try:
        day, month, year = _three_numbers(text)
        return date(_FIRST_YEAR + (year - _FIRST_YEAR) % 100, month, day)
    except ValueError:
        return None


def _clock(text: str) -> time | None:
    try:
        hour, minute, second = _three_numbers(text)
        return time(hour, minute, second)
    except ValueError:
        return None


def _three_numbers(text: str) -> list[int]:
    match = _THREE_NUMBERS.fullmatch(text)
    return [int(part) for part in match.groups()] if match else []
