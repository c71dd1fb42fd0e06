"""Each night's own spindle and slow-oscillation frequencies."""

from sleeplake.detectors.deferred import on_first_use
from sleeplake.detectors.detector import Detector
from sleeplake.detectors.frequency_peaks.parameters import FrequencyPeakParameters

DETECTOR = Detector(
    version=1,
    parameters=FrequencyPeakParameters,
    table="frequency_peaks",
    detect=on_first_use(f"{__name__}.detection", "detect"),
    detect_jointly=on_first_use(f"{__name__}.detection", "detect_pooled"),
)
