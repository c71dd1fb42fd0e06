"""Loops that cannot be vectorised, compiled once and cached on disk.

numba is imported when the first kernel is called, so a file may hold both kernels and parameters.
"""

import os
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

_REORDERED = {"reassoc", "contract", "arcp", "nsz"}
_COMMON = {"error_model": "numpy", "no_cfunc_wrapper": True}

_lock = threading.Lock()
_unregistered_steps: list[tuple[Callable[..., Any], dict[str, Any]]] = []


def kernel(function: F) -> F:
    """Compile with numba. The interpreter's lock is released, so channels can run in threads."""
    return cast(F, _Kernel(function))


def fast_kernel(function: F) -> F:
    """As `kernel`, but sums may be reordered so that they use vector instructions."""
    return cast(F, _Kernel(function, fastmath=_REORDERED))


def lean_kernel(function: F) -> F:
    """As `fast_kernel`, but it makes and returns no arrays: its caller hands in all that it needs.

    It then needs no reference counts, and compiles in a fraction of the time.
    """
    return cast(F, _Kernel(function, fastmath=_REORDERED, _nrt=False))


def lean_step(function: F) -> F:
    """A part of a `lean_kernel` in the same file, compiled and cached with it."""
    _unregistered_steps.append((function, {"fastmath": _REORDERED, "_nrt": False, **_COMMON}))
    return function


def fused_step(function: F) -> F:
    """A part of a `kernel` in the same file, which may fuse multiply and add but not reorder."""
    _unregistered_steps.append((function, {"fastmath": {"contract"}, "error_model": "numpy"}))
    return function


class _Kernel:
    """Stands in for numba's dispatcher, which it makes on first use."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self._function, self._options = function, options
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._loaded()(*arguments, **named)

    @property
    def _numba_type_(self) -> Any:
        """What numba asks of this object when it compiles another kernel that calls it."""
        return self._loaded()._numba_type_

    def _loaded(self) -> Any:
        if self._dispatcher is None:
            with _lock:
                if self._dispatcher is None:
                    self._dispatcher = _jit(self._function, self._options)
        return self._dispatcher


def _jit(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    import numba.extending

    while _unregistered_steps:
        step, step_options = _unregistered_steps.pop()
        numba.extending.register_jitable(**step_options)(step)
    jit = numba.njit(cache=True, nogil=True, **_COMMON, **options)
    try:
        return jit(function)
    except RuntimeError:
        # numba found neither the installation nor the home folder writable.
        numba.config.CACHE_DIR = _private_cache_folder()
        return jit(function)


def _private_cache_folder() -> str:
    # The cache holds code that will be run, so nobody else may be able to write to it.
    user = os.getuid() if hasattr(os, "getuid") else 0
    folder = Path(tempfile.gettempdir()) / f"sleeplake-kernels-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid == user and not status.st_mode & 0o022:
        return str(folder)
    return tempfile.mkdtemp(prefix="sleeplake-kernels-")
