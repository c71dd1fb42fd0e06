"""The command line. Each command imports what it needs when it runs, so `--help` is instant."""

import os
import signal
import sys
from typing import Annotated

import typer

from sleeplake.cli import demo, export, ingest, plot, query, status, upkeep
from sleeplake.cli.console import INTERRUPTED, NOTHING_DONE, log, start_logging
from sleeplake.core.errors import SleeplakeError

app = typer.Typer(
    help="Sleep-EEG research on whole cohorts: detect once, store every event, answer in SQL.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

for _command in (
    demo.demo,
    ingest.init,
    ingest.ingest,
    query.sql,
    query.report,
    plot.plot,
    export.html,
    status.status,
    query.describe,
    export.export,
    ingest.schedule,
    upkeep.tag,
    upkeep.compact,
    upkeep.vacuum,
    upkeep.verify,
):
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"sleeplake {version('sleeplake')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    start_logging()


def main() -> None:
    # With --jobs 1 this process is the worker, and saves memory as the others do.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # A scheduler's request to stop is treated like Ctrl-C: finished work is published.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="sleeplake")
    except SleeplakeError as error:
        log.error("%s", error)
        sys.exit(NOTHING_DONE)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        log.error("%s", f"{error.filename}: {error.strerror}." if error.filename else error)
        sys.exit(NOTHING_DONE)
