"""Tell a signal file's format from its first bytes, and open it."""

from itertools import count, takewhile
from pathlib import Path

from sleeplake.core.errors import InputError
from sleeplake.ingest.signals.edf import EdfRecording
from sleeplake.ingest.signals.edf_header import BLOCK_BYTES, is_edf
from sleeplake.ingest.signals.recording import Recording
from sleeplake.ingest.signals.through_mne import (
    BrainVisionRecording,
    EeglabRecording,
    FifRecording,
    brainvision_files,
    eeglab_sample_files,
    is_brainvision,
)

SIGNAL_SUFFIXES = (".edf", ".bdf", ".rec", ".vhdr", ".fif", ".set")
"""What to look for in a folder. A file that is named outright may have any suffix."""

_FIF_MAGIC = b"\0\0\0\x64\0\0\0\x1f"
_ARCHIVE_MAGIC = (b"\x1f\x8b", b"PK\x03\x04", b"BZh", b"7z\xbc\xaf", b"\xfd7zXZ")
_HEADER_SUFFIXES = {".eeg": ".vhdr", ".dat": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
CLOSED_FORMATS = {
    **dict.fromkeys((".sig", ".sts"), "Stellate Harmonie"),
    **dict.fromkeys((".erd", ".ent", ".etc", ".stc", ".snc", ".vtc", ".epo", ".e"), "NATUS"),
    ".eeg": "NATUS or Nihon Kohden",
}


def open_recording(path: Path | str) -> Recording:
    """Read a signal file's header. Samples are read later, a channel at a time."""
    path = Path(path)
    try:
        head = _head(path)
        if is_edf(head):
            return EdfRecording.open(path)
        if is_brainvision(head):
            return BrainVisionRecording(path)
        if _is_fif(path, head):
            return FifRecording(path)
        if _is_matlab(head):
            return EeglabRecording(path)
        raise InputError(f"{path} {_why_unreadable(path, head)}")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the study's `signal`.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be opened: {error.strerror}. Check its path and permissions."
        ) from None


def signal_files(path: Path | str) -> list[Path]:
    """The file, then the others that hold parts of its recording. Never raises."""
    path = Path(path)
    try:
        head = _head(path)
        if is_brainvision(head):
            others = list(brainvision_files(path).values())
        elif _is_fif(path, head):
            parts = (path.with_stem(f"{path.stem}-{number}") for number in count(1))
            others = list(takewhile(Path.exists, parts))
        elif _is_matlab(head):
            others = eeglab_sample_files(path)
        else:
            others = []
        return [path, *(other for other in others if other.is_file())]
    except (OSError, InputError):
        return [path]


def _head(path: Path) -> bytes:
    if path.exists() and not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(BLOCK_BYTES)


def _is_fif(path: Path, head: bytes) -> bool:
    return head.startswith(_FIF_MAGIC) or (bool(head) and path.name.endswith(".fif.gz"))


def _is_matlab(head: bytes) -> bool:
    return head.startswith(b"MATLAB")


def _why_unreadable(path: Path, head: bytes) -> str:
    suffix = path.suffix.lower()
    if suffix in _HEADER_SUFFIXES:
        header = path.with_suffix(_HEADER_SUFFIXES[suffix])
        if header.exists():
            return f"is only a part of a recording. Name its header file, {header.name}."
    if path.is_dir():
        inside = {file.suffix.lower() for file in path.iterdir()}
        suffix = next((known for known in (".erd", ".sig") if known in inside), "")
        if not suffix:
            return "is a folder. Name the signal file in it."
    if suffix in CLOSED_FORMATS:
        return (
            f"looks like a {CLOSED_FORMATS[suffix]} recording. That format has no open "
            "specification: export to EDF from the recording software."
        )
    if not head:
        return "is empty. Copy or export the recording again."
    if head.startswith(_ARCHIVE_MAGIC):
        return "is compressed. Unpack it first."
    if head.startswith((b"version https://git-lfs", b"/annex/objects")):
        return "is a placeholder left by Git LFS or DataLad. Fetch its content first."
    return "is not EDF, BDF, BrainVision, FIF or EEGLAB. Export to EDF from the recording software."
