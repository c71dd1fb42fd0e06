"""Slow oscillations, as in Mölle et al. 2002 and SpiSOP."""

from sleeplake.detectors.deferred import on_first_use
from sleeplake.detectors.detector import Detector
from sleeplake.detectors.spisop.slow_oscillations.parameters import SlowOscillationParameters

DETECTOR = Detector(
    version=1,
    parameters=SlowOscillationParameters,
    table="slow_oscillations",
    detect=on_first_use(f"{__name__}.detection", "detect"),
    detect_jointly=on_first_use(f"{__name__}.detection", "detect_jointly"),
)
