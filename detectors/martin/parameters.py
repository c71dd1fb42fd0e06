"""The options of the Martin detector, with Snooz's defaults."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from sleeplake.detectors.parameters import Parameters, Settings


class CycleSettings(Settings):
    """The parameters of the `sleep_cycles` report. A limit left out takes the rule's value."""

    rule: Literal["aeschbach", "feinberg", "minimum"] = "aeschbach"
    """The preset of the limits."""
    n1_is_sleep: bool | None = None
    """Whether N1 can start a NREM period and end the last cycle."""
    rem_gap_min: NonNegativeFloat | None = None
    """The time without R that closes a REM period."""
    first_nrem_min: NonNegativeFloat | None = None
    """The shortest NREM period of a complete first cycle."""
    later_nrem_min: NonNegativeFloat | None = None
    """The shortest NREM period of a complete later cycle."""
    closing_nrem_min: NonNegativeFloat | None = None
    """The NREM sleep that must follow the last REM period for its cycle to be complete."""
    first_rem_min: NonNegativeFloat | None = None
    """The shortest first REM period."""
    middle_rem_min: NonNegativeFloat | None = None
    """The shortest middle REM period."""
    last_rem_min: NonNegativeFloat | None = None
    """The shortest last REM period."""
    extend_rem: bool | None = None
    """Whether a REM period lasts until the next cycle starts."""
    drop_incomplete_first: bool = False
    """Leave out an incomplete first cycle, and incomplete middle ones."""
    drop_incomplete_middle: bool = False
    """Leave out incomplete middle cycles."""
    drop_incomplete_last: bool = False
    """Leave out the cycles that the end of sleep cuts short, and incomplete middle ones."""


def _named_rule(value: object) -> object:
    return {"rule": value} if isinstance(value, str) else value


class MartinParameters(Parameters):
    """Spindles as runs of 0.25 s windows whose 11.1–14.9 Hz RMS exceeds a percentile."""

    percentile: float = Field(95.0, gt=0, lt=100)
    """The percentile of the windows' RMS that is the threshold."""
    threshold_per: Literal["cycle", "night"] = "cycle"
    """Whether each sleep cycle has its own threshold, or the night has one."""
    cycles_only: bool = True
    """Analyse only time within sleep cycles."""
    exclude_rem_periods: bool = True
    """Leave out the cycles' REM periods, with any NREM epochs inside them."""
    exclude_nrem_periods: bool = False
    """Leave out the cycles' NREM periods."""
    cycles: Annotated[CycleSettings, BeforeValidator(_named_rule)] = CycleSettings()
    """How cycles are found: a rule's name, or a table of the `sleep_cycles` report's parameters."""
    min_duration_s: NonNegativeFloat = 0.5
    """The shortest spindle kept."""
    max_duration_s: PositiveFloat = 2.5
    """The longest spindle kept."""
    refine_edges: bool = True
    """Move each edge outward from the window grid, for as long as the RMS reaches the threshold."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_duration_s > self.max_duration_s:
            raise ValueError("min_duration_s exceeds max_duration_s. Change one of them.")
        if self.threshold_per == "cycle" and not self.cycles_only:
            raise ValueError(
                "Time outside cycles would have no threshold. "
                'With cycles_only = false, also set threshold_per = "night".'
            )
        if self.exclude_rem_periods and "R" in self.stages:
            raise ValueError("R lies in REM periods. Also set exclude_rem_periods = false.")
        if self.exclude_rem_periods and self.exclude_nrem_periods:
            raise ValueError(
                "Without NREM and REM periods nothing is left of a cycle. "
                "With exclude_nrem_periods = true, also set exclude_rem_periods = false."
            )
        return self

    def cycle_arguments(self) -> Mapping[str, Any] | None:
        needed = self.cycles_only or self.exclude_rem_periods or self.exclude_nrem_periods
        return self.cycles.model_dump(exclude_none=True) if needed else None
