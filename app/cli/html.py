"""`sleeplake html`."""

from pathlib import Path
from typing import Annotated

import typer

from sleeplake.cli.console import SOME_FAILED, AsOfOption, StoreArgument, log, say
from sleeplake.core.text import counted


def html(
    store: StoreArgument,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The site's folder.")
    ],
    channel: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="A channel to draw; by default a central one. Repeatable."
        ),
    ] = None,
    jobs: Annotated[
        int | None, typer.Option("--jobs", "-j", min=1, help="Cores to use. By default, all.")
    ] = None,
    as_of: AsOfOption = None,
) -> None:
    """Write an offline site: the cohort's table, and a page for each night."""
    from sleeplake._opening import connect
    from sleeplake._site import write_html

    site = write_html(connect(store, as_of), output, channels=channel, jobs=jobs)
    for name, why in site.failures.items():
        log.error("%s: its page could not be drawn. %s", name, why)
    drawn = counted(len(site.drawn), "page")
    log.info("%s drawn, %d unchanged, %d removed.", drawn, site.unchanged, site.removed)
    say(str(site.index))
    if site.failures:
        raise typer.Exit(SOME_FAILED)
