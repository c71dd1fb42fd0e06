"""The options of the search for spectral peaks."""

from typing import Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from sleeplake.detectors.bands import Band
from sleeplake.detectors.parameters import Parameters


class FrequencyPeakParameters(Parameters):
    """The slow-spindle, fast-spindle and slow-oscillation peaks of a night's mean spectrum."""

    pool_channels: bool = False
    """Average the chosen channels' spectra, and store one answer under the channel `pooled`."""
    slow_spindle_hz: Band = (9.0, 12.0)
    """The range in which the slow-spindle peak is sought."""
    fast_spindle_hz: Band = (12.0, 16.0)
    """The range in which the fast-spindle peak is sought."""
    slow_oscillation_hz: Band = (0.5, 1.5)
    """The range in which the slow-oscillation peak is sought."""
    segment_s: float = Field(10.0, ge=4, le=60)
    """The length of the segments whose spectra are averaged. Its inverse is the resolution."""
    overlap: float = Field(0.5, ge=0, le=0.9)
    """The share of a segment that the next one repeats."""
    smoothing_hz: float = Field(1.0, ge=0, le=4)
    """The full width of the Hann window that smooths the spectrum in the spindle ranges."""
    min_prominence_db: NonNegativeFloat = 1.0
    """How far a clear peak must rise above both the trend and the dips beside it."""
    min_separation_hz: NonNegativeFloat = 1.0
    """Of a slow and a fast spindle peak that are closer than this, only the higher is clear."""
    outlier_db: PositiveFloat = 10.0
    """Leave out segments whose broadband level exceeds the median by more than this."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.slow_spindle_hz[1] > self.fast_spindle_hz[0]:
            raise ValueError("slow_spindle_hz must end at or below the start of fast_spindle_hz.")
        if self.slow_oscillation_hz[1] > self.slow_spindle_hz[0]:
            raise ValueError("slow_oscillation_hz must end below the start of slow_spindle_hz.")
        return self

    @property
    def joint(self) -> bool:
        return self.pool_channels
