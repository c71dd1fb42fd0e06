"""The `tf_peaks` detector: transient oscillations as peaks of the spectrogram."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, NonNegativeFloat, field_validator, model_validator

from sleeplake.core.signal import Signal
from sleeplake.core.stages import STAGES
from sleeplake.detectors.context import Context
from sleeplake.detectors.detector import Detection, Detector
from sleeplake.detectors.dynamo.artifacts import ArtifactSettings
from sleeplake.detectors.parameters import Parameters, Stages

PRESETS = {
    "precision": {"time_stride": 1, "frequency_stride": 1, "merge_threshold": 8.0},
    "fast": {"time_stride": 2, "frequency_stride": 2, "merge_threshold": 11.0},
    "draft": {"time_stride": 5, "frequency_stride": 1, "merge_threshold": 13.0},
}


def _rising(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[0] >= limits[1]:
        raise ValueError(f"Give the lower limit first: {limits[0]:g} is not below {limits[1]:g}.")
    return limits


Limits = Annotated[tuple[NonNegativeFloat, NonNegativeFloat], AfterValidator(_rising)]


class TfPeakParameters(Parameters):
    """Time-frequency peaks, with slow-oscillation power and phase (Stokes et al. 2022)."""

    stages: Stages = STAGES
    """The stages in which peaks are kept. By default all time: reports choose stages later."""
    preset: Literal["precision", "fast", "draft"] = "fast"
    """Sets `time_stride`, `frequency_stride` and `merge_threshold`: `precision` 1, 1, 8;
    `fast` 2, 2, 11; `draft` 5, 1, 13. Each can be overridden."""
    time_stride: int = Field(2, ge=1, le=20)
    """Watershed and merging use one in this many columns of the spectrogram."""
    frequency_stride: int = Field(2, ge=1, le=20)
    """Watershed and merging use one in this many rows."""
    merge_threshold: float = Field(11.0, ge=0)
    """Regions are merged while their weight, in multiples of the baseline, exceeds this."""
    segment_s: int = Field(30, ge=5, le=600)
    """The length of the segments searched one by one. A peak on a seam is cut in two."""
    max_hz: float = Field(30.0, ge=5, le=40)
    """The top of the spectrogram, which starts at 0 Hz."""
    baseline_percentile: float = Field(2.0, gt=0, lt=100)
    """Each frequency is divided by this percentile of its artifact-free power."""
    baseline_stages: Stages = ("W", "N1", "N2", "N3", "R")
    """The stages that give the baseline. Where a night has none, the time analysed does."""
    trim_volume: float = Field(0.8, gt=0, le=1)
    """The share of a region's volume that trimming keeps."""
    duration_s: Limits = (0.5, 5.0)
    """A peak must last longer than the first and shorter than the second."""
    bandwidth_hz: Limits = (2.0, 15.0)
    """A peak must be wider than the first and narrower than the second."""
    min_height_db: float = Field(7.634, ge=-100, le=100)
    """10·log10 of a peak's height must exceed this. The default follows from the 95% confidence
    interval of a spectrum with three tapers."""
    double_watershed: bool = False
    """Search again within the peaks found, with a 2 s window and half the least bandwidth."""
    refine_frequency: bool = False
    """Take each frequency from a 4 s Hann spectrum, and drop peaks that have no maximum in it."""
    outlines: bool = False
    """Store each peak's boundary, as `outline_s` and `outline_hz`."""
    pixel_values: bool = False
    """Store all of each peak's values, as `pixel_values`."""
    find_artifacts: bool = True
    """Run the artifact detector, and keep what it finds out of baseline, SO-power and coverage."""
    artifacts: ArtifactSettings = ArtifactSettings()
    """That detector's limits, under the names that an `artifacts` analysis gives them."""
    so_band_hz: Limits = (0.3, 1.5)
    """The slow-oscillation band, for both power and phase; within 0.15 to 5 Hz."""
    so_window_s: int = Field(30, ge=2, le=60)
    """The window of SO-power. Its resolution is 1 Hz, so 30 s means 29 tapers."""
    so_step_s: float = Field(15.0, ge=0.5, multiple_of=0.25)
    """The time from one window of SO-power to the next."""

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return PRESETS.get(str(given.get("preset", "fast")), {}) | given

    @field_validator("so_band_hz")
    @classmethod
    def _check_slow(cls, band_hz: tuple[float, float]) -> tuple[float, float]:
        if band_hz[0] < 0.15 or band_hz[1] > 5:
            raise ValueError("The slow-oscillation band must lie within 0.15 to 5 Hz.")
        return band_hz


def detect(signal: Signal, context: Context, params: TfPeakParameters) -> Detection:
    from sleeplake.detectors.dynamo.night import analyse_night

    return analyse_night(signal, context, params)


DETECTOR = Detector(version=1, parameters=TfPeakParameters, table="tf_peaks", detect=detect)
