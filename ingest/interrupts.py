"""Make sure that Ctrl-C stops a run, even if it arrives inside a library that swallows it."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def noting_interrupts() -> Iterator[Callable[[], None]]:
    """Gives a function that raises `KeyboardInterrupt` again, if one has been raised.

    DuckDB and numba turn it into errors of their own, which would pass for a night's failure.
    """
    was_interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal was_interrupted
        was_interrupted = True
        raise KeyboardInterrupt

    def stop_if_interrupted() -> None:
        if was_interrupted:
            raise KeyboardInterrupt from None

    with ExitStack() as restoring:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) is signal.default_int_handler:
                    restoring.callback(signal.signal, number, signal.default_int_handler)
                    signal.signal(number, interrupt)
        try:
            yield stop_if_interrupted
        except Exception:
            stop_if_interrupted()
            raise
        stop_if_interrupted()
