"""Where marks come from, and what they count as."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from sleeplake.core.stages import STAGES
from sleeplake.detectors.bands import Band
from sleeplake.detectors.parameters import Names, Parameters, Stages

_AS_DETECTED = {"stages": ("N2", "N3"), "skip_flagged": True}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "spindles": {**_AS_DETECTED, "band_hz": (11.1, 14.9)},
    "slow_oscillations": {**_AS_DETECTED, "band_hz": (0.3, 3.5)},
}


class MarkParameters(Parameters):
    """Events marked by people or other tools, from the scoring's annotations or from a table."""

    table: Literal["marks", "spindles", "slow_oscillations"] = "marks"
    """Where they are stored. Spindles and slow oscillations are also measured on the signal."""
    file: str | None = Field(None, min_length=1)
    """A table of events for each night, such as `marks/{id}.csv`. Without it, the annotations."""
    labels: Names | None = Field(None, min_length=1)
    """The labels or categories to take. `*` and `?` are wildcards. By default, all."""
    within_labels: Names = ()
    """Labels or categories that mark the stretches inspected, if not the whole night was."""
    rename_channels: dict[str, str] = Field(default_factory=dict)
    """The study's channel for each name that the marks use instead: `{ "C3-A2" = "C3" }`."""
    stages: Stages = STAGES
    """The stages that were inspected. For spindles and slow oscillations, N2 and N3 by default."""
    skip_flagged: bool = False
    """Leave out epochs flagged as artifact or arousal. On for spindles and slow oscillations."""
    band_hz: Band | None = None
    """The band in which they are measured: 11.1–14.9 for spindles, 0.3–3.5 for the others."""

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_table(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {**_DEFAULTS.get(str(given.get("table")), {}), **given}

    @model_validator(mode="after")
    def _measurable(self) -> Self:
        if self.table == "marks" and self.band_hz is not None:
            raise ValueError(
                'Plain marks are not measured. Remove band_hz, or set table = "spindles" or '
                '"slow_oscillations".'
            )
        return self

    @property
    def joint(self) -> bool:
        # Only with every channel in view can a mark be known to name none of them.
        return True

    @property
    def matches_labels(self) -> bool:
        return True

    def event_file(self) -> str | None:
        return self.file
