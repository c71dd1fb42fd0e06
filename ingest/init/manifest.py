"""A manifest for files that no pattern describes."""

import csv
import io
from collections import Counter
from collections.abc import Callable, Collection
from itertools import count

from sleeplake.ingest.init import names
from sleeplake.ingest.init.inventory import Inventory
from sleeplake.ingest.init.layout import Draft, Pairs
from sleeplake.ingest.study.entries import Night
from sleeplake.ingest.study.files import stem
from sleeplake.ingest.study.folders import composed

# A spreadsheet would run such a cell as a formula, and # starts a comment.
_UNSAFE_START = "=+-@#~ "


def manifest_entry(pairs: Pairs, inventory: Inventory) -> tuple[Draft, str]:
    """The entry, and the text of the manifest that it names."""
    ids = _unique_ids(pairs)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["id", "subject", "signal", "scoring"])
    nights = []
    for signal, scoring in pairs.items():
        subject = (
            (names.sleep_edf_name(signal) or "")[:5] or names.subject_folder(signal) or ids[signal]
        )
        writer.writerow([ids[signal], subject, _cell(signal), _cell(scoring)])
        files = [name and inventory.path(name).as_posix() for name in (signal, scoring)]
        nights.append(Night(ids[signal], subject, str(files[0]), files[1]))
    free = (f"nights{'' if number == 1 else f'-{number}'}.csv" for number in count(1))
    name = next(name for name in free if not inventory.folders.find(inventory.root, [name]))
    comment = "No pattern describes these files, so a table lists them. Add new nights there."
    return Draft({"manifest": name}, nights, {"manifest": comment}), text.getvalue()


def _cell(path: str | None) -> str:
    return f"./{path}" if path and path[0] in _UNSAFE_START else path or ""


def _unique_ids(signals: Collection[str]) -> dict[str, str]:
    """Each file's shortest name that no other shares."""
    namers: list[Callable[[str], str]] = [
        names.core_name,
        stem,
        lambda path: "-".join([*names.folders_of(path), stem(path)]),
        lambda path: path,
    ]
    ids: dict[str, str] = {}
    for name_of in namers:
        named = {path: composed(name_of(path)).lstrip(_UNSAFE_START).rstrip() for path in signals}
        counts = Counter([*named.values(), ""])
        taken = set(ids.values())
        ids = {p: n for p, n in named.items() if counts[n] == 1 and n not in taken} | ids
    return {path: ids.get(path, f"night {n} {stem(path)}") for n, path in enumerate(signals, 1)}
