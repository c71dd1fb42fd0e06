"""The `tf_peaks` detector: transient oscillations as peaks of the spectrogram."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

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


class TfPeakParameters(Parameters):
    """Time-frequency peaks, with slow-oscillation power and phase (Stokes et al. 2023)."""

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
    min_duration_s: float = Field(0.5, ge=0, le=600)
    """A peak must last longer than this."""
    max_duration_s: float = 5.0
    """A peak must be shorter than this."""
    min_bandwidth_hz: float = Field(2.0, ge=0, le=40)
    """A peak must be wider than this."""
    max_bandwidth_hz: float = 15.0
    """A peak must be narrower than this."""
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
    so_band_hz: tuple[float, float] = (0.3, 1.5)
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

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        for name in ("duration_s", "bandwidth_hz"):
            least, most = getattr(self, f"min_{name}"), getattr(self, f"max_{name}")
            if least >= most:
                raise ValueError(f"min_{name} ({least:g}) must be below max_{name} ({most:g}).")
        if not 0.15 <= self.so_band_hz[0] < self.so_band_hz[1] <= 5:
            raise ValueError("so_band_hz must lie within 0.15 to 5 Hz, with its lower edge first.")
        return self


def detect(signal: Signal, context: Context, params: TfPeakParameters) -> Detection:
    from sleeplake.detectors.dynamo.night import analyse_night

    return analyse_night(signal, context, params)


DETECTOR = Detector(version=1, parameters=TfPeakParameters, table="tf_peaks", detect=detect)
