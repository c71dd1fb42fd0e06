"""The header of an EDF or BDF file (Kemp et al. 1992; Kemp and Olivan 2003).

No message quotes a field that could not be read: in a damaged header it may name the patient.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time
from fractions import Fraction
from itertools import accumulate
from pathlib import Path

from sleeplake.core.errors import InputError
from sleeplake.core.findings import Finding
from sleeplake.ingest.signals.recording import (
    MAX_CHANNELS,
    MAX_RATE_HZ,
    MAX_RECORDS,
    decode_leniently,
    redactor,
)

BLOCK_BYTES = 256

_FILE_FIELDS = {
    "version": 8,
    "patient": 80,
    "recording": 80,
    "date": 8,
    "time": 8,
    "header size": 8,
    "reserved": 44,
    "number of records": 8,
    "record duration": 8,
    "number of signals": 4,
}
_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "prefiltering": 80,
    "samples per record": 8,
    "reserved": 32,
}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_LARGEST_NUMBER = 10**30
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_THREE_NUMBERS = re.compile(r"(\d\d?) ?[-.:/, ] ?(\d\d?) ?[-.:/, ] ?(\d\d?)", re.ASCII)
_FIRST_YEAR = 1985

Fields = dict[str, str]


@dataclass(frozen=True)
class Slot:
    """One signal's place in every data record. A value is `count * gain + offset`."""

    label: str
    unit: str
    transducer: str
    first_byte: int
    samples: int
    physical_range: tuple[float, float] | None = None
    gain: float = 1.0
    offset: float = 0.0
    problem: str | None = None
    claims_unsigned: bool = False
    """Its digital range lies within 0 to 65535, and beyond what signed 16-bit samples hold."""

    @property
    def holds_annotations(self) -> bool:
        return bool(re.fullmatch(r"[eb]df[ _]annotations?", self.label.casefold()))


@dataclass(frozen=True)
class EdfHeader:
    path: Path
    format: str
    sample_bytes: int
    first_byte: int
    record_bytes: int
    records: int
    """Whole records that the file really holds."""
    record_s: Fraction
    slots: tuple[Slot, ...]
    start_time: datetime | None
    findings: tuple[Finding, ...]
    redact: Callable[[str], str]


def is_edf(head: bytes) -> bool:
    """Whether a file that begins with these bytes is EDF or BDF."""
    if head.startswith(b"\xffBIOSEMI"):
        return True
    # A text of stage digits may begin with a padded 0 too, but has line breaks.
    return len(head) >= 8 and head[:8].strip(b" \0") == b"0" and b"\n" not in head[168:BLOCK_BYTES]


def read_header(path: Path) -> EdfHeader:
    fields, signals, is_bdf = _read_fields(path)
    sample_bytes = 3 if is_bdf else 2
    counts = [_count(path, signal, "samples per record") for signal in signals]
    starts = list(accumulate((count * sample_bytes for count in counts), initial=0))
    slots = tuple(map(_slot, signals, starts, counts))
    record_bytes, size = starts[-1], path.stat().st_size
    if not record_bytes:
        raise damaged(path, "its records hold no samples")
    record_s = _record_duration(path, fields, slots)
    first_byte = _first_data_byte(path, fields, len(slots), size, record_bytes)
    records, findings = _count_records(path, fields, size - first_byte, record_bytes, record_s)
    start = _start_time(fields["recording"], fields["date"], fields["time"])
    variant = fields["reserved"][3:5].upper()
    return EdfHeader(
        path,
        ("BDF" if is_bdf else "EDF") + (variant if variant in ("+C", "+D") else ""),
        sample_bytes,
        first_byte,
        record_bytes,
        records,
        record_s,
        slots,
        start,
        findings,
        _redactor(fields["patient"]),
    )


def damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is damaged: {cause}. Copy or export the recording again.")


def _read_fields(path: Path) -> tuple[Fields, list[Fields], bool]:
    with path.open("rb") as file:
        head = file.read(BLOCK_BYTES)
        if len(head) < BLOCK_BYTES:
            raise damaged(path, "it ends inside its header")
        (fields,) = _split(head, _FILE_FIELDS, 1)
        count = _count(path, fields, "number of signals")
        MAX_CHANNELS.check(path, count)
        rest = file.read(BLOCK_BYTES * count)
    if len(rest) < BLOCK_BYTES * count:
        raise damaged(path, f"it ends inside the header of its {count} signals")
    is_bdf = head[0] == 0xFF or fields["reserved"].upper().startswith(("24BIT", "BDF+"))
    return fields, _split(rest, _SIGNAL_FIELDS, count), is_bdf


def _split(raw: bytes, widths: dict[str, int], count: int) -> list[Fields]:
    """Each field is stored for all `count` items before the next field begins."""
    items: list[Fields] = [{} for _ in range(count)]
    position = 0
    for name, width in widths.items():
        for item in items:
            text = raw[position : position + width].lstrip(b"\0").partition(b"\0")[0]
            item[name] = decode_leniently(text).strip()
            position += width
    return items


def _number(text: str) -> Fraction | None:
    text = text.replace(",", ".")
    if _NUMBER.fullmatch(text) and abs(number := Fraction(text)) < _LARGEST_NUMBER:
        return number
    return None


