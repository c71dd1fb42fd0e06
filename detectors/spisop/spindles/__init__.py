"""Spindles, as in Mölle et al. 2002 and SpiSOP."""

from sleeplake.detectors.spisop.lazy import lazy_detector
from sleeplake.detectors.spisop.spindles.parameters import SpindleParameters

DETECTOR = lazy_detector(
    f"{__name__}.detection", version=1, parameters=SpindleParameters, table="spindles"
)
