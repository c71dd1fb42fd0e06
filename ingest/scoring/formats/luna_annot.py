"""Luna's .annot: class, instance, channel, start, stop and meta-data, or a shorter form."""

import re
from itertools import pairwise

from sleeplake.core.errors import InputError
from sleeplake.ingest.scoring.draft import UNTIL_THE_END, Draft, Entry, Stamp
from sleeplake.ingest.scoring.lists import best_grid, read_listing, split_listing
from sleeplake.ingest.scoring.options import ScoringOptions
from sleeplake.ingest.scoring.stamps import parse_stamp, time_between
from sleeplake.ingest.scoring.vocabulary import DEFINITE, is_stage_group, is_total, named_stage
from sleeplake.ingest.text.grid import Grid, Line, TextFile
from sleeplake.ingest.text.table import to_number

_EPOCH = re.compile(r"e:(\d{1,7})(?::(\d{1,3}))?(?::\d{1,3})?", re.I)
_UNTIL_NEXT = ("...", "…", "-")
_HEADERS = (
    ["class", "instance", "channel"],
    ["class", "instance", "start"],
    ["class", "start", "stop"],
)
_ABSENT = (".", "")


def recognises(file: TextFile) -> bool:
    if (grid := best_grid(file, _is_data)) is None:
        return False
    listing = split_listing(grid.head, _is_data)
    titles = [[title.lower() for title in line.cells[:3]] for line in listing.titles]
    if any(header in titles for header in _HEADERS):
        return _has_stage(grid)
    # Without Luna's header, "W 30 30" could as well hold a duration as a stop.
    marked = file.path.suffix.lower() == ".annot" or all(
        "." in row.cells[1:3] for row in listing.rows
    )
    return marked and _has_stage(grid)


def read(file: TextFile, options: ScoringOptions) -> Draft:
    listing = read_listing(file, _is_data, "Luna's columns of class, start and stop")
    # A stage whose start cannot be read is a fault, even in the first row.
    rows = [line for line in listing.titles if named_stage(line.cells[0]) in DEFINITE]
    rows += [line for line in listing.rows if not is_total(line.cells[0])]
    entries = [_entry(file, row, options.epoch_s or 30.0) for row in rows]
    for row, (entry, following) in zip(rows, pairwise(entries), strict=False):
        if _fields(row.cells)[4] in _UNTIL_NEXT:
            entry.duration_s = time_between(entry.onset, following.onset)
    if rows and _fields(rows[-1].cells)[4] in _UNTIL_NEXT:
        entries[-1].duration_s = UNTIL_THE_END
    return Draft(entries)


def _has_stage(grid: Grid) -> bool:
    return any(
        named_stage(cells[0]) in DEFINITE or is_stage_group(cells[0]) for _, cells in grid.lines()
    )


def _fields(cells: list[str]) -> list[str]:
    """Class, instance, channel, start and stop, whichever form the row has."""
    if len(cells) in (2, 3) and _EPOCH.fullmatch(cells[-1]) and not _EPOCH.fullmatch(cells[-2]):
        return [cells[0], cells[-2], ".", cells[-1], "."]
    if len(cells) == 3:
        return [cells[0], ".", ".", *cells[1:]]
    if len(cells) == 4:
        return [*cells[:2], ".", *cells[2:]]
    return [*cells, *["."] * 4][:5]


def _is_data(cells: list[str]) -> bool:
    return (
        len(cells) >= 2
        and to_number(cells[0]) is None
        and _moment(_fields(cells)[3], 30.0) is not None
    )


def _entry(file: TextFile, row: Line, epoch_s: float) -> Entry:
    name, instance, channel, start, stop = _fields(row.cells)
    onset = _moment(start, epoch_s)
    duration_s = None if onset is None else _duration_s(onset, start, stop, epoch_s)
    if onset is None or duration_s is None:
        raise InputError(
            f"{file.path}, line {row.number}: the start or stop cannot be read. "
            "Give both as seconds, as clock times, or as epochs such as e:1."
        )
    entry = Entry(name, onset, duration_s, line=row.number)
    entry.channel = None if channel in _ABSENT else channel
    if is_stage_group(name):
        entry.label, entry.is_stage = instance, True
    return entry


def _moment(text: str, epoch_s: float) -> float | Stamp | None:
    if epoch := _EPOCH.fullmatch(text):
        return (int(epoch[1]) - 1) * float(epoch[2] or epoch_s)
    if text.startswith("0+") and (elapsed := parse_stamp(text[2:])):
        return elapsed.time_s
    return parse_stamp(text) or to_number(text)


def _duration_s(onset: float | Stamp, start: str, stop: str, epoch_s: float) -> float | None:
    if stop in _ABSENT and _EPOCH.fullmatch(start):
        stop = start
    if stop in _ABSENT or stop in _UNTIL_NEXT:
        return 0.0
    if stop.startswith("+"):
        return to_number(stop)
    end = _moment(stop, epoch_s)
    if (epoch := _EPOCH.fullmatch(stop)) and isinstance(end, float):
        end += float(epoch[2] or epoch_s)  # the last epoch is included
    return None if end is None else time_between(onset, end)
