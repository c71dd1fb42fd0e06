"""`sleeplake plot`."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sleeplake.cli.console import AsOfOption, StoreArgument, log
from sleeplake.core.errors import QueryError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sleeplake.queries.lake import Lake


class Kind(StrEnum):
    NIGHT = "night"
    DYNAMO = "dynamo"
    TIME_RANGE = "time_range"
    SPECTRA = "spectra"
    SPECTRA_SHEET = "spectra_sheet"
    COUPLING = "coupling"
    WAVEFORMS = "waveforms"
    SCALP = "scalp"
    GROUP_SPECTRA = "group_spectra"
    GROUP_HISTOGRAMS = "group_histograms"


# Repeatable options, with the names that a figure may have for one value and for several.
_REPEATABLE = {
    "recording": ("recording_id", "recording_ids"),
    "channel": ("channel", "channels"),
    "analysis": ("analysis", "analyses"),
    "stage": ("", "stages"),
    "level": ("", "levels"),
    "parameter": ("", "parameters"),
}
_OWN_OPTIONS = ("store", "kind", "output", "dpi", "as_of")


def _option(metavar: str, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


def plot(
    store: StoreArgument,
    kind: Annotated[Kind, typer.Argument(metavar="KIND", help="One of the above.")],
    output: Annotated[Path, _option("FILE", "A .png, .svg or .pdf.", "--output", "-o")],
    recording: Annotated[
        list[str] | None, _option("ID", "An id, or a pattern such as 's0*'. Repeatable.")
    ] = None,
    channel: Annotated[list[str] | None, _option("NAME", "By default a central one.")] = None,
    analysis: Annotated[list[str] | None, _option("NAME", "By default the first to fit.")] = None,
    by: Annotated[str | None, _option("COLUMN", "Group by this column of subjects.")] = None,
    level: Annotated[list[str] | None, _option("VALUE", "A group to show. Repeatable.")] = None,
    paired: Annotated[bool, typer.Option("--paired", help="Subjects are in both groups.")] = False,
    start_s: Annotated[float | None, _option("S", "time_range: its start.")] = None,
    end_s: Annotated[float | None, _option("S", "time_range: its end; by default +30.")] = None,
    scale: Annotated[
        str | None, _option("NAME", "time_range: micro_event, ultradian or night.")
    ] = None,
    max_hz: Annotated[float | None, _option("HZ", "The highest frequency shown.")] = None,
    cycle_rule: Annotated[str | None, _option("NAME", "night: the rule of sleep_cycles.")] = None,
    page: Annotated[int | None, _option("N", "spectra_sheet: only this page.")] = None,
    stage: Annotated[list[str] | None, _option("STAGE", "coupling: only here. Repeatable.")] = None,
    before_s: Annotated[float | None, _option("S", "waveforms: the time before events.")] = None,
    after_s: Annotated[float | None, _option("S", "waveforms: the time after them.")] = None,
    report: Annotated[str | None, _option("NAME", "scalp: the report to map.")] = None,
    value: Annotated[str | None, _option("COLUMN", "scalp: its column.")] = None,
    parameter: Annotated[
        list[str] | None,
        _option("KEY=VALUE", "An argument to the report drawn. Repeatable.", "--parameter", "-p"),
    ] = None,
    dpi: Annotated[int, typer.Option(min=30, max=1200, metavar="N", help="Dots per inch.")] = 150,
    as_of: AsOfOption = None,
) -> None:
    """Draw a figure.

    \b
    night             hypnogram, cycles, spectrogram, event densities, scored events
    dynamo            DYNAM-O's summary: SO-power, TF-peaks and both histograms
    time_range        spectrogram, raw and filtered traces, thresholds and events
    spectra           one night's spectra by stage, with the proposed spindle peaks
    spectra_sheet     the same for a cohort, 24 nights to a page
    coupling          the slow oscillation's phase at spindles
    waveforms         the mean signal around events and non-events
    scalp             a report's column over the scalp
    group_spectra     groups' mean spectra, and their difference
    group_histograms  groups' mean SO histograms, and their differences
    """
    options = {name: given for name, given in locals().items() if name not in _OWN_OPTIONS}

    import sleeplake.plot
    from sleeplake.api.stores import connect
    from sleeplake.queries.figures.style import format_of, save_figures
    from sleeplake.queries.output import Destinations

    format, draw = format_of(output), getattr(sleeplake.plot, kind)
    arguments = _arguments(kind, draw, options)
    lake = connect(store, as_of)
    destinations = Destinations(lake._session)
    destinations.require_free(output)
    if parameter:
        arguments["parameters"] = _parsed(lake, kind, report, parameter)
    if kind is Kind.SPECTRA_SHEET and page is None:
        figures = _pages(lake, arguments, every=format == "pdf")
    else:
        figures = iter([draw(lake, **arguments)])
    with destinations.writing(output) as path:
        save_figures(figures, path, format, dpi)
    log.info("Wrote %s.", output)


def _arguments(kind: Kind, draw: Callable[..., Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """An option that the figure would ignore is refused."""
    accepted = inspect.signature(draw).parameters
    names = {
        option: next((n for n in _REPEATABLE.get(option, (option,)) if n in accepted), None)
        for option in options
    }
    flags = {option: f"--{option.replace('_', '-')}" for option in options}
    arguments = {}
    for option, given in options.items():
        name = names[option]
        if given is None or given is False:
            if name and accepted[name].default is inspect.Parameter.empty:
                raise QueryError(f"{kind} needs {flags[option]}.")
        elif name is None:
            taken = ", ".join(flags[each] for each in options if names[each])
            raise QueryError(f"{kind} does not take {flags[option]}. It takes {taken}.")
        elif option in _REPEATABLE and name == _REPEATABLE[option][0]:
            if len(given) > 1:
                raise QueryError(f"{kind} shows one {option}. Give {flags[option]} once.")
            arguments[name] = given[0]
        else:
            arguments[name] = given
    return arguments


def _parsed(lake: "Lake", kind: Kind, report: str | None, given: list[str]) -> dict[str, Any]:
    """Each `KEY=VALUE` as the report that takes it reads it."""
    from sleeplake.sql.arguments import parse_arguments

    names = {Kind.SCALP: [report or "spindle_summary"], Kind.GROUP_SPECTRA: ["mean_spectrum"]}
    first, *others = map(
        lake._session.database.library.find,
        names.get(kind, ["so_power_histogram", "so_phase_histogram"]),
    )
    parsed: dict[str, Any] = {}
    for query in others:
        own = [each for each in given if each.partition("=")[0].strip() in query.parameters]
        parsed |= parse_arguments(query, own)
        given = [each for each in given if each not in own]
    return parsed | parse_arguments(first, given)


def _pages(lake: "Lake", arguments: Mapping[str, Any], *, every: bool) -> Iterator["Figure"]:
    from sleeplake.plot import spectra_sheet
    from sleeplake.queries.figures.selection import choose_recordings
    from sleeplake.queries.figures.spectra import page_count

    count = page_count(choose_recordings(lake, arguments.get("recording_ids")))
    if count > 1 and not every:
        log.warning("This is page 1 of %d. Write a .pdf for all, or choose one with --page.", count)
    for page in range(1, count + 1 if every else 2):
        yield spectra_sheet(lake, **arguments, page=page)
