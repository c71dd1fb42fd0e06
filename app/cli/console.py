"""Exit statuses, and messages on standard error."""

import logging
import sys
import time
import warnings
from pathlib import Path
from typing import Annotated

import typer

from sleeplake.core.text import printable

SOME_FAILED = 1
NOTHING_DONE = 2
INTERRUPTED = 130

log = logging.getLogger("sleeplake")

StoreArgument = Annotated[
    Path, typer.Argument(metavar="STORE", help="A store's folder, or its study file.")
]
AsOfOption = Annotated[
    str | None, typer.Option("--as-of", metavar="N", help="An earlier snapshot, by number or tag.")
]


class _Handler(logging.Handler):
    is_timed = False

    def emit(self, record: logging.LogRecord) -> None:
        level = "" if record.levelno < logging.WARNING else f"{record.levelname.lower()}: "
        clock = time.strftime("%Y-%m-%d %H:%M:%S ") if self.is_timed else ""
        text = "\n".join(map(printable, record.getMessage().split("\n")))
        # Looked up each time, because a progress bar puts itself in front of it.
        print(f"{clock}{level}{text}", file=sys.stderr, flush=True)


_handler = _Handler()


def start_logging() -> None:
    log.addHandler(_handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    _handler.is_timed = False
    warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)


def log_times(always: bool = False) -> None:
    """Begin each message with the time, if nobody is watching."""
    _handler.is_timed = always or not sys.stderr.isatty()


def say(text: str) -> None:
    """A result, on standard output."""
    print("\n".join(map(printable, text.split("\n"))), flush=True)
