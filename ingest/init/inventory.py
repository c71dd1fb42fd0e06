"""What a folder holds, and what the names of its files say about their nights."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from sleeplake.core.errors import InputError, StudyError
from sleeplake.ingest.signals import SIGNAL_SUFFIXES, open_recording, signal_files
from sleeplake.ingest.signals.formats import CLOSED_FORMATS
from sleeplake.ingest.study.paths import NOT_TEXT, Folders, join, stem
from sleeplake.ingest.study.sources import find_bids_nights, find_nsrr_nights

MAX_FOLDERS = 50_000

_CLOSED_SUFFIXES = (*CLOSED_FORMATS, ".edf.gz")
_SCORING_SUFFIXES = (
    *(".txt", ".csv", ".tsv", ".xlsx", ".xml", ".json"),
    *(".hyp", ".annot", ".eannot", ".sco", ".stg", ".sta", ".ids", ".dat", ".asc"),
)
SCORING_WORD = re.compile(r"hyp|stag|stad|scor|profil|annot|event|sleep|schlaf", re.IGNORECASE)
_SIGNAL_WORD = r"(?:psg|eeg|raw|signals?|recording|export)"
_AROUND_NAME = re.compile(rf"^{_SIGNAL_WORD}[\W_]+|(?:[\W_]+{_SIGNAL_WORD})+$", re.IGNORECASE)
_SLEEP_EDF = re.compile(r"(S[CT]\d{4}[A-Z])\w-(?:PSG|Hypnogram)", re.IGNORECASE)
_YEAR = r"(?:19|20)\d\d"
_PERSON = r"(?:s|p|id|sub|subj|subject|pat|patient|participant|vp|pp)[-_ ]?\d+"
_SUBJECT_FOLDER = re.compile(rf"{_PERSON}|(?!{_YEAR})\d{{2,}}", re.IGNORECASE)
_VISIT = re.compile(
    r"(?:night|nacht|nuit|visit|session|ses)[-_ ]?\d+|baseline|follow[-_ ]?up|pre|post",
    re.IGNORECASE,
)


@dataclass
class FolderInventory:
    """Paths are relative to `root`, with forward slashes."""

    root: str
    folders: Folders = field(default_factory=Folders)
    layouts: list[tuple[str, str]] = field(default_factory=list)
    """Each a study key, `bids` or `nsrr`, and its folder."""
    signals: list[str] = field(default_factory=list)
    others: list[str] = field(default_factory=list)
    """Files that could be scoring."""
    closed: list[str] = field(default_factory=list)
    """Recordings in formats that cannot be read."""
    unnameable: list[str] = field(default_factory=list)
    """Files whose paths cannot be written in a study file."""

    def path(self, relative: str) -> Path:
        return Path(join(self.root, relative))

    def relative(self, path: str) -> str:
        return path[len(join(self.root, "")) :] or "."


def take_inventory(root: Path) -> FolderInventory:
    inventory = FolderInventory(root.as_posix())
    passed_over: list[str] = []
    for count, folder in enumerate(inventory.folders.below(inventory.root)):
        if count > MAX_FOLDERS:
            raise StudyError(
                f"{root} has more than {MAX_FOLDERS:,} folders. Name the one with the recordings."
            )
        if join(folder, "").startswith(tuple(passed_over)):
            continue
        if key := _layout_of(folder, inventory.folders):
            inventory.layouts.append((key, inventory.relative(folder)))
        files = inventory.folders.listing(folder).files
        if key or "catalog.duckdb" in files:
            passed_over.append(join(folder, ""))
        else:
            for name in files:
                _sort_file(inventory.relative(join(folder, name)), inventory)
    _drop_companions(inventory)
    return inventory


def _layout_of(folder: str, folders: Folders) -> str | None:
    inner = {name.lower() for name in folders.listing(folder).folders}
    if any(name.startswith("sub-") for name in inner) and find_bids_nights(folder, folders):
        return "bids"
    has_events = any(name.startswith("annotations-events") for name in inner)
    if has_events and find_nsrr_nights(folder, folders):
        return "nsrr"
    return None


def _sort_file(relative: str, inventory: FolderInventory) -> None:
    name = relative.lower()
    if NOT_TEXT.search(name) or "\\" in name:
        if name.endswith(SIGNAL_SUFFIXES + _SCORING_SUFFIXES):
            inventory.unnameable.append(ascii(relative)[1:-1])
    elif name.endswith(SIGNAL_SUFFIXES):
        kind = inventory.others if _has_no_signals(inventory.path(relative)) else inventory.signals
        kind.append(relative)
    elif name.endswith(_SCORING_SUFFIXES) or SCORING_WORD.search(Path(name).suffix):
        inventory.others.append(relative)
    elif name.endswith(_CLOSED_SUFFIXES):
        inventory.closed.append(relative)


def _has_no_signals(path: Path) -> bool:
    try:
        return path.suffix.lower() in (".edf", ".bdf") and not open_recording(path).channels
    except InputError:
        return False


def _drop_companions(inventory: FolderInventory) -> None:
    """Such as the samples of a BrainVision recording, or the later parts of a FIF file."""
    parts = {part for name in inventory.signals for part in signal_files(inventory.path(name))[1:]}
    for names in (inventory.signals, inventory.others, inventory.closed):
        names[:] = [name for name in names if inventory.path(name) not in parts]


# What names say


def core_name(path: str) -> str:
    """The name without words such as PSG."""
    return sleep_edf_name(path) or _AROUND_NAME.sub("", stem(path)) or stem(path)


def sleep_edf_name(path: str) -> str | None:
    """SC4001E, for both SC4001E0-PSG.edf and SC4001EC-Hypnogram.edf."""
    match = _SLEEP_EDF.fullmatch(stem(path))
    return match and match[1]


def subject_folder(path: str) -> str:
    """A folder on the path with a name such as s01 or sub-12, or else nothing."""
    folder = next(filter(_SUBJECT_FOLDER.fullmatch, folders_of(path)), "")
    # In 01/s07.edf or 2020/05/a.edf the folder is a visit or a month.
    names_another = is_person(stem(path)) and folder not in stem(path)
    is_dated = folder.isdecimal() and any(re.fullmatch(_YEAR, name) for name in folders_of(path))
    return "" if names_another or is_dated else folder


def folders_of(path: str) -> list[str]:
    return path.split("/")[:-1]


def is_person(name: str) -> bool:
    return bool(re.match(_PERSON, name, re.IGNORECASE))


def is_visit(folder: str) -> bool:
    return bool(_VISIT.fullmatch(folder))
