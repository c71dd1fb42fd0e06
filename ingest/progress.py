"""Show how far a run is: a bar on a terminal, and otherwise a line in the log now and then."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger("sleeplake")

_LINE_EVERY_S = 30.0


def is_watched(bar: bool | None = None) -> bool:
    return sys.stderr.isatty() if bar is None else bar


@contextmanager
def progress_of(total: int, label: str, *, bar: bool | None = None) -> Iterator[Callable[[], None]]:
    """Gives a function to call for each one done."""
    if total and is_watched(bar):
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as shown:
            task = shown.add_task(label, total=total)
            yield lambda: shown.advance(task)
        return
    done, logged_at = 0, time.monotonic()

    def advance() -> None:
        nonlocal done, logged_at
        done += 1
        if time.monotonic() - logged_at > _LINE_EVERY_S:
            logged_at = time.monotonic()
            log.info("%s: %d of %d", label, done, total)

    yield advance
