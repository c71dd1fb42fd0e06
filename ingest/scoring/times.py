"""Clock times, dates and epoch lengths as scoring systems write them.

The machine's time zone is never consulted.
"""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

from sleeplake.ingest.scoring.vocabulary import fold

DAY_S = 86_400.0
USUAL_EPOCHS_S = (30.0, 20.0, 10.0, 4.0)
# Exports round their times, so stages that meet may seem this far apart, or this much overlapped.
JITTER_S = 0.1

_TIME = re.compile(
    r"""(?:(?P<date>.+?)(?:,?\s+(?:-\s+)?|(?<=\d)[T_-]))??
    (?P<hour>[0-9]{1,3})
    (?:[:.](?P<minute>[0-9]{1,2})[:.](?P<second>[0-9]{1,2})(?:[.,:](?P<fraction>[0-9]{1,9}))?
      |:(?P<last_minute>[0-9]{2}))
    \s*(?P<half>[ap]\.?\s?m\.?)?
    \s*(?P<zone>z|utc|gmt|[+-][0-9]{2}(?::?[0-9]{2})?)?""",
    re.I | re.X,
)
_MONTHS = (
    "jan ene gen",
    "feb fev",
    "mar mrz mrt maa",
    "apr avr abr",
    "may mai mag mei maj",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez dic des",
)


@dataclass(frozen=True, slots=True)
class ClockTime:
    """A clock time. `dates` are its day numbers if read day first, month first and year first."""

    time_s: float
    dates: tuple[int | None, int | None, int | None] | None = None
    zone_s: float | None = None
    am_or_pm: bool = False


def parse_clock_time(text: str) -> ClockTime | None:
    """None unless `text` is a time, with or without a date before it."""
    match = _TIME.fullmatch(unicodedata.normalize("NFKC", text).strip()) if len(text) < 64 else None
    if match is None:
        return None
    hour, minute = int(match["hour"]), int(match["minute"] or match["last_minute"])
    second = float(f"{match['second'] or 0}.{match['fraction'] or 0}")
    if minute > 59 or second >= 60 or (match["half"] and hour > 12):
        return None
    if match["half"]:
        hour = hour % 12 + (12 if match["half"][0] in "pP" else 0)
    dates = _dates(match["date"]) if match["date"] else None
    if match["date"] and (dates is None or hour > 24):
        return None
    return ClockTime(
        3600 * hour + 60 * minute + second, dates, _zone_s(match["zone"]), bool(match["half"])
    )


def _zone_s(zone: str | None) -> float | None:
    if zone is None:
        return None
    if zone[0] not in "+-":
        return 0.0
    figures = zone[1:].replace(":", "")
    return (3600 * int(figures[:2]) + 60 * int(figures[2:] or 0)) * (-1 if zone[0] == "-" else 1)


@lru_cache(maxsize=256)
def _dates(text: str) -> tuple[int | None, int | None, int | None] | None:
    """Day numbers if the date is read day first, month first and year first."""
    parts = fold(text).split()
    if len(parts) == 4 and not parts[0].isdecimal():
        del parts[0]  # the day of the week
    if len(parts) != 3:
        return None
    first, second, third = parts
    days = (_day(third, second, first), _day(third, first, second), _day(first, second, third))
    return days if any(days) else None


def _day(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    for number, starts in enumerate(_MONTHS, 1):
        if month.startswith(tuple(starts.split())):
            month = str(number)
    try:
        # Two-digit years turn at 1985, as in EDF.
        century = 0 if len(year) == 4 else 1900 if int(year) >= 85 else 2000
        return date(century + int(year), int(month), int(day)).toordinal()
    except (ValueError, OverflowError):
        return None


def spreadsheet_time(days: float) -> ClockTime:
    """A spreadsheet's date and time. Its few decimals are good to a second at best."""
    day, time_s = divmod(round(min(abs(days), 1e6) * DAY_S), int(DAY_S))
    return ClockTime(time_s, (None, None, date(1899, 12, 30).toordinal() + day))


def time_between(start: float | ClockTime, end: float | ClockTime) -> float | None:
    """Seconds from `start` to `end`; None if only one of them is a clock time."""
    if isinstance(start, ClockTime) and isinstance(end, ClockTime):
        clock_change_s = (end.zone_s or 0) - (start.zone_s or 0)
        return round((end.time_s - start.time_s - clock_change_s) % DAY_S, 6)
    if isinstance(start, ClockTime) or isinstance(end, ClockTime):
        return None
    return round(end - start, 9)


def is_whole_epochs(length_s: float, epoch_s: float) -> bool:
    return abs(length_s - epoch_s * round(length_s / epoch_s)) <= JITTER_S


def clock_text(time_s: float) -> str:
    minutes, second = divmod(int(time_s % DAY_S), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"


def seconds(value_s: float) -> str:
    return f"{round(value_s, 3):.10g} s"
