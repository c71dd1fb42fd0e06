"""`sleeplake export` and `html`."""

from pathlib import Path
from typing import Annotated

import typer

from sleeplake.cli.console import SOME_FAILED, AsOfOption, StoreArgument, log, say
from sleeplake.cli.query import VerbatimOption
from sleeplake.core.text import counted

_KINDS = (
    "spisop, snooz or bids. Or one part: spisop_events, spisop_channels, spisop_power, "
    "spisop_sleep, snooz_events, snooz_cohort or snooz_accessory."
)


def export(
    store: StoreArgument,
    kind: Annotated[str, typer.Argument(metavar="KIND", help=_KINDS)],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Write into this folder.")
    ],
    analyses: Annotated[
        list[str] | None,
        typer.Option("--analysis", metavar="NAME", help="Only this analysis or sweep. Repeatable."),
    ] = None,
    recordings: Annotated[
        list[str] | None,
        typer.Option("--recordings", metavar="GLOB", help="Only these ids. Repeatable."),
    ] = None,
    as_of: AsOfOption = None,
    onset_rule: Annotated[
        str, typer.Option(metavar="RULE", help="For SpiSOP's sleep table, as in sleep_table.")
    ] = "S1_XREM",
    bands: Annotated[
        str | None,
        typer.Option("--bands", metavar="BANDS", help="For SpiSOP's power: '{sigma=[11, 16]}'."),
    ] = None,
    cycles: Annotated[
        int, typer.Option(metavar="N", help="The cycles in Snooz's cohort report.")
    ] = 6,
    hours: Annotated[int, typer.Option(metavar="N", help="The hours in that report.")] = 9,
    verbatim: VerbatimOption = False,
    overwrite: Annotated[
        bool,
        typer.Option("--overwrite", help="Replace files that no export wrote, but never an input."),
    ] = False,
) -> None:
    """Write results as SpiSOP's tables, Snooz's files or BIDS events."""
    from sleeplake.api import exports
    from sleeplake.sql.arguments import parse_arguments
    from sleeplake.sql.library import built_in

    power = parse_arguments(built_in().find("band_power"), [f"bands={bands}"] if bands else [])
    paths = exports.export(
        store,
        kind,
        output,
        analyses=analyses or None,
        recordings=recordings or None,
        as_of=as_of,
        onset_rule=onset_rule,
        bands=power.get("bands"),
        cycles=cycles,
        hours=hours,
        verbatim=verbatim,
        overwrite=overwrite,
    )
    log.info("Wrote %d file(s) to %s.", len(paths), output)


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
    from sleeplake.api.site import write_html
    from sleeplake.api.stores import connect

    site = write_html(connect(store, as_of), output, channels=channel, jobs=jobs)
    for name, why in site.failures.items():
        log.error("%s: its page could not be drawn. %s", name, why)
    drawn = counted(len(site.drawn), "page")
    log.info("%s drawn, %d unchanged, %d removed.", drawn, site.unchanged, site.removed)
    say(str(site.index))
    if site.failures:
        raise typer.Exit(SOME_FAILED)
