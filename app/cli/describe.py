"""`sleeplake describe`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sleeplake.cli.console import AsOfOption, say


def describe(
    store: Annotated[
        str | None,
        typer.Argument(
            metavar="[STORE]", help="To include its covariates and its study's queries."
        ),
    ] = None,
    name: Annotated[str | None, typer.Argument(help="A table, report or detector.")] = None,
    as_of: AsOfOption = None,
) -> None:
    """Explain tables, reports and detectors: their columns and parameters."""
    from sleeplake._opening import open_session
    from sleeplake._reference import describe_any, known_names

    if name is None and store and (store in known_names() or not _looks_like_a_path(store)):
        store, name = None, store
    text = describe_any(name, open_session(store, as_of) if store else None)
    if sys.stdout.isatty():
        from rich.console import Console
        from rich.markdown import Markdown

        Console().print(Markdown(text))
    else:
        say(text)


def _looks_like_a_path(text: str) -> bool:
    return Path(text).exists() or Path(text).name != text or text.lower().endswith(".toml")
