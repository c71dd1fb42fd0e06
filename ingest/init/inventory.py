"""What a folder holds: data sets with a layout of their own, signal files, and the rest."""

from dataclasses import dataclass, field
from pathlib import Path

from sleeplake.core.errors import InputError, StudyError
from sleeplake.ingest.init.names import SCORING_WORD
from sleeplake.ingest.signals import SIGNAL_SUFFIXES, open_recording, signal_files
from sleeplake.ingest.signals.formats import CLOSED_FORMATS
from sleeplake.ingest.study.bids import find_bids_nights
from sleeplake.ingest.study.folders import NOT_TEXT, Folders, join
from sleeplake.ingest.study.nsrr import find_nsrr_nights

MAX_FOLDERS = 50_000

_CLOSED_SUFFIXES = (*CLOSED_FORMATS, ".edf.gz")
_SCORING_SUFFIXES = (
    *(".txt", ".csv", ".tsv", ".xlsx", ".xml", ".json"),
    *(".hyp", ".annot", ".eannot", ".sco", ".stg", ".sta", ".ids", ".dat", ".asc"),
)


@dataclass
class Inventory:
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


def take_inventory(root: Path) -> Inventory:
    inventory = Inventory(root.as_posix())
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


def _sort_file(relative: str, inventory: Inventory) -> None:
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


def _drop_companions(inventory: Inventory) -> None:
    """Such as the samples of a BrainVision recording, or the later parts of a FIF file."""
    parts = {part for name in inventory.signals for part in signal_files(inventory.path(name))[1:]}
    for names in (inventory.signals, inventory.others, inventory.closed):
        names[:] = [name for name in names if inventory.path(name) not in parts]
