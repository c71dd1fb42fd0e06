"""Tell a file that is still being copied from one that is simply short."""

import os
import signal
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from sleeplake.ingest.fingerprints import StillChangingError, file_states, require_unchanged

_RECENT_S = 600.0
_QUIET_S = 2.0


def require_complete(paths: Sequence[Path], *, looks_cut_short: bool) -> None:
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
