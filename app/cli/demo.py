"""`sleeplake demo`."""

import shlex
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from sleeplake.cli.console import SOME_FAILED, log, say

_REPORTS = {
    "Sleep, by group": """
        SELECT "group", count(*) AS nights, avg(tst_min) AS tst_min, avg(n2_min) AS n2_min,
            avg(n3_min) AS n3_min, avg(rem_min) AS rem_min
        FROM sleep_table() JOIN recordings USING (recording_id) JOIN subjects USING (subject)
        GROUP BY ALL ORDER BY ALL""",
    "Spindles in N2 and N3": """
        SELECT analysis, channel, "group", sum(n) AS n, avg(density_per_min) AS density_per_min
        FROM spindle_summary() JOIN recordings USING (recording_id) JOIN subjects USING (subject)
        GROUP BY ALL ORDER BY ALL""",
    "Slow oscillations, by stage": """
        SELECT channel, stage, sum(n) AS n, sum(n) / sum(analysed_min) AS density_per_min
        FROM so_summary(per := 'stage') GROUP BY ALL ORDER BY ALL""",
    "Minutes of N2 and N3 that the planted faults cost": """
        SELECT recording_id, channel, reason, minutes, 100 * share AS percent
        FROM data_loss(analyses := 'fast')
        WHERE reason IN ('flat', 'clipped', 'extreme') AND minutes > 0
            OR reason = 'excluded' AND share > 0.03""",
}


def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write.")] = Path("demo"),
    jobs: Annotated[
        int | None, typer.Option("--jobs", "-j", min=1, help="Cores to use. By default, all.")
    ] = None,
) -> None:
    """Simulate a small cohort, ingest it into DIR/lake, and print reports."""
    from sleeplake import run_study
    from sleeplake.api.stores import open_session
    from sleeplake.cli.ingest import run_logged
    from sleeplake.cli.query import emit
    from sleeplake.demo import write_cohort

    log.info("Simulating a cohort in %s.", folder)
    study = write_cohort(folder)
    log.info("Ingesting %s. The first run also compiles the detectors.", study)
    run = run_logged(partial(run_study, study, jobs), timed=False)
    session = open_session(study)
    say("\nThese data are simulated: no person was recorded.")
    for title, sql in _REPORTS.items():
        say(f"\n{title}")
        emit(session, sql)
    lake = shlex.quote(str(folder / "lake"))
    say(
        f"\nCopy {study} to begin a study of your own. To look further:\n"
        f"  sleeplake report {lake} spindle_summary -p per=cycle\n"
        f"  sleeplake report {lake} channel_quality\n"
        f"  sleeplake html {lake} -o {shlex.quote(str(folder / 'site'))}\n"
        "  sleeplake describe"
    )
    if run.failures:
        raise typer.Exit(SOME_FAILED)
