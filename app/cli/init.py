"""`sleeplake init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of recordings.")],
) -> None:
    """Look at a folder of recordings and write DIR/study.toml. Nothing is overwritten."""
    from sleeplake.ingest.init import start_study

    started = start_study(folder)
    typer.echo(started.path)
    for remark in started.remarks:
        typer.echo(remark, err=True)
    command = f"sleeplake ingest {shlex.quote(str(started.path))}"
    typer.echo(f"{'Then' if started.undecided else 'Next'}, run: {command}", err=True)
