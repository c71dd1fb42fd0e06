"""What a scoring is read against: the study file's keys, and the night's signal."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from pydantic import BaseModel, ConfigDict, Field, field_validator

from sleeplake.core.errors import InputError, suggest
from sleeplake.core.findings import Finding, Severity
from sleeplake.core.intervals import Intervals
from sleeplake.core.stages import LABELS
from sleeplake.ingest.scoring.draft import DraftEntry
from sleeplake.ingest.scoring.formats import FORMATS
from sleeplake.ingest.scoring.vocabulary import CODE_SETS, code_key, named_stage


class ScoringOptions(BaseModel):
    """Each field's docstring is its entry in the manual."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    stage_codes: str | dict[str, str] | None = None
    """What bare digits mean: "rk", "aasm" or "dynamo". Or a table from any digits or words in the
    scoring to stages, such as `{ 0 = "W", 4 = "R", doze = "N1" }`."""
    epoch_s: float | None = Field(default=None, ge=1, le=300)
    """The length of an epoch. By default what the scoring states or shows, else 30."""
    scoring_format: str | None = None
    """The scoring's format. By default it is recognised from the content."""
    stage_column: str | None = None
    """The column that holds the stages, in a table that has several or an unusual name for it."""
    scoring_offset_s: float = Field(default=0.0, ge=-1e7, le=1e7)
    """Added to every time in the scoring. For a plain list of stages, the start of the first."""
    scoring_start_s: float | None = Field(default=None, ge=-1e7, le=1e7)
    """Puts the first epoch this long after the first sample, whatever the files' clocks say."""
    scoring_tolerance_s: float | None = Field(default=None, ge=0)
    """How far the scoring's start or end may lie from the signal's before the night is refused. By
    default 1800, but a scoring with times of its own may leave a day of the signal unscored."""
    ignore_scoring_date: bool = False
    """Align by time of day alone, where de-identification has changed the dates of one file."""

    @field_validator("stage_codes", mode="before")
    @classmethod
    def _known_codes(cls, value: object) -> object:
        if isinstance(value, str):
            return _one_of(value.replace("&", "").replace("-", ""), CODE_SETS, "set of stage codes")
        if isinstance(value, Mapping):
            return {code_key(str(code)): _stage(str(name)) for code, name in value.items()}
        return value

    @field_validator("scoring_format")
    @classmethod
    def _known_format(cls, value: str | None) -> str | None:
        return None if value is None else _one_of(value, FORMATS, "scoring format")


def _one_of(value: str, known: Mapping[str, object], kind: str) -> str:
    if (name := value.strip().lower()) not in known:
        raise ValueError(f'"{value}" is not a {kind}. {suggest(name, known)}')
    return name


def _stage(name: str) -> str:
    if (stage := named_stage(name)) is None:
        raise ValueError(f'"{name}" is not a stage. Use {", ".join(LABELS)}.')
    return stage


@dataclass
class ScoringContext:
    """What every step needs to know of one scoring, and the findings that the steps have made.

    `source` names the scoring in messages. The times describe the signal.
    """

    source: str
    options: ScoringOptions
    start_time: datetime | None
    duration_s: float
    recorded: Intervals
    findings: list[Finding] = field(default_factory=list)
    clock_hint: str = ""
    """For a scoring that its clock has moved: what to add when it does not fit the signal."""

    def place(self, entry: DraftEntry | None = None) -> str:
        if entry is None or entry.line is None:
            return self.source
        return f"{self.source}, line {entry.line}"

    def error(self, message: str, entry: DraftEntry | None = None) -> InputError:
        return InputError(f"{self.place(entry)}: {message}")

    def note(self, code: str, message: str, severity: Severity = "warning") -> None:
        self.findings.append(Finding(code, message, severity))
