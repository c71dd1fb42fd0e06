"""The parameters of the signal path."""

from typing import Literal, Self

from pydantic import Field, model_validator

from sleeplake.core.errors import ParameterError
from sleeplake.detectors.parameters import Parameters


class PathParameters(Parameters):
    average_channels: bool = False
    """Analyse the channels' mean, as one channel named `mean`, in the time usable in them all."""
    mains_hz: float = Field(default=50.0, ge=0)
    """Subtract a steady sine wave of this frequency, and of twice and three times it. 0: none."""
    resample_hz: float = Field(default=100.0, ge=0)
    """The rate to analyse at. A channel over 1% slower keeps its own, and with 0 every one does."""
    pre_high_pass_hz: float = Field(default=0.0, ge=0)
    high_pass_order: int = Field(default=4, ge=1, le=12)
    """The order of every high-pass filter. They are Butterworth filters."""
    high_pass_passes: Literal[1, 2] = 2
    """2 runs high-pass filters forward and backward. 1 runs them forward, which shifts phase."""

    @property
    def joint(self) -> bool:
        return self.average_channels

    def analysis_rate_hz(self, channel_rate_hz: float) -> float:
        # A clock that runs a little slow must not put a night on frequency bins of its own.
        return (
            self.resample_hz if 0 < 0.99 * self.resample_hz <= channel_rate_hz else channel_rate_hz
        )

    def require_rate(self, top_hz: float, rate_hz: float, lower: str) -> None:
        """Refuse a frequency above a third of the rate. `lower` names the parameter that set it."""
        if not rate_hz or top_hz <= rate_hz / 3 + 1e-9:
            return
        other = "raise resample_hz" if rate_hz == self.resample_hz else "use a faster channel"
        raise ParameterError(
            f"{top_hz:g} Hz is above a third of the analysis rate, {rate_hz:g} Hz. Lower {lower} "
            f"to reach {rate_hz / 3:.4g} Hz at most, or {other} (at least {3 * top_hz:g} Hz)."
        )


class FilterParameters(PathParameters):
    filter: Literal["equiripple", "hamming", "butterworth"] = "equiripple"
    """The band-pass or low-pass filter. Its edges are where the pass band ends (`equiripple`),
    or where one pass takes 6 dB (`hamming`) or 3 dB (`butterworth`)."""
    filter_order: int | None = Field(default=None, ge=1, le=20_000)
    """By default the least that meets `ripple_db` and `attenuation_db` (`equiripple`), three
    periods of the lowest edge (`hamming`), or 4 (`butterworth`). FIR orders are made even."""
    filter_passes: Literal[1, 2] = 2
    """2 filters forward and backward. With 1, an FIR filter's delay is taken out, but a
    Butterworth filter shifts phase."""
    transition_hz: float = Field(default=1.25, gt=0)
    """`equiripple`: the distance from each edge outward to its stop band."""
    ripple_db: float = Field(default=0.001, ge=1e-5, le=3)
    """`equiripple`: the most ripple in the pass band, in one pass."""
    attenuation_db: float = Field(default=100.0, ge=20, le=140)
    """`equiripple`: the least attenuation in the stop bands, in one pass."""
    compensate_passes: bool = False
    """`equiripple`: take `ripple_db` and `attenuation_db` as those of all passes together."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.filter == "butterworth" and (self.filter_order or 0) > 12:
            raise ParameterError(
                f"A Butterworth filter of order {self.filter_order} rings for too long. "
                "Set filter_order to 12 or less."
            )
        return self


def require_order(low: tuple[str, float], high: tuple[str, float | None]) -> None:
    """Refuse two named limits that leave nothing between them."""
    if high[1] is not None and low[1] >= high[1]:
        raise ParameterError(
            f"{low[0]} ({low[1]:g}) must be below {high[0]} ({high[1]:g}). Change one of them."
        )
