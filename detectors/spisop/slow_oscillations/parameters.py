"""The slow-oscillation detector's parameters."""

from typing import Self

from pydantic import Field, PositiveFloat, model_validator

from sleeplake.core.errors import ParameterError
from sleeplake.detectors.spisop.nightly import CenterParameters
from sleeplake.detectors.spisop.path.parameters import require_order

_MIN_HZ, _MAX_HZ = 0.5, 1.11


class SlowOscillationParameters(CenterParameters):
    """Slow oscillations: the larger waves between downward zero crossings."""

    min_hz: float = Field(default=_MIN_HZ, gt=0)
    """A wave lasts at most 1 / this."""
    max_hz: float = Field(default=_MAX_HZ, gt=0)
    """A wave lasts at least 1 / this."""
    center_hz: PositiveFloat | str | None = None
    """Set the two limits around a centre instead: a number, a manifest column or a
    `frequency_peaks` analysis."""
    band_below_hz: float = Field(default=0.3, ge=0)
    """With a centre: how far the lower limit lies below it."""
    band_above_hz: float = Field(default=0.3, ge=0)
    """With a centre: how far the upper limit lies above it."""
    pre_high_pass_hz: float = Field(default=0.2, ge=0)
    """The first high-pass filter. 0: none."""
    high_pass_hz: float = Field(default=0.3, ge=0)
    """The second high-pass filter. 0: none."""
    low_pass_hz: float = Field(default=3.5, gt=0)
    """The low-pass filter's edge."""
    min_amplitude_uv: float = Field(default=0.0, ge=0)
    """Gate: the least amplitude from trough to peak. Waves that fail a gate count in no mean."""
    max_amplitude_uv: float | None = Field(default=None, gt=0)
    """Gate: the greatest amplitude. By default there is no limit."""
    min_peak_uv: float = Field(default=0.0, ge=0)
    """Gate: the peak must be at least this, such as 10."""
    max_trough_uv: float = Field(default=0.0, le=0)
    """Gate: the trough must be at or below this, such as -15."""
    amplitude_factor: float = Field(default=1.25, ge=0)
    """Keep waves whose amplitude is at least this × the mean of the channel's gated waves."""
    trough_factor: float = Field(default=1.25, ge=0)
    """Keep waves whose trough is at least this × as deep as the mean of those waves."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_order(
            ("min_amplitude_uv", self.min_amplitude_uv), ("max_amplitude_uv", self.max_amplitude_uv)
        )
        if self.center_hz is not None and (self.min_hz, self.max_hz) != (_MIN_HZ, _MAX_HZ):
            raise ParameterError(
                "center_hz replaces min_hz and max_hz. Leave them out, and set band_below_hz and "
                "band_above_hz."
            )
        if self.center_hz is None and (self.center_column or self.center_fallback_hz):
            raise ParameterError(
                "center_column and center_fallback_hz only stand in for center_hz. Set that too."
            )
        if not isinstance(self.center_hz, str):
            self.band_hz(self.center_hz, self.resample_hz)
        if self.center_fallback_hz:
            self.band_hz(self.center_fallback_hz, self.resample_hz)
        return self

    def band_hz(self, center_hz: float | None, rate_hz: float) -> tuple[float, float]:
        """The limits of a wave's frequency, if they can work with the filters and this rate."""
        low, high = ("min_hz", self.min_hz), ("max_hz", self.max_hz)
        if center_hz is not None:
            require_order(("band_below_hz", self.band_below_hz), ("the centre", center_hz))
            low = ("the centre − band_below_hz", round(center_hz - self.band_below_hz, 9))
            high = ("the centre + band_above_hz", round(center_hz + self.band_above_hz, 9))
        require_order(low, high)
        require_order(("pre_high_pass_hz", self.pre_high_pass_hz), high)
        require_order(("high_pass_hz", self.high_pass_hz), high)
        if high[1] > self.low_pass_hz:
            raise ParameterError(
                f"{high[0]} ({high[1]:g}) is above low_pass_hz ({self.low_pass_hz:g}), which "
                "would filter such waves out. Raise low_pass_hz."
            )
        self.require_rate(self.low_pass_hz, rate_hz, "low_pass_hz")
        return low[1], high[1]
