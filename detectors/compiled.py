"""Loops that cannot be vectorised, compiled once and cached on disk."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

_REORDERED = {"reassoc", "contract", "arcp", "nsz"}
_COMMON = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile with numba. The lock is released, so channels can run in threads."""
    return _compile(function)


def fast_kernel(function: F) -> F:
    """As `kernel`, but sums may be reordered so that they use vector instructions."""
    return _compile(function, fastmath=_REORDERED)


def lean_kernel(function: F) -> F:
    """As `fast_kernel`, but it makes and returns no arrays: its caller hands in all that it needs.

    It then needs no reference counts, and compiles in a fraction of the time.
    """
    return _compile(function, fastmath=_REORDERED, _nrt=False)


def lean_step(function: F) -> F:
    """A part of a `lean_kernel` in the same file, compiled and cached with it."""
    return cast(F, register_jitable(fastmath=_REORDERED, _nrt=False, **_COMMON)(function))


def _compile(function: F, **options: Any) -> F:
    jit = numba.njit(cache=True, nogil=True, **_COMMON, **options)
    try:
        return cast(F, jit(function))
    except RuntimeError:
        # numba found neither the installation nor the home folder writable.
        numba.config.CACHE_DIR = _private_cache_folder()
        return cast(F, jit(function))


def _private_cache_folder() -> str:
    # The cache holds code that will be run, so nobody else may be able to write to it.
    user = os.getuid() if hasattr(os, "getuid") else 0
    folder = Path(tempfile.gettempdir()) / f"sleeplake-kernels-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid == user and not status.st_mode & 0o022:
        return str(folder)
    return tempfile.mkdtemp(prefix="sleeplake-kernels-")
