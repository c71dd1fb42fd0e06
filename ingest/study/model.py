"""A study once it has been read and checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from sleeplake.detectors.parameters import Parameters
from sleeplake.ingest.channels import ChannelOptions, ChannelPlan
from sleeplake.ingest.scoring import ScoringOptions
from sleeplake.ingest.study.folders import Folders
from sleeplake.ingest.study.patterns import Names, Pattern


@dataclass(frozen=True)
class Analysis:
    name: str
    detector: str
    version: int
    parameters: Parameters
    table: str
    """The main table that it writes."""
    sweep: str | None = None
    """The analysis whose `sweep` it came from."""
    upstream: tuple[str, ...] = ()
    """The analyses whose results it reads."""
    columns: tuple[str, ...] = ()
    """The manifest or subject columns that it reads. Each is a key of every night's `values`."""


@dataclass(frozen=True)
class RecordingSpec:
    """One night. Its files need not exist."""

    id: str
    cohort: str | None
    subject: str
    signal: Path
    scoring: Path | None
    """None if the stages are inside the signal file."""
    scoring_options: ScoringOptions
    channel_options: ChannelOptions
    lights_off_s: float | None
    lights_on_s: float | None
    values: Mapping[str, str | None]
    """Further cells of its manifest row, and the subject's cells that an analysis reads."""
    folder: Path
    """The study file's folder."""

    def expand(self, pattern: str) -> Path:
        """The path that a pattern with `{id}` and `{subject}` means for this night."""
        parsed = Pattern(pattern, str(self.folder))
        names = Names(self.id, self.subject)
        if not parsed.has_wildcard and (exact := Path(parsed.fill(names))).exists():
            return exact
        return Path(parsed.find_each([names], Folders())[0] or parsed.fill(names))


@dataclass(frozen=True)
class Study:
    path: Path
    text: str
    store: Path
    queries: Path | None
    channels: ChannelPlan
    analyses: Mapping[str, Analysis]
    """Sweeps expanded; each analysis comes after those that it builds on."""
    recordings: Sequence[RecordingSpec]
    subjects: pa.Table
    """`subject` and the covariates. Every recording's subject has a row."""
    warnings: Sequence[str]
    files: Sequence[Path] = ()
    """The tables and montages that were read with it."""
