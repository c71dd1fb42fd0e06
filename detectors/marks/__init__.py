"""Events marked by people or other tools, stored as if they had been detected."""

from operator import attrgetter

from sleeplake.detectors.deferred import on_first_use
from sleeplake.detectors.detector import Detector
from sleeplake.detectors.marks.parameters import MarkParameters

DETECTOR = Detector(
    version=1,
    parameters=MarkParameters,
    table=attrgetter("table"),
    detect_jointly=on_first_use(f"{__name__}.detection", "detect"),
)
