"""Write files so that a crash leaves either the old one or the whole new one."""

import errno
import hashlib
import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from sleeplake.core.errors import StoreError

T = TypeVar("T")


def digest(value: object) -> str:
    """A 128-bit name for anything that JSON can hold."""
    text = json.dumps(value, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def with_checksum(fields: dict[str, Any]) -> dict[str, Any]:
    return {**fields, "checksum": digest(fields)}


def read_checked(path: Path) -> Any:
    """JSON that was written `with_checksum`. A flipped bit often leaves valid JSON."""
    fields = json.loads(path.read_bytes())
    if fields.pop("checksum", None) not in (None, digest(fields)):
        raise ValueError("its checksum differs")
    return fields


def from_fields(kind: type[T], fields: Mapping[str, Any], **converted: Any) -> T:
    """A dataclass from stored JSON. Fields that a later release has added are ignored."""
    known = kind.__annotations__
    return kind(**{name: value for name, value in fields.items() if name in known} | converted)


def make_folder(path: Path) -> None:
    """A new folder's name must reach the disk too, or a power cut takes all that it holds."""
    if not path.is_dir():
        make_folder(path.parent)
        path.mkdir(exist_ok=True)
        sync(path.parent)


def sync(path: Path) -> None:
    """Flush a file, or a folder's list of names, to the disk."""
    if path.is_dir():
        # Windows and some network file systems cannot flush a folder.
        with suppress(OSError):
            _flush(path, os.O_RDONLY)
    else:
        _flush(path, os.O_RDWR)


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def replacing(path: Path, scratch: Path | None = None) -> Iterator[Path]:
    """A temporary file that takes the place of `path` if the block ends well."""
    temporary = (scratch or path.parent) / f".{uuid.uuid4().hex}{path.suffix}"
    try:
        yield temporary
        sync(temporary)
        temporary.replace(path)
        sync(path.parent)
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_json(path: Path, value: object, scratch: Path | None = None) -> None:
    with replacing(path, scratch) as temporary:
        temporary.write_text(json.dumps(value, separators=(",", ":")), encoding="ascii")


@contextmanager
def writing_to(store: Path) -> Iterator[None]:
    """Explain the operating system's refusals to write."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = "Free some space (`sleeplake vacuum` may help) and run again."
        elif error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
            remedy = "The store is read-only for you: get permission to write, or use a copy."
        else:
            remedy = "Check the folder and its disk, and run again."
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise StoreError(
            f"{store}: cannot write to the store ({cause}). {remedy} Published results are intact."
        ) from error
