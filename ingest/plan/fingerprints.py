"""Hashes of input files, remembered so that an unchanged file is not read again.

A file that is still being copied is told from one that is simply short.
"""

import json
import os
import signal
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

from sleeplake.core.errors import InputError
from sleeplake.ingest.signals import ChannelHeader, open_recording, signal_files
from sleeplake.store.files import digest, file_digest, write_json
from sleeplake.store.folder import Store

# Raise these whenever the same file would be read differently, so that stores are recomputed.
SIGNAL_READING_VERSION = 1
SCORING_READING_VERSION = 1
# Headers that were remembered without a field would pass for having its default.
_CACHE_VERSION = [SIGNAL_READING_VERSION, *ChannelHeader.__annotations__]

# Formats whose further files may arrive later than the one that the study names.
_IN_PARTS = (".vhdr", ".ahdr", ".fif", ".gz", ".set")

_RECENT_S = 600.0
_QUIET_S = 2.0

States = Mapping[str, list[int]]
"""For each path, what the file system says of it: any write changes this."""


class StillChangingError(InputError):
    """A file is being written, so its night waits for the next run."""

    def __init__(self, path: str) -> None:
        super().__init__(path)

    def __str__(self) -> str:
        return f"{self.args[0]} is still being written. It waits for the next run."


@dataclass(frozen=True)
class Fingerprint:
    digest: str
    states: States
    is_settled: bool
    """False if a write just after hashing could have left the file's times as they were."""
    headers: tuple[ChannelHeader, ...] = ()


def file_states(paths: Sequence[Path]) -> States:
    try:
        return {str(path): _state(path) for path in paths}
    except OSError as error:
        raise unreadable(error) from error


def _state(path: str | Path) -> list[int]:
    status = os.stat(path)  # noqa: PTH116 - making a Path costs more than asking
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]


def unreadable(error: OSError) -> InputError:
    if isinstance(error, FileNotFoundError):
        return InputError(
            f"{error.filename}: there is no such file. Put it there, or correct its path in the "
            "study or the manifest."
        )
    return InputError(f"{error.filename}: cannot be read ({error.strerror}). Check the file.")


def first_changed(states: States) -> str | None:
    for path, state in states.items():
        try:
            if _state(path) != state:
                return path
        except OSError:
            return path
    return None


def require_unchanged(states: States) -> None:
    if path := first_changed(states):
        raise StillChangingError(path)


def fingerprint_files(paths: Sequence[Path]) -> Fingerprint:
    states, now_ns = file_states(paths), time.time_ns()
    try:
        hashed = digest([file_digest(path) for path in paths])
    except OSError as error:
        raise unreadable(error) from error
    require_unchanged(states)
    # Most file systems stamp to a few milliseconds; some only to one or two seconds.
    settled = all(
        abs(now_ns - changed_ns) > (2e7 if changed_ns % 10**9 else 2.1e9)
        for _, _, changed_ns, _ in states.values()
    )
    return Fingerprint(hashed, states, settled)


def fingerprint_signal(path: Path, *, hashed: bool = True) -> Fingerprint:
    """With the channels' headers. Without `hashed`, only those are read."""
    before = file_states([path])
    try:
        paths = signal_files(path)
        recording = open_recording(path)
    except InputError:
        _require_complete([path], looks_cut_short=True)
        require_unchanged(before)
        raise
    cut_short = any(finding.code == "record_count_mismatch" for finding in recording.findings)
    _require_complete(paths, looks_cut_short=cut_short)
    found = fingerprint_files(paths) if hashed else Fingerprint("", file_states(paths), False)
    require_unchanged(before)
    return Fingerprint(found.digest, found.states, found.is_settled, tuple(recording.channels))


class FingerprintCache:
    """Only saves time: losing it changes no result."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._changed = False

    def signal(self, path: Path) -> Fingerprint | None:
        found = self._current(f"signal:{path}")
        if found and path.suffix.lower() in _IN_PARTS:
            return found if set(found.states) == set(map(str, signal_files(path))) else None
        return found

    def remember_signal(self, path: Path, found: Fingerprint) -> None:
        self._remember(f"signal:{path}", found)

    def files(self, paths: Sequence[Path]) -> Fingerprint:
        """Of small files, which are hashed on the spot if need be."""
        key = "\n".join(map(str, paths))
        if found := self._current(key):
            return found
        _require_complete(paths, looks_cut_short=False)
        return self._remember(key, fingerprint_files(paths))

    def save(self) -> None:
        if not self._changed:
            return
        layouts: dict[tuple[ChannelHeader, ...], int] = {}
        files = {
            key: [found.digest, found.states, layouts.setdefault(found.headers, len(layouts))]
            for key, found in self._known.items()
        }
        listed = [[asdict(header) for header in headers] for headers in layouts]
        content = {"version": _CACHE_VERSION, "layouts": listed, "files": files}
        with suppress(OSError):
            write_json(self._store.folder("cache") / "files.json", content, self._store.scratch)
            self._changed = False

    @cached_property
    def _known(self) -> dict[str, Fingerprint]:
        with suppress(OSError, ValueError, KeyError, TypeError, IndexError):
            content = json.loads((self._store.root / "cache" / "files.json").read_bytes())
            if content["version"] == _CACHE_VERSION:
                layouts = [tuple(ChannelHeader(**h) for h in each) for each in content["layouts"]]
                return {
                    key: Fingerprint(hashed, states, True, layouts[layout])
                    for key, (hashed, states, layout) in content["files"].items()
                }
        return {}

    def _current(self, key: str) -> Fingerprint | None:
        found = self._known.get(key)
        return found if found and not first_changed(found.states) else None

    def _remember(self, key: str, found: Fingerprint) -> Fingerprint:
        if found.is_settled:
            self._known[key] = found
            self._changed = True
        return found


def _require_complete(paths: Sequence[Path], *, looks_cut_short: bool) -> None:
    """A fresh file that is cut short must stay as it is for a moment before it is believed."""
    states = file_states(paths)
    age_s = min(abs(time.time() - changed_ns / 1e9) for _, _, changed_ns, _ in states.values())
    if age_s > _RECENT_S:
        return
    for path in paths:
        if _is_open_for_writing(path):
            raise StillChangingError(str(path))
    if looks_cut_short:
        time.sleep(max(_QUIET_S - age_s, 0))
        require_unchanged(states)


def _is_open_for_writing(path: Path) -> bool:
    """Linux refuses a read lease on such a file. Elsewhere, or on another's file, nobody knows."""
    if sys.platform != "linux":
        return False
    import fcntl

    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    except OSError:
        return False
    try:
        # A writer that arrives during the lease sends a signal; the usual one would be fatal.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        return _is_on_local_disk(descriptor)
    except OSError:
        pass
    finally:
        os.close(descriptor)
    return False


def _is_on_local_disk(descriptor: int) -> bool:
    """NFS and SMB refuse leases with the same error whether or not anyone is writing."""
    device = os.fstat(descriptor).st_dev
    numbers = f"{os.major(device)}:{os.minor(device)}".encode()
    try:
        mounts = Path("/proc/self/mountinfo").read_bytes().splitlines()
    except OSError:
        return False
    kinds = (line.partition(b" - ")[2] for line in mounts if line.split()[2] == numbers)
    return not any(kind.startswith((b"nfs", b"cifs", b"smb")) for kind in kinds)
