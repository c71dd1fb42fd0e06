"""`sleeplake init`, `ingest` and `schedule`."""

import shlex
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from time import sleep
from typing import TYPE_CHECKING, Annotated

import typer

from sleeplake.cli.console import INTERRUPTED, SOME_FAILED, log, log_times, say
from sleeplake.core.errors import ParameterError, SleeplakeError
from sleeplake.core.text import counted

if TYPE_CHECKING:
    from sleeplake.ingest.outcomes import Run

_WARNINGS_SHOWN = 20


def ingest(
    study: Annotated[Path, typer.Argument(help="The study file.")],
    jobs: Annotated[
        int | None, typer.Option("--jobs", "-j", min=1, help="Cores to use. By default, all.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the files and list the work; write nothing.")
    ] = False,
    only: Annotated[
        list[str] | None, typer.Option(metavar="ANALYSIS", help="Only this analysis. Repeatable.")
    ] = None,
    recordings: Annotated[
        list[str] | None, typer.Option(metavar="GLOB", help="Only these recordings. Repeatable.")
    ] = None,
    prune: Annotated[
        bool, typer.Option("--prune", help="Drop recordings and analyses that have left the study.")
    ] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    every: Annotated[
        str | None, typer.Option(metavar="INTERVAL", help="Run again and again, as in 30m or 1h.")
    ] = None,
) -> None:
    """Bring a study's store up to date, doing only what has changed.

    Exits with 0 when done, 1 if some recordings failed and the rest are stored, and 2 if nothing
    could be done.
    """
    from sleeplake import run_study
    from sleeplake.ingest.progress import is_watched

    def run_once() -> "Run":
        if not dry_run and (every or not is_watched()):
            log.info("Ingesting %s.", study)
        return run_study(
            study,
            jobs,
            dry_run=dry_run,
            only=only or (),
            recordings=recordings or (),
            prune=prune,
            scheduler=scheduler,
        )

    if dry_run and every:
        raise ParameterError("--dry-run writes nothing, so --every has no use. Give one of them.")
    try:
        if every:
            _repeat(run_once, every)
        run = _show_plan(run_once()) if dry_run else run_logged(run_once)
    except KeyboardInterrupt:
        log.warning("Stopped. Finished work is kept, and the next run goes on from there.")
        raise typer.Exit(INTERRUPTED) from None
    if run.failures:
        raise typer.Exit(SOME_FAILED)


def run_logged(run_once: Callable[[], "Run"], *, timed: bool = True) -> "Run":
    from sleeplake.ingest.progress import is_watched

    if timed:
        log_times()
    began = time.monotonic()
    run = run_once()
    # An unattended run has logged each failure when it came.
    _log_problems(run, _WARNINGS_SHOWN, failures=is_watched())
    failed = len({failure.recording_id for failure in run.failures})
    counts = [counted(run.recordings, "recording"), f"{counted(run.computed, 'result')} computed"]
    counts += [
        f"{n:,} {what}" for n, what in ((failed, "failed"), (len(run.waiting), "waiting")) if n
    ]
    unpublished = "Still at" if run.computed else "Nothing changed: still at"
    state = "Published" if run.published else unpublished
    say(f"{state} snapshot {run.snapshot} ({', '.join(counts)}; {time.monotonic() - began:.1f} s).")
    return run


def _repeat(run_once: Callable[[], "Run"], every: str) -> None:
    from sleeplake.ingest.schedule import parse_interval

    interval_s = parse_interval(every)
    log_times(always=True)
    while True:
        due = time.monotonic() + interval_s
        try:
            run_logged(run_once, timed=False)
        except (SleeplakeError, OSError) as error:
            # The study may be half edited, or its disk away; the next round reads it afresh.
            log.error("%s", error)
        except Exception:
            log.error("This is a fault in sleeplake: please report it.\n%s", traceback.format_exc())
        wait_s = max(due - time.monotonic(), 0)
        log.info("Next run at %s.", time.strftime("%H:%M:%S", time.localtime(time.time() + wait_s)))
        sleep(wait_s)


def _show_plan(run: "Run") -> "Run":
    from sleeplake.ingest.outcomes import described

    _log_problems(run, None, failures=True)
    say("\n".join(described(run.work)) or "Nothing to do.")
    failed = len({failure.recording_id for failure in run.failures})
    say(f"Checked {counted(run.recordings, 'recording')}; {failed:,} would fail. Wrote nothing.")
    return run


def _log_problems(run: "Run", most: int | None, *, failures: bool) -> None:
    from sleeplake.ingest.outcomes import grouped

    for line in [*run.notes, *grouped(run.warnings, most)]:
        log.warning("%s", line)
    for line in grouped(run.failures if failures else ()):
        log.error("%s", line)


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
