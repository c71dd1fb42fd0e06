"""What every step of reading one night's scoring needs to know."""

from dataclasses import dataclass, field
from datetime import datetime

from sleeplake.core.errors import InputError
from sleeplake.core.findings import Finding, Severity
from sleeplake.core.intervals import Intervals
from sleeplake.ingest.scoring.draft import Entry
from sleeplake.ingest.scoring.options import ScoringOptions

USUAL_EPOCHS_S = (30.0, 20.0, 10.0, 4.0)
# Exports round their times, so stages that meet may seem this far apart, or this much overlapped.
JITTER_S = 0.1


@dataclass
class Night:
    """`source` names the scoring in messages. The times describe the signal."""

    source: str
    options: ScoringOptions
    start_time: datetime | None
    duration_s: float
    recorded: Intervals
    findings: list[Finding] = field(default_factory=list)
    clock_hint: str = ""
    """For a scoring that its clock has moved: what to add when it does not fit the signal."""

    def place(self, entry: Entry | None = None) -> str:
        if entry is None or entry.line is None:
            return self.source
        return f"{self.source}, line {entry.line}"

    def error(self, message: str, entry: Entry | None = None) -> InputError:
        return InputError(f"{self.place(entry)}: {message}")

    def note(self, code: str, message: str, severity: Severity = "warning") -> None:
        self.findings.append(Finding(code, message, severity))


def seconds(value_s: float) -> str:
    return f"{round(value_s, 3):.10g} s"


def is_whole_epochs(length_s: float, epoch_s: float) -> bool:
    return abs(length_s - epoch_s * round(length_s / epoch_s)) <= JITTER_S
