"""Columns of dates, in whichever spelling all their cells share."""

import re
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime

# Years have four digits, as the century of a birth date cannot be guessed.
_SPELLINGS = (
    *("%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d %b %Y", "%d-%b-%Y", "%b %d, %Y", "%d %B %Y", "%B %d, %Y"),
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")


def date_readings(cells: Collection[str]) -> list[dict[str, datetime]]:
    """Each different way to read all the cells as dates. More than one means ambiguity."""
    readings: list[dict[str, datetime]] = []
    if all(map(_ISO.fullmatch, cells)):
        with suppress(ValueError):
            readings.append({cell: datetime.fromisoformat(cell) for cell in cells})
    for spelling in _SPELLINGS:
        with suppress(ValueError):
            reading = {cell: datetime.strptime(cell, spelling) for cell in cells}
            if reading not in readings:
                readings.append(reading)
    return readings
