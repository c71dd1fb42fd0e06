"""What every benchmark is given: its sizes, the night to work on and a scratch folder."""

from dataclasses import dataclass
from pathlib import Path

from benchmarks.nights import Source
from benchmarks.studies import STANDARD, Analyses, write_study

_WARM_UP_HOURS = 0.5


@dataclass(frozen=True)
class Sizes:
    hours: float = 8
    channels: int = 6
    many_channels: int = 64
    cohort_nights: int = 48
    store_nights: int = 5000
    events: int = 1500
    """Spindles, and slow oscillations, on each channel of a generated night."""
    peaks: int = 35_000
    repeats: int = 3


TINY = Sizes(
    hours=0.25,
    channels=2,
    many_channels=3,
    cohort_nights=2,
    store_nights=20,
    events=10,
    peaks=200,
    repeats=1,
)


@dataclass(frozen=True)
class Bench:
    sizes: Sizes
    source: Source
    folder: Path
    """Deleted when the benchmark ends."""

    def study(self, name: str, hours: float, channels: int, analyses: Analyses = STANDARD) -> Path:
        """A study of one night, `night.edf`, in a folder of this name."""
        self.source.write(self.folder / name / "night.edf", hours, channels)
        return write_study(self.folder / name, channels, analyses)

    def warm_up(self, analyses: Analyses = STANDARD) -> Path:
        """A short study, whose ingestion pays for imports and compiling."""
        hours = min(self.sizes.hours, _WARM_UP_HOURS)
        return self.study(f"warm-up-{'-'.join(analyses)}", hours, 2, analyses)
