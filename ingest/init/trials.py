"""Read a night as `ingest` would, to learn what the study file has to say."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from sleeplake.core.errors import InputError
from sleeplake.ingest.scoring import ScoringOptions, StageCodesError, StageColumnError, load_scoring
from sleeplake.ingest.signals import open_recording

T = TypeVar("T")


@dataclass(frozen=True)
class Trial:
    has_stages: bool = False
    needs_codes: bool = False
    stage_columns: tuple[str, ...] = ()
    """The columns to choose from, if several hold stages."""
    problem: str | None = None


def try_scoring(signal: Path, scoring: Path | None, options: ScoringOptions | None = None) -> Trial:
    options = options or ScoringOptions()
    try:
        recording = open_recording(signal)
        loaded = load_scoring(
            scoring,
            options,
            start_time=recording.start_time,
            duration_s=recording.duration_s,
            recorded=recording.recorded,
            embedded=recording.annotations() if scoring is None else (),
        )
    except StageCodesError:
        return Trial(has_stages=True, needs_codes=True)
    except StageColumnError as error:
        if options.stage_column or not error.columns:
            return Trial(problem=str(error))
        chosen = options.model_copy(update={"stage_column": error.columns[0]})
        return replace(try_scoring(signal, scoring, chosen), stage_columns=error.columns)
    except InputError as error:
        return Trial(problem=str(error))
    return Trial(has_stages=len(loaded.hypnogram) > 0)


def spread(items: Sequence[T], most: int) -> Sequence[T]:
    """At most so many, evenly spaced."""
    return items[:: -(-len(items) // most) or 1]
