"""Functions whose modules load when first called: checking parameters must not wait for SciPy."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any


def on_first_use(module: str, function: str) -> Callable[..., Any]:
    return partial(_call, module, function)


def _call(module: str, function: str, *arguments: Any) -> Any:
    return getattr(import_module(module), function)(*arguments)
