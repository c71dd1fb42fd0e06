"""What came of one night and of a whole run, and how that is put into words."""

import traceback
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from sleeplake.core.errors import DetectorError, ParameterError, SleeplakeError
from sleeplake.core.findings import Finding
from sleeplake.core.text import counted, some_of
from sleeplake.ingest.plan.fingerprints import StillChangingError, unreadable
from sleeplake.ingest.study import Study
from sleeplake.store.bundles import CHANNELS, NIGHT, Bundle, StoredResult
from sleeplake.store.inventory import StoreState

STAY = "stay in the store until `ingest --prune`"
STUDY = "@study"
"""Stands for the analysis in work that belongs to no recording."""
_STEPS = {NIGHT: "epochs and annotations", CHANNELS: "channel quality"}


@dataclass(frozen=True)
class Problem:
    """A row of the `findings` table."""

    recording_id: str
    analysis: str | None
    channel: str | None
    severity: str
    code: str
    message: str

    @classmethod
    def of(cls, finding: Finding, recording_id: str, analysis: str | None = None) -> "Problem":
        fields = finding.channel, finding.severity, finding.code, finding.message
        return cls(recording_id, analysis, *fields)

    def __str__(self) -> str:
        place = ", ".join(filter(None, (self.recording_id, self.analysis, self.channel)))
        return f"{place}: {self.message}"


@dataclass(frozen=True)
class Work:
    """A result that is not current, and why."""

    recording_id: str
    analysis: str
    reason: str
    needs_computing: bool
    """False if it was computed before, and only has to be published."""


@dataclass
class Outcome:
    recording_id: str
    stored: dict[str, StoredResult] = field(default_factory=dict)
    """The results that are now at hand, old or new, by analysis."""
    written: list[Bundle] = field(default_factory=list)
    computed: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    is_waiting: bool = False
    source: dict[str, object] | None = None
    """Its row of the `sources` table."""

    @property
    def failures(self) -> list[Problem]:
        return [problem for problem in self.problems if problem.severity == "error"]

    def fail(self, code: str, message: str, analysis: str | None = None) -> "Outcome":
        self.problems.append(Problem(self.recording_id, analysis, None, "error", code, message))
        return self

    def stop(self, error: Exception) -> "Outcome":
        """The whole night has failed; or it waits, if its files are still being written."""
        if not isinstance(error, StillChangingError):
            return self.fail(*describe_failure(error))
        self.is_waiting = True
        return self.warn("waiting", str(error))

    def warn(self, code: str, message: str) -> "Outcome":
        self.problems.append(Problem(self.recording_id, None, None, "warning", code, message))
        return self


@dataclass(frozen=True)
class Run:
    """What `run_study` did, or with `dry_run` would do."""

    snapshot: int
    """The store's current snapshot; 0 if it has none."""
    published: bool
    """Whether this run changed what the store shows."""
    recordings: int
    """How many recordings it looked at."""
    computed: int
    """How many results (one analysis of one recording) it computed."""
    failures: Sequence[Problem] = ()
    """Work that failed. It is in `findings`, and the next run tries it again."""
    warnings: Sequence[Problem] = ()
    """Warnings about the work of this run. `findings` has those of earlier runs too."""
    waiting: Sequence[str] = ()
    """Recordings whose files are still being written."""
    work: Sequence[Work] = ()
    """The results that were not current when the run began."""
    notes: Sequence[str] = ()
    """Remarks on the whole study."""


def describe_failure(error: BaseException) -> tuple[str, str]:
    """A finding's code and message."""
    if isinstance(error, ParameterError):
        return "parameters_refused", str(error)
    if isinstance(error, DetectorError):
        return "detector_failed", str(error)
    if isinstance(error, SleeplakeError):
        return "input_refused", str(error)
    if isinstance(error, OSError) and error.filename:
        return "input_refused", str(unreadable(error))
    if isinstance(error, MemoryError):
        return "out_of_memory", "there was not enough memory. Run again with fewer --jobs."
    frames = traceback.extract_tb(error.__traceback__)
    place = f" in {frames[-1].name}, line {frames[-1].lineno}" if frames else ""
    return "internal_error", (
        f"{type(error).__name__}{place}: {error}. This is a fault in sleeplake: please report it."
    )


def summarise(
    study: Study,
    state: StoreState,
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
        published=snapshot != state.snapshot.number,
        recordings=len(outcomes),
        computed=sum(len(outcome.computed) for outcome in outcomes),
        failures=[problem for problem in problems if problem.severity == "error"],
        warnings=[*(problem for problem in problems if problem.severity == "warning"), *warnings],
        waiting=sorted(outcome.recording_id for outcome in outcomes if outcome.is_waiting),
        work=sorted(work, key=lambda item: item.recording_id),
        notes=[*study.warnings, *notes],
    )


def departures(study: Study, state: StoreState, fate: str) -> list[str]:
    """Remarks on what is in the store but no longer in the study."""
    departed = {
        "Recordings": state.contents.get(NIGHT, {}).keys() - {spec.id for spec in study.recordings},
        "Analyses": state.snapshot.analyses.keys() - study.analyses.keys(),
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
