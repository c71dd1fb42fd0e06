"""The parameters of power spectra."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from sleeplake.core.errors import ParameterError
from sleeplake.detectors.spisop.path.parameters import PathParameters, require_order


class SpectrumParameters(PathParameters):
    """Power spectra: the mean over tapered segments, for each epoch."""

    method: Literal["welch", "multitaper"] = "welch"
    """One Hann taper, or several Slepian (DPSS) tapers."""
    segment_s: float = Field(default=5.0, gt=0)
    """A segment's length, at most an epoch's. Frequencies lie 1 / this apart."""
    overlap: float = Field(default=0.9, ge=0, lt=1)
    """The share of a segment that the next one repeats."""
    hann_proportion: float = Field(default=1.0, ge=0, le=1)
    """`welch`: the share of a segment that is tapered, half at each end. 0 is a rectangle."""
    smoothing_hz: float | None = Field(default=None, gt=0)
    """`multitaper`: smooth this far to each side, with ⌊2 × segment_s × this⌋ − 1 tapers.
    By default 2 / `segment_s`, which gives three."""
    min_hz: float | None = Field(default=None, gt=0)
    """The lowest frequency stored. By default 1 / `segment_s` or twice `pre_high_pass_hz`,
    whichever is higher."""
    max_hz: float | None = Field(default=None, gt=0)
    """The highest frequency stored. By default, and at most, a third of the analysis rate."""
    pre_high_pass_hz: float = Field(default=0.1, ge=0)
    """The high-pass filter that takes out drift. 0: none."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_hz and self.min_hz < 1 / self.segment_s - 1e-9:
            raise ParameterError(
                f"Segments of {self.segment_s:g} s cannot resolve {self.min_hz:g} Hz. Raise "
                f"segment_s to {1 / self.min_hz:.4g}, or min_hz to {1 / self.segment_s:.4g}."
            )
        if self.min_hz and self.pre_high_pass_hz > self.min_hz / 2:
            raise ParameterError(
                f"A high-pass at {self.pre_high_pass_hz:g} Hz would weaken {self.min_hz:g} Hz. "
                f"Lower pre_high_pass_hz to {self.min_hz / 2:g}, or raise min_hz."
            )
        self._check_tapers()
        self.band_hz(self.resample_hz or math.inf)
        return self

    def _check_tapers(self) -> None:
        if self.method == "welch" and self.smoothing_hz:
            raise ParameterError('smoothing_hz needs method = "multitaper". Set that, or drop it.')
        if self.method == "multitaper" and self.hann_proportion != 1:
            raise ParameterError('hann_proportion needs method = "welch". Set that, or drop it.')
        if self.n_tapers < 1:
            raise ParameterError(
                f"Segments of {self.segment_s:g} s allow no taper for {self.smoothing_hz:g} Hz. "
                f"Raise smoothing_hz to {1 / self.segment_s:.4g}, or lengthen segment_s."
            )

    @property
    def time_bandwidth(self) -> float:
        return self.segment_s * self.smoothing_hz if self.smoothing_hz else 2.0

    @property
    def n_tapers(self) -> int:
        return math.floor(2 * self.time_bandwidth + 1e-9) - 1 if self.method == "multitaper" else 1

    def band_hz(self, rate_hz: float) -> tuple[float, float]:
        """The frequencies to store, if they can work at this rate."""
        low_hz = self.min_hz or max(1 / self.segment_s, 2 * self.pre_high_pass_hz)
        high_hz = self.max_hz or rate_hz / 3
        self.require_rate(high_hz, rate_hz, "max_hz")
        require_order(
            ("min_hz, which follows from segment_s and pre_high_pass_hz unless given", low_hz),
            ("max_hz", high_hz),
        )
        return low_hz, high_hz
