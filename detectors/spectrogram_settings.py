"""How a spectrogram is estimated, and the three time scales of Prerau et al. 2017."""

import math
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from sleeplake.core.errors import ParameterError
from sleeplake.detectors.dsp.multitaper import (
    Detrend,
    Estimator,
    Tapers,
    Weighting,
    single_taper,
    slepian_tapers,
)
from sleeplake.detectors.parameters import Settings

PRESETS = {
    "night": {"window_s": 30.0, "step_s": 5.0, "resolution_hz": 1.0},
    "ultradian": {"window_s": 6.0, "step_s": 0.25, "resolution_hz": 1.0},
    "micro_event": {"window_s": 2.5, "step_s": 0.05, "resolution_hz": 4.0},
}
_COARSEST_STEP_HZ = 0.25
_FEWEST_SAMPLES = 4
_MOST_TAPER_VALUES = 20_000_000
_ROUNDING = 1e-9


class SpectrogramSettings(Settings):
    preset: Literal["night", "ultradian", "micro_event"] = "night"
    """The time scale, which sets window, step and resolution: `night` 30 s, 5 s, 1 Hz;
    `ultradian` 6 s, 0.25 s, 1 Hz; `micro_event` 2.5 s, 0.05 s, 4 Hz. Each can be overridden."""
    window_s: float = Field(30.0, gt=0)
    """The length N of a window: the time over which the signal is taken to be stationary."""
    step_s: float = Field(5.0, gt=0)
    """The time from one window to the next."""
    method: Literal["multitaper", "hann", "periodogram"] = "multitaper"
    """Slepian tapers; or, for comparison, a single Hann or rectangular taper."""
    resolution_hz: float | None = Field(None, gt=0)
    """The width Δf of the main lobe. By default the preset's."""
    time_half_bandwidth: float | None = Field(None, ge=1)
    """TW, in place of `resolution_hz`. By default N·Δf/2."""
    tapers: int | None = Field(None, ge=1)
    """The number of tapers. By default ⌊2·TW⌋ − 1."""
    weighting: Weighting = "unity"
    """How the tapers' spectra are averaged: equally, by eigenvalue, or adaptively."""
    detrend: Detrend = "linear"
    """What is removed from each window: a straight line, its mean, or nothing."""
    min_hz: float = Field(0.0, ge=0)
    """The lowest frequency kept."""
    max_hz: float = Field(30.0, gt=0)
    """The highest frequency kept, if the channel's rate allows. Raise it for EMG."""
    frequency_step_hz: float | None = Field(None, gt=0)
    """The distance between frequencies, the same at every sampling rate. By default a quarter of
    the resolution (1/N with a single taper), and at most 0.25 Hz."""
    fft_length: int | None = Field(None, ge=2)
    """In place of `frequency_step_hz`: space the frequencies by the sampling rate over this."""

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        preset = dict(PRESETS.get(str(given.get("preset", "night")), {}))
        single = given.get("method", "multitaper") != "multitaper"
        if single or given.get("time_half_bandwidth") is not None:
            preset.pop("resolution_hz", None)
        return preset | {key: v for key, v in given.items() if v is not None or key not in preset}

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.min_hz >= self.max_hz:
            raise ValueError(f"min_hz ({self.min_hz:g}) must be below max_hz ({self.max_hz:g}).")
        if self.frequency_step_hz and self.fft_length:
            raise ValueError("Give frequency_step_hz or fft_length, not both.")
        if self.method == "multitaper":
            self._check_tapers()
        elif any((self.resolution_hz, self.time_half_bandwidth, self.tapers)) or (
            self.weighting != "unity"
        ):
            raise ValueError(
                f'method = "{self.method}" has one taper. Leave out resolution_hz, '
                "time_half_bandwidth, tapers and weighting."
            )
        return self

    def _check_tapers(self) -> None:
        if self.resolution_hz and self.time_half_bandwidth:
            raise ValueError("Give resolution_hz or time_half_bandwidth, not both.")
        if self.bandwidth_product < 1 - _ROUNDING:
            raise ValueError(
                f"A window of {self.window_s:g} s cannot resolve {self.resolution_hz:g} Hz. "
                f"Set resolution_hz to {2 / self.window_s:g} or more, or lengthen window_s."
            )
        if self.taper_count > 2 * self.bandwidth_product + _ROUNDING:
            raise ValueError(
                f"Of {self.taper_count} tapers, those beyond 2·TW = {2 * self.bandwidth_product:g} "
                "lie mostly outside the band. Use fewer tapers or a coarser resolution."
            )

    @property
    def bandwidth_product(self) -> float:
        """TW, as given or derived; 0 with a single taper."""
        return self.time_half_bandwidth or self.window_s * (self.resolution_hz or 0) / 2

    @property
    def taper_count(self) -> int:
        return self.tapers or max(1, math.floor(2 * self.bandwidth_product + _ROUNDING) - 1)

    def estimator(self, rate_hz: float) -> Estimator:
        """These settings at one sampling rate. Raises `ParameterError` if they cannot work."""
        natural_hz = (self.bandwidth_product / 2 or 1) / self.window_s
        step_hz = self.frequency_step_hz or min(natural_hz, _COARSEST_STEP_HZ)
        if self.fft_length:
            step_hz = rate_hz / self.fft_length
        top_hz = min(self.max_hz, rate_hz / 2)
        bins = range(
            math.ceil(self.min_hz / step_hz - _ROUNDING), int(top_hz / step_hz + _ROUNDING) + 1
        )
        if not bins:
            raise ParameterError(
                f"At {rate_hz:g} Hz, no frequency in steps of {step_hz:g} Hz lies between "
                f"{self.min_hz:g} and {top_hz:g} Hz. Lower min_hz or frequency_step_hz."
            )
        tapers = self._tapers(round(self.window_s * rate_hz), rate_hz)
        return Estimator(tapers, rate_hz, step_hz, bins, self.weighting, self.detrend)

    def _tapers(self, length: int, rate_hz: float) -> Tapers:
        if length < _FEWEST_SAMPLES or length <= 2 * self.bandwidth_product:
            raise ParameterError(
                f"At {rate_hz:g} Hz a window of {self.window_s:g} s has only {length} samples. "
                "Lengthen window_s, lower resolution_hz, or leave this channel out."
            )
        if length * self.taper_count > _MOST_TAPER_VALUES:
            raise ParameterError(
                f"{self.taper_count:,} tapers of {length:,} samples are too many to compute. "
                "Shorten window_s or lower resolution_hz."
            )
        if self.method == "multitaper":
            return slepian_tapers(length, self.bandwidth_product, self.taper_count)
        return single_taper(length, self.method)
