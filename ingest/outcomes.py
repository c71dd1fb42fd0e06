"""What came of one night, and of a whole run."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from sleeplake.core.findings import Finding
from sleeplake.store.bundles import Bundle, Stored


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
    stored: dict[str, Stored] = field(default_factory=dict)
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

    def wait(self, message: str) -> "Outcome":
        self.is_waiting = True
        self.problems.append(Problem(self.recording_id, None, None, "warning", "waiting", message))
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
