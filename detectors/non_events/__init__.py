"""For each event of another analysis, a matched time without one, as SpiSOP draws them."""

from sleeplake.detectors.deferred import on_first_use
from sleeplake.detectors.detector import Detector
from sleeplake.detectors.non_events.parameters import NonEventParameters

DETECTOR = Detector(
    version=1,
    parameters=NonEventParameters,
    table="non_events",
    detect_jointly=on_first_use(f"{__name__}.detection", "detect"),
)
