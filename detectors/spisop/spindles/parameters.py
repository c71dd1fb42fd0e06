"""The spindle detector's parameters and presets."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from sleeplake.core.errors import ParameterError
from sleeplake.detectors.spisop.nightly import CenterParameters
from sleeplake.detectors.spisop.path.parameters import require_order

_ON_HILBERT_ENVELOPE = {"envelope": "hilbert", "threshold_signal": "envelope"}
PRESETS: Mapping[str, Mapping[str, Any]] = {
    "moelle": {"band_below_hz": 1.5, "band_above_hz": 1.5, "max_amplitude_uv": 200.0},
    "hilbert": {"envelope": "hilbert", "criterion_factor": 2.25, "max_amplitude_uv": 200.0},
    "ferrarelli": {
        **_ON_HILBERT_ENVELOPE,
        "center_hz": 13.5,
        "band_below_hz": 1.5,
        "band_above_hz": 1.5,
        "threshold_statistic": "mean",
        "threshold_factor": 1.0,
        "criterion_factor": 4.0,
        "max_amplitude_uv": 100.0,
    },
    "andrillon": {
        **_ON_HILBERT_ENVELOPE,
        "center_hz": 12.0,
        "band_below_hz": 3.0,
        "band_above_hz": 3.0,
        "threshold_factor": 1.0,
        "criterion_factor": 3.0,
        "max_duration_s": 2.0,
        "merge_gap_s": 1.0,
        "max_amplitude_uv": 200.0,
    },
}


class SpindleParameters(CenterParameters):
    """Spindles: stretches in which the envelope of a narrow band stays above a threshold."""

    preset: Literal["moelle", "hilbert", "ferrarelli", "andrillon"] | None = None
    """One of SpiSOP's sets of values. Parameters given beside it overrule it."""
    center_hz: PositiveFloat | str = 13.3
    """The band's centre: a number, a manifest column or a `frequency_peaks` analysis."""
    center_kind: Literal["fast_spindle", "slow_spindle"] = "fast_spindle"
    """Which peak to take from a `frequency_peaks` analysis."""
    band_below_hz: float = Field(default=1.0, ge=0)
    """How far the band reaches below the centre."""
    band_above_hz: float = Field(default=1.0, ge=0)
    """How far the band reaches above the centre."""
    min_hz: float = Field(default=4.0, gt=0)
    """The band is cut off here, whatever the centre."""
    max_hz: float = Field(default=100.0, gt=0)
    """The band is cut off here, whatever the centre."""
    pre_high_pass_hz: float = Field(default=0.5, ge=0)
    """The high-pass filter that comes before the band-pass. 0: none."""
    envelope: Literal["rms", "hilbert"] = "rms"
    """A smoothed moving root mean square, or the magnitude of the analytic signal."""
    rms_window_s: float = Field(default=0.2, gt=0, le=10)
    """`rms`: the length of the moving window."""
    smoothing_window_s: float = Field(default=0.2, ge=0, le=10)
    """`rms`: the length of the moving mean that follows. 0: none."""
    threshold_signal: Literal["filtered", "envelope"] = "filtered"
    """The thresholds' basis is taken from the band-passed signal, or from its Hilbert envelope."""
    threshold_statistic: Literal["sd", "mean"] = "sd"
    """The basis is that signal's standard deviation, or the mean of its positive values."""
    threshold_scope: Literal["channel", "channel_mean", "pooled"] = "channel"
    """Each channel has its own basis; or all take the mean of those; or that of all samples."""
    threshold_factor: PositiveFloat | str = 1.5
    """A spindle lasts while the envelope is above this × the basis. A number or manifest column."""
    criterion_factor: PositiveFloat | str = 1.5
    """The envelope must reach this × the basis at least once. A number or manifest column."""
    threshold_uv: PositiveFloat | str | None = None
    """An absolute threshold, which replaces both factors. A number or manifest column."""
    criterion_uv: PositiveFloat | str | None = None
    """An absolute criterion, which replaces `criterion_factor`. A number or manifest column."""
    min_duration_s: float = Field(default=0.5, gt=0)
    """The shortest spindle. Shorter candidates are dropped before merging."""
    max_duration_s: float = Field(default=3.0, gt=0)
    """The longest spindle, before and after merging."""
    merge_gap_s: float = Field(default=0.0, ge=0)
    """Join candidates that are at most this far apart, the closest first. 0: never."""
    min_amplitude_uv: float = Field(default=0.0, ge=0)
    """The least amplitude kept, from lowest to highest band-passed value."""
    max_amplitude_uv: float | None = Field(default=None, gt=0)
    """The greatest amplitude kept. By default there is no limit."""
    extrema: bool = True
    """Store each peak and trough in `spindle_extrema`: about 20 rows a spindle."""

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, values: Any) -> Any:
        if isinstance(values, Mapping) and isinstance(preset := values.get("preset"), str):
            return {**PRESETS.get(preset, {}), **values}
        return values

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_order(("min_hz", self.min_hz), ("max_hz", self.max_hz))
        require_order(
            ("min_duration_s", self.min_duration_s), ("max_duration_s", self.max_duration_s)
        )
        require_order(
            ("min_amplitude_uv", self.min_amplitude_uv), ("max_amplitude_uv", self.max_amplitude_uv)
        )
        for center_hz in (self.center_hz, self.center_fallback_hz):
            if isinstance(center_hz, float):
                self.band_hz(center_hz, self.resample_hz)
        return self

    @property
    def joint(self) -> bool:
        return self.average_channels or self.shares_basis

    @property
    def shares_basis(self) -> bool:
        """Whether each channel's thresholds depend on the other channels."""
        relative = self.threshold_uv is None
        return relative and self.threshold_scope != "channel" and not self.average_channels

    def manifest_columns(self) -> tuple[str, ...]:
        values = (
            self.threshold_factor,
            self.criterion_factor,
            self.threshold_uv,
            self.criterion_uv,
        )
        named = (value for value in values if isinstance(value, str))
        return tuple(dict.fromkeys((*super().manifest_columns(), *named)))

    def band_hz(self, center_hz: float, rate_hz: float) -> tuple[float, float]:
        """The band around this centre, if it can work at this rate."""
        low_hz = round(max(center_hz - self.band_below_hz, self.min_hz), 9)
        high_hz = round(min(center_hz + self.band_above_hz, self.max_hz), 9)
        if low_hz >= high_hz:
            raise ParameterError(
                f"A centre of {center_hz:g} Hz leaves no band between min_hz ({self.min_hz:g}) and "
                f"max_hz ({self.max_hz:g}). Change these, the centre or the band's width."
            )
        require_order(("pre_high_pass_hz", self.pre_high_pass_hz), ("the band's low edge", low_hz))
        self.require_rate(high_hz, rate_hz, "center_hz or max_hz")
        return low_hz, high_hz
