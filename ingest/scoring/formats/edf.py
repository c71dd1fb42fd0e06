"""EDF+ and BDF+ annotations, in a file of their own or beside signals."""

import re

from sleeplake.ingest.scoring.draft import Draft
from sleeplake.ingest.scoring.events import from_annotation
from sleeplake.ingest.scoring.options import ScoringOptions
from sleeplake.ingest.text.decoding import read_bytes
from sleeplake.ingest.text.grid import TextFile

_FIXED_BYTES = 256
_LABEL_BYTES = 16


def recognises(file: TextFile) -> bool:
    """Only a file of annotations alone: one with signals is a recording."""
    if not file.is_edf:
        return False
    header = read_bytes(file.path, _FIXED_BYTES + 64 * _LABEL_BYTES)
    count = header[_FIXED_BYTES - 4 : _FIXED_BYTES].strip(b" \0")
    labels = header[_FIXED_BYTES:][: int(count) * _LABEL_BYTES] if count.isdigit() else b""
    return re.fullmatch(rb"(?:[EB]DF Annotations[ \0])+", labels, re.I) is not None


def read(file: TextFile, options: ScoringOptions) -> Draft:
    from sleeplake.ingest.signals import open_recording

    recording = open_recording(file.path)
    entries = [from_annotation(annotation) for annotation in recording.annotations()]
    findings = [finding for finding in recording.findings if finding.severity != "info"]
    return Draft(entries, origin=recording.start_time, findings=findings)