def _count(path: Path, fields: Fields, name: str) -> int:
    number = _number(fields[name])
    if number is None or number < 0 or number.denominator != 1:
        raise damaged(path, f'the header field "{name}" is not a whole number')
    return int(number)


def _slot(signal: Fields, first_byte: int, samples: int) -> Slot:
    place = (signal["label"], signal["unit"], signal["transducer"], first_byte, samples)
    if not samples:
        return Slot(*place, problem="it has no samples")
    ends = []
    for scale in ("physical", "digital"):
        low, high = _number(signal[f"{scale} minimum"]), _number(signal[f"{scale} maximum"])
        if low is None or high is None:
            return Slot(*place, problem=f"its {scale} minimum or maximum is not a number")
        if abs(high - low) * _LARGEST_NUMBER < 1:
            return Slot(*place, problem=f"its {scale} minimum and maximum are equal")
        ends += [low, high]
    low, high, low_count, high_count = ends
    gain = (high - low) / (high_count - low_count)
    physical_range = float(min(low, high)), float(max(low, high))
    unsigned = 0 <= min(low_count, high_count) < 2**15 < max(low_count, high_count) < 2**16
    offset = float(low - low_count * gain)
    return Slot(*place, physical_range, float(gain), offset, claims_unsigned=unsigned)


def _record_duration(path: Path, fields: Fields, slots: tuple[Slot, ...]) -> Fraction:
    samples = [slot.samples for slot in slots if not slot.holds_annotations]
    if not samples:
        return Fraction(0)
    record_s = _number(fields["record duration"])
    if record_s is None or record_s * _LARGEST_NUMBER < 1:
        raise damaged(path, 'the header field "record duration" is not a positive number')
    MAX_RATE_HZ.check(path, float(max(samples) / record_s))
    return record_s


def _first_data_byte(path: Path, fields: Fields, signals: int, size: int, record_bytes: int) -> int:
    """The header's own size, unless it declares a larger one that the file's size bears out."""
    expected, declared = BLOCK_BYTES * (signals + 1), _number(fields["header size"])
    if declared is None or not expected < declared < size:
        return expected
    if (size - expected) % record_bytes == 0:
        return expected
    if (size - declared) % record_bytes == 0:
        return int(declared)
    raise damaged(path, "its header size fits neither its number of signals nor its length")


def _count_records(
    path: Path, fields: Fields, data_bytes: int, record_bytes: int, record_s: Fraction
) -> tuple[int, tuple[Finding, ...]]:
    records, spare_bytes = divmod(data_bytes, record_bytes)
    declared = _number(fields["number of records"])
    if not records:
        raise damaged(path, "it holds no whole data record")
    MAX_RECORDS.check(path, records)
    if declared == records:
        return records, ()
    if declared and Fraction(data_bytes, record_bytes) / declared == Fraction(3, 2):
        raise damaged(path, "its size is that of 24-bit samples, but its header says otherwise")
    claim = "does not say how many records there are"
    if declared is not None and declared >= 0:
        claim = f"declares {int(declared)} records ({float(declared * record_s):g} s)"
    message = (
        f"The header of {path.name} {claim}. The file holds {records} whole records "
        f"({float(records * record_s):g} s) and {spare_bytes} more bytes. The whole records are "
        "used. If the night should be longer, copy or export it again."
    )
    return records, (Finding("record_count_mismatch", message),)


def _redactor(patient: str) -> Callable[[str], str]:
    """EDF+ has code, sex, birth date and name; plain EDF has free text."""
    parts = patient.split()
    if len(parts) >= 4 and parts[1].upper() in ("F", "M", "X"):
        # Not every writer joins a name's words with underscores.
        return redactor(" ".join(parts[3:]), _date_within(parts[2]))
    return redactor(patient, _date_within(patient))


def _start_time(recording_field: str, date_field: str, time_field: str) -> datetime | None:
    """The EDF+ date if there is one, since it has the century, or else the older field's.

    Neither has a time zone.
    """
    words = recording_field.split()
    has_subfield = len(words) > 1 and words[0].casefold() == "startdate"
    day = (_long_date(words[1]) if has_subfield else None) or _short_date(date_field)
    clock = _clock(time_field)
    return datetime.combine(day, clock) if day and clock else None


def _long_date(text: str) -> date | None:
    """A date such as 02-MAR-2002."""
    try:
        day, month, year = text.upper().split("-")
        found = date(int(year), _MONTHS.index(month) + 1, int(day))
    except (ValueError, OverflowError):
        return None
    return found if 1800 <= found.year <= 2500 else None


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


def _date_within(text: str) -> date | None:
    """A date with a whole year in free text. Its day and month may have changed places."""
    for written in re.findall(r"\d{1,4}[-./]\w{1,3}[-./]\d{1,4}", text, re.ASCII):
        if found := _long_date(written):
            return found
        for order in ("%d-%m-%Y", "%m-%d-%Y", "%Y-%m-%d"):
            with suppress(ValueError):
                return datetime.strptime(re.sub("[./]", "-", written), order).date()
    return None
