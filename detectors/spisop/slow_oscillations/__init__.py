"""Slow oscillations, as in Mölle et al. 2002 and SpiSOP."""

from sleeplake.detectors.spisop.lazy import lazy_detector
from sleeplake.detectors.spisop.slow_oscillations.parameters import SlowOscillationParameters

DETECTOR = lazy_detector(
    f"{__name__}.detection",
    version=1,
    parameters=SlowOscillationParameters,
    table="slow_oscillations",
)
