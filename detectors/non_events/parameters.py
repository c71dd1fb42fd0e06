"""The options of the search for non-events, with SpiSOP's defaults."""

from collections.abc import Mapping
from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt, model_validator

from sleeplake.core.stages import STAGES
from sleeplake.detectors.parameters import EVENT_TABLES, Parameters, Stages

_MOST_WIDENINGS = 1000


class NonEventParameters(Parameters):
    """For each event, a random time nearby in the same stage that is clear of events."""

    of: str
    """The analysis whose events are matched. Non-events lie in the time that it analysed."""
    seed: NonNegativeInt = 135632
    """The same seed gives a night the same non-events, whatever else is in the study."""
    stages: Stages = STAGES
    """Match only events in these stages, and search only there. By default, all that `of` has."""
    skip_flagged: bool = False
    """Leave out epochs flagged as artifact or arousal, even if `of` analysed them."""
    stage_resolution: Literal["stage", "rk_stage", "nrem", "none"] = "stage"
    """What counts as the same stage: `rk_stage` tells S3 from S4, and `nrem` pools N1 to N3."""
    anchor: Literal["trough", "peak", "onset", "center", "end"] = "trough"
    """The point that is an event's time. An event without that landmark uses its centre."""
    before_s: NonNegativeFloat = 1.5
    """How long before its time the window of an event, and of a non-event, begins."""
    after_s: NonNegativeFloat = 1.5
    """How long after its time that window ends."""
    gap_before_s: NonNegativeFloat = 0.5
    """The time before every event's window that no non-event's window may touch."""
    gap_after_s: NonNegativeFloat = 0.5
    """The time after every event's window that no non-event's window may touch."""
    avoid_other_channels: bool = False
    """Keep clear of the events that `of` has on any channel."""
    search_sd_s: float = Field(40.0, ge=0.01)
    """The standard deviation of the normal distribution of tries around the event."""
    search_step_s: NonNegativeFloat = 20.0
    """What is added to that standard deviation after each round of tries."""
    tries_per_step: PositiveInt = 1000
    """The tries in a round."""
    max_tries: PositiveInt = 10000
    """The tries after which a non-event may overlap another."""

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.max_tries > _MOST_WIDENINGS * self.tries_per_step:
            raise ValueError(
                f"The search would widen more than {_MOST_WIDENINGS} times for each event. "
                "Lower max_tries, or raise tries_per_step."
            )
        return self

    @property
    def joint(self) -> bool:
        # No samples are needed, and seen together no channel has to be read.
        return True

    def upstream(self) -> Mapping[str, tuple[str, ...]]:
        return {self.of: EVENT_TABLES, **super().upstream()}
