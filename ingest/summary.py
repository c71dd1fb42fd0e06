"""Sum up a run."""

from collections.abc import Iterable, Sequence

from sleeplake.core.text import counted, some_of
from sleeplake.ingest.outcomes import Outcome, Problem, Run, Work
from sleeplake.ingest.planner import Planner
from sleeplake.store.bundles import CHANNELS, NIGHT

STAY = "stay in the store until `ingest --prune`"
STUDY = "@study"
"""Stands for the analysis in work that belongs to no recording."""
_STEPS = {NIGHT: "epochs and annotations", CHANNELS: "channel quality"}


def summarise(
    planner: Planner,
    outcomes: Sequence[Outcome],
    work: Iterable[Work],
    *,
    snapshot: int,
    notes: Sequence[str],
    warnings: Sequence[Problem] = (),
) -> Run:
    problems = [problem for outcome in outcomes for problem in outcome.problems]
    problems.sort(key=lambda problem: problem.recording_id)
    return Run(
        snapshot,
        published=snapshot != planner.snapshot.number,
        recordings=len(outcomes),
        computed=sum(len(outcome.computed) for outcome in outcomes),
        failures=[problem for problem in problems if problem.severity == "error"],
        warnings=[*(problem for problem in problems if problem.severity == "warning"), *warnings],
        waiting=sorted(outcome.recording_id for outcome in outcomes if outcome.is_waiting),
        work=sorted(work, key=lambda item: item.recording_id),
        notes=[*planner.study.warnings, *notes],
    )


def departures(planner: Planner, fate: str) -> list[str]:
    """Remarks on what is in the store but no longer in the study."""
    study = planner.study
    departed = {
        "Recordings": planner.current.get(NIGHT, {}).keys()
        - {spec.id for spec in study.recordings},
        "Analyses": planner.snapshot.analyses.keys() - study.analyses.keys(),
    }
    return [
        f"{kind} that have left the study {fate}: {some_of(sorted(names))}."
        for kind, names in departed.items()
        if names
    ]


def grouped(problems: Iterable[Problem], most: int | None = None) -> list[str]:
    """A line for each problem, or for each message that several nights share."""
    groups: dict[tuple[str | None, str | None, str], list[Problem]] = {}
    for problem in sorted(problems, key=lambda problem: problem.recording_id):
        groups.setdefault((problem.analysis, problem.channel, problem.message), []).append(problem)
    lines = [
        str(first) + (f" (Also {some_of(p.recording_id for p in others)}.)" if others else "")
        for first, *others in groups.values()
    ]
    if most is not None and len(lines) > most:
        lines[most:] = [f"... and {len(lines) - most} more."]
    return lines


def described(work: Iterable[Work]) -> list[str]:
    """A line for each analysis and reason."""
    groups: dict[tuple[str, str, bool], list[str]] = {}
    for item in work:
        name = _STEPS.get(item.analysis, f'"{item.analysis}"')
        groups.setdefault((name, item.reason, item.needs_computing), []).append(item.recording_id)
    return [
        f"{'Compute' if needs_computing else 'Reuse'} {name} for {counted(len(ids), 'recording')} "
        f"({reason}): {some_of(sorted(ids))}"
        if any(ids)
        else f"Publish a snapshot ({reason})"
        for (name, reason, needs_computing), ids in groups.items()
    ]
