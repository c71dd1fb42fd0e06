"""Formats without a table's header in which every entry has its own time: EDF+, Domino, Luna."""

import re
from itertools import pairwise

from sleeplake.core.errors import InputError
from sleeplake.ingest.scoring.draft import (
    UNTIL_THE_END,
    Draft,
    DraftEntry,
    ReaderHints,
    from_annotation,
)
from sleeplake.ingest.scoring.formats.lists import best_grid, read_listing, split_listing
from sleeplake.ingest.scoring.times import ClockTime, parse_clock_time, time_between
from sleeplake.ingest.scoring.vocabulary import DEFINITE, is_stage_group, is_total, named_stage
from sleeplake.ingest.signals import open_recording
from sleeplake.ingest.text.decoding import read_bytes
from sleeplake.ingest.text.grid import Grid, Line, TextFile
from sleeplake.ingest.text.table import to_number

# EDF+ and BDF+ annotations, in a file of their own or beside signals


_EDF_FIXED_BYTES = 256
_EDF_LABEL_BYTES = 16


def is_edf(file: TextFile) -> bool:
    """Only a file of annotations alone: one with signals is a recording."""
    if not file.is_edf:
        return False
    header = read_bytes(file.path, _EDF_FIXED_BYTES + 64 * _EDF_LABEL_BYTES)
    count = header[_EDF_FIXED_BYTES - 4 : _EDF_FIXED_BYTES].strip(b" \0")
    labels = header[_EDF_FIXED_BYTES:][: int(count) * _EDF_LABEL_BYTES] if count.isdigit() else b""
    return re.fullmatch(rb"(?:[EB]DF Annotations[ \0])+", labels, re.I) is not None


def read_edf(file: TextFile, hints: ReaderHints) -> Draft:
    recording = open_recording(file.path)
    entries = [from_annotation(annotation) for annotation in recording.annotations()]
    findings = [finding for finding in recording.findings if finding.severity != "info"]
    return Draft(entries, origin=recording.start_time, findings=findings)


# SOMNOmedics Domino's sleep profile: fields such as `Rate: 30 s`, then rows of `time; stage`


_DOMINO_ID = re.compile(r"^\W{0,3}signal[ -]?(?:id|type?)\s*:", re.I | re.M)
_DOMINO_RATE = re.compile(r"^\W{0,3}rate\s*:\W{0,4}([\d.,]+)\s*s", re.I | re.M)
# The milliseconds follow a comma, at which a spreadsheet may have cut the row into cells.
_DOMINO_ROW = re.compile(
    r"(?P<time>(?:\d\S{5,10} )?\d\d?:\d\d:\d\d)(?:[,.; ]{1,3}(?P<fraction>\d{3}))?"
    r"(?P<half> ?[AP]M)? ?[;,] ?(?P<label>[^;,]*)(?:[;,].*)?",
    re.I,
)


def is_domino(file: TextFile) -> bool:
    """Domino exports position, flow events and the like in the same way; those name no stage."""
    if not _DOMINO_ID.search(file.text[:4096]):
        return False
    rows = map(_domino_row, file.text.split("\n"))
    return any(row and named_stage(row["label"]) in DEFINITE for row in rows)


def read_domino(file: TextFile, hints: ReaderHints) -> Draft:
    entries: list[DraftEntry] = []
    for number, line in enumerate(file.text.split("\n"), 1):
        row = _domino_row(line)
        if row and (clock := parse_clock_time(_domino_time(row))):
            entries.append(DraftEntry(row["label"].strip(), clock, is_stage=True, line=number))
        elif (entries or row) and re.search(r"\w", line) and not line.startswith("#"):
            raise InputError(
                f"{file.path}, line {number} is not a time and a stage, such as "
                '"30.05.2024 22:15:00,000; N2". Correct or remove it.'
            )
    rate = _DOMINO_RATE.search(file.text[:4096])
    return Draft(entries, epoch_s=to_number(rate[1]) if rate else None)


def _domino_row(line: str) -> re.Match[str] | None:
    plain = " ".join(line.replace('"', "").strip().replace("\t", ";").split())
    return _DOMINO_ROW.fullmatch(plain) if len(plain) < 200 else None


def _domino_time(row: re.Match[str]) -> str:
    return f"{row['time']}.{row['fraction'] or 0}{row['half'] or ''}"


# Luna's .annot: class, instance, channel, start, stop and meta-data, or a shorter form


_LUNA_EPOCH = re.compile(r"e:(\d{1,7})(?::(\d{1,3}))?(?::\d{1,3})?", re.I)
_UNTIL_NEXT = ("...", "…", "-")
_LUNA_HEADERS = (
    ["class", "instance", "channel"],
    ["class", "instance", "start"],
    ["class", "start", "stop"],
)
_ABSENT = (".", "")


