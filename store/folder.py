"""A store's folder: its format version, its parts and its writer's lock."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from sleeplake.core.errors import StoreBusyError, StoreError
from sleeplake.store.files import make_folder, write_json, writing_to

FORMAT_VERSION = 2


@dataclass(frozen=True)
class Store:
    root: Path

    @classmethod
    def at(cls, folder: str | os.PathLike[str]) -> "Store":
        """The store in this folder, or the place for a new one."""
        store = cls(Path(folder).expanduser().resolve())
        if store.exists:
            store.format_version()
        elif store.root.is_file():
            raise StoreError(f"{store.root}: this is a file. A store is a folder: name one.")
        # Asked again at the end, because another run may be making the store this moment.
        elif store.root.is_dir() and store._holds_other_files() and not store.exists:
            raise StoreError(
                f"{store.root}: this folder is not a sleeplake store (it has no format.json) and "
                "is not empty. Name a store, or a new folder for one."
            )
        return store

    @classmethod
    def open(cls, folder: str | os.PathLike[str]) -> "Store":
        store = cls.at(folder)
        if not store.exists:
            raise StoreError(
                f"{store.root}: there is no store here. Check the path, or make one with "
                "`sleeplake ingest STUDY`."
            )
        return store

    @property
    def exists(self) -> bool:
        try:
            return (self.root / "format.json").is_file()
        except OSError as error:
            raise StoreError(f"{self.root}: {error.strerror}. Check its permissions.") from error

    def format_version(self) -> int:
        """One that is newer than this release knows is refused."""
        path = self.root / "format.json"
        try:
            version = int(json.loads(path.read_bytes())["format_version"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise StoreError(
                f"{path}: cannot read the store's format version ({error}). "
                "Restore this file from a backup."
            ) from error
        if version > FORMAT_VERSION:
            raise StoreError(
                f"{self.root}: this store has format version {version}, and this sleeplake reads "
                f"up to version {FORMAT_VERSION}. Upgrade sleeplake."
            )
        return version

    def relative(self, folder: str | Path) -> str:
        """A folder as seen from the store, so that whatever holds both can be moved."""
        real = Path(folder).resolve()
        with suppress(ValueError):  # on another Windows drive
            real = Path(os.path.relpath(real, self.root))
        return real.as_posix()

    def folder(self, name: str) -> Path:
        """One of the store's folders, made if need be."""
        path = self.root / name
        make_folder(path)
        return path

    @property
    def scratch(self) -> Path:
        """Unfinished files. They are on the store's disk, so that a rename can publish them."""
        return self.folder("tmp")

    def names_in(self, folder: str) -> list[str]:
        try:
            return sorted(path.name for path in (self.root / folder).iterdir())
        except FileNotFoundError:
            return []

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Be the only writer, making the store if it is new.

        The lock is the operating system's and ends with the process, so it never needs clearing.
        """
        from filelock import FileLock, Timeout

        lock = FileLock(self.root / "writer.lock", timeout=0)
        with writing_to(self.root):
            self.root.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire()
            except Timeout:
                raise StoreBusyError(
                    f"{self.root}: another sleeplake is already writing to this store. "
                    "Nothing was done; try again when it has ended."
                ) from None
        try:
            with writing_to(self.root):
                if not self.exists:
                    write_json(self.root / "format.json", {"format_version": FORMAT_VERSION})
                self.format_version()  # a newer release may have upgraded it since it was opened
                self._clear_scratch()
            yield
        finally:
            lock.release()

    def remove_if_unused(self, *, keep_folder: bool) -> None:
        """Undo the making of a store in which nothing was published."""
        if not self.names_in("snapshots"):
            for name in ("results", "packs", "cohorts", "snapshots", "cache", "tmp"):
                shutil.rmtree(self.root / name, ignore_errors=True)
            with suppress(OSError):
                (self.root / "format.json").unlink()
                (self.root / "writer.lock").unlink(missing_ok=True)
                if not keep_folder:
                    self.root.rmdir()

    def _clear_scratch(self) -> None:
        """The folder itself stays: on a full disk, `vacuum` could not make it again."""
        self.scratch.touch()
        for path in self.scratch.iterdir():
            shutil.rmtree(path, ignore_errors=True)
            with suppress(OSError):
                path.unlink()

    def _holds_other_files(self) -> bool:
        return any(
            name not in ("writer.lock", "lost+found") and not name.startswith(".")
            for name in self.names_in("")
        )
