"""`sleeplake schedule`."""

from pathlib import Path
from typing import Annotated

import typer

_NEXT_STEPS = {
    "cron": "Add this line with `crontab -e`.",
    "systemd": "Save the two parts under the names in their comments, and start the timer.",
    "slurm": "Save this as a script, adjust its time and memory, and submit it with `sbatch`.",
}


def schedule(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")],
    kind: Annotated[str, typer.Option(help="cron, systemd or slurm.")] = "cron",
    every: Annotated[
        str | None, typer.Option(metavar="INTERVAL", help="How often, such as 30m, 6h or 1d.")
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="HH:MM", help="Once a day, at this time.")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option("--jobs", "-j", help="Recordings to analyse at once.")
    ] = None,
    log: Annotated[
        Path | None, typer.Option(help="The log file. By default it is beside the study file.")
    ] = None,
) -> None:
    """Print a cron line, a systemd timer or a SLURM script that ingests the study regularly.

    Without --every or --at, cron and systemd run daily at 02:00, and SLURM runs once.
    """
    from sleeplake.ingest.schedule import schedule_text

    typer.echo(schedule_text(study, kind, every=every, at=at, jobs=jobs, log=log), nl=False)
    typer.echo(f"Nothing was installed. {_NEXT_STEPS[kind.lower()]}", err=True)
