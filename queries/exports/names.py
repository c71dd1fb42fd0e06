"""File names from users' ids: inside the folder, valid everywhere, and never two alike."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TypeVar

from sleeplake.store.files import digest

K = TypeVar("K")

_UNSAFE = re.compile(r'[\x00-\x1f\x7f/\\:*?"<>|]|^[. ]|[. ]$')
_WINDOWS_DEVICE = re.compile(r"^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$))", re.IGNORECASE)
_MOST_BYTES = 200
_MOST_LABEL_LETTERS = 80


def folded(name: str) -> str:
    """As the disks of macOS and Windows compare names."""
    return unicodedata.normalize("NFC", name).casefold()


def are_distinct(names: Iterable[str]) -> bool:
    return max(Counter(map(folded, names)).values(), default=1) == 1


def file_names(wanted: Mapping[K, str]) -> dict[K, str]:
    """Each name with `_` for what a file's cannot hold, and a hash if it would meet another."""
    return _told_apart({key: _plain(name) for key, name in wanted.items()}, "-")


def bids_labels(names: Iterable[str]) -> dict[str, str]:
    """BIDS allows only ASCII letters and digits."""
    bare = {name: re.sub(r"^(sub|ses)-", "", unicodedata.normalize("NFKD", name)) for name in names}
    return _told_apart(
        {k: re.sub(r"[^A-Za-z0-9]", "", name)[:_MOST_LABEL_LETTERS] for k, name in bare.items()}, ""
    )


def _plain(name: str) -> str:
    short = name.encode(errors="replace")[:_MOST_BYTES].decode(errors="ignore")
    return _WINDOWS_DEVICE.sub("_", _UNSAFE.sub("_", short))


def _told_apart(names: Mapping[K, str], joint: str) -> dict[K, str]:
    counts = Counter(map(folded, names.values()))
    return {
        key: name if name and counts[folded(name)] == 1 else f"{name}{joint}{digest(key)[:10]}"
        for key, name in names.items()
    }