def is_luna_annot(file: TextFile) -> bool:
    if (grid := best_grid(file, _is_luna_row)) is None:
        return False
    listing = split_listing(grid.head, _is_luna_row)
    titles = [[title.lower() for title in line.cells[:3]] for line in listing.titles]
    if any(header in titles for header in _LUNA_HEADERS):
        return _has_luna_stage(grid)
    # Without Luna's header, "W 30 30" could as well hold a duration as a stop.
    marked = file.path.suffix.lower() == ".annot" or all(
        "." in row.cells[1:3] for row in listing.rows
    )
    return marked and _has_luna_stage(grid)


def read_luna_annot(file: TextFile, hints: ReaderHints) -> Draft:
    listing = read_listing(file, _is_meant_as_luna_row, "Luna's columns of class, start and stop")
    # A stage whose start cannot be read is a fault, even in the first row.
    rows = [line for line in listing.titles if named_stage(line.cells[0]) in DEFINITE]
    rows += [line for line in listing.rows if not is_total(line.cells[0])]
    entries = [_luna_entry(file, row, hints.epoch_s or 30.0) for row in rows]
    for row, (entry, following) in zip(rows, pairwise(entries), strict=False):
        if _luna_fields(row.cells)[4] in _UNTIL_NEXT:
            entry.duration_s = time_between(entry.onset, following.onset)
    if rows and _luna_fields(rows[-1].cells)[4] in _UNTIL_NEXT:
        entries[-1].duration_s = UNTIL_THE_END
    return Draft(entries)


def _has_luna_stage(grid: Grid) -> bool:
    return any(
        named_stage(cells[0]) in DEFINITE or is_stage_group(cells[0]) for _, cells in grid.lines()
    )


def _is_luna_row(cells: list[str]) -> bool:
    return (
        len(cells) >= 2
        and to_number(cells[0]) is None
        and _luna_time(_luna_fields(cells)[3], 30.0) is not None
    )


def _is_meant_as_luna_row(cells: list[str]) -> bool:
    """A row with a bad start must be refused, not skipped as a title or cut again at blanks."""
    *_, start, stop = _luna_fields(cells)
    has_lunas_form = ("." in cells or not start) and _luna_time(stop, 30.0) is not None
    return has_lunas_form or _is_luna_row(cells)


def _luna_entry(file: TextFile, row: Line, epoch_s: float) -> DraftEntry:
    name, instance, channel, start, stop = _luna_fields(row.cells)
    onset = _luna_time(start, epoch_s)
    duration_s = None if onset is None else _luna_duration_s(onset, start, stop, epoch_s)
    if onset is None or duration_s is None:
        raise InputError(
            f"{file.path}, line {row.number}: the start or stop cannot be read. "
            "Give both as seconds, as clock times, or as epochs such as e:1."
        )
    entry = DraftEntry(name, onset, duration_s, line=row.number)
    entry.channel = None if channel in _ABSENT else channel
    if is_stage_group(name):
        entry.label, entry.is_stage = instance, True
    return entry


def _luna_fields(cells: list[str]) -> list[str]:
    """Class, instance, channel, start and stop, whichever form the row has."""
    if (
        len(cells) in (2, 3)
        and _LUNA_EPOCH.fullmatch(cells[-1])
        and not _LUNA_EPOCH.fullmatch(cells[-2])
    ):
        return [cells[0], cells[-2], ".", cells[-1], "."]
    if len(cells) == 3:
        return [cells[0], ".", ".", *cells[1:]]
    if len(cells) == 4:
        return [*cells[:2], ".", *cells[2:]]
    return [*cells, *["."] * 4][:5]


def _luna_time(text: str, epoch_s: float) -> float | ClockTime | None:
    if epoch := _LUNA_EPOCH.fullmatch(text):
        return (int(epoch[1]) - 1) * float(epoch[2] or epoch_s)
    if text.startswith("0+") and (elapsed := parse_clock_time(text[2:])):
        return elapsed.time_s
    return parse_clock_time(text) or to_number(text)


def _luna_duration_s(
    onset: float | ClockTime, start: str, stop: str, epoch_s: float
) -> float | None:
    if stop in _ABSENT and _LUNA_EPOCH.fullmatch(start):
        stop = start
    if stop in _ABSENT or stop in _UNTIL_NEXT:
        return 0.0
    if stop.startswith("+"):
        return to_number(stop)
    end = _luna_time(stop, epoch_s)
    if (epoch := _LUNA_EPOCH.fullmatch(stop)) and isinstance(end, float):
        end += float(epoch[2] or epoch_s)  # the last epoch is included
    return None if end is None else time_between(onset, end)
