"""The spindle detector of Martin et al. 2013, as Snooz has it."""

from sleeplake.detectors.deferred import on_first_use
from sleeplake.detectors.detector import Detector
from sleeplake.detectors.martin.parameters import MartinParameters

DETECTOR = Detector(
    version=1,
    parameters=MartinParameters,
    table="spindles",
    detect=on_first_use(f"{__name__}.detection", "detect"),
)
