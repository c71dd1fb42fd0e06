"""What the parameters of every detector have in common."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from sleeplake.core.stages import stage_selection

EVENT_TABLES = ("spindles", "slow_oscillations", "tf_peaks", "non_events", "artifacts", "marks")


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]
Stages = Annotated[Names, Field(min_length=1), AfterValidator(stage_selection)]


class Settings(BaseModel):
    """A group of parameters: immutable, finite, and strict about unknown keys."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


class Parameters(Settings):
    """An analysis's parameters. Each field's docstring is its entry in the manual.

    `model_dump(mode="json")` is stored, and keys the results. It must therefore hold every value
    that matters, presets resolved, and validate back to an equal object.
    """

    channels: Names | None = None
    """The channels to analyse. By default, all of the study's."""
    stages: Stages = ("N2", "N3")
    """The stages to analyse. S3 and S4 narrow N3 where the scoring tells them apart."""
    skip_flagged: bool = True
    """Leave out epochs that the scoring flags as artifact or arousal."""
    exclude: Names = ()
    """Analyses, such as one of `artifacts`, whose events' time is left out."""
    exclude_annotations: Names = ()
    """Labels or categories of scored events whose time is left out. `*` and `?` are wildcards."""
    exclude_across_channels: bool = False
    """Leave excluded events out of every channel, and not only the one on which they lie."""

    @property
    def joint(self) -> bool:
        """Whether the channels must be seen together, by the detector's `detect_jointly`."""
        return False

    @property
    def matches_labels(self) -> bool:
        """Whether it matches scored events' channels to the study's, and so depends on them all."""
        return bool(self.exclude_annotations)

    def upstream(self) -> Mapping[str, tuple[str, ...]]:
        """The analyses that this one builds on, each with the tables of which it must write one."""
        return dict.fromkeys(self.exclude, ("artifacts", "marks", "spindles", "slow_oscillations"))

    def references(self) -> Mapping[str, tuple[str, ...]]:
        """Names that are an analysis, as in `upstream`, if the study has one; else a column."""
        return {}

    def manifest_columns(self) -> tuple[str, ...]:
        """The manifest's (or the subject table's) columns that this analysis reads."""
        return ()

    def cycle_arguments(self) -> Mapping[str, Any] | None:
        """Arguments to the `sleep_cycles` report, if the detector needs cycles."""
        return None

    def event_file(self) -> str | None:
        """A table of events to be read for each night: a path that may hold `{id}`."""
        return None
