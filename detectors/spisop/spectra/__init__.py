"""Power spectra by epoch, by Welch's method or with multitapers."""

from sleeplake.detectors.deferred import on_first_use
from sleeplake.detectors.detector import Detector
from sleeplake.detectors.spisop.spectra.parameters import SpectrumParameters

DETECTOR = Detector(
    version=1,
    parameters=SpectrumParameters,
    table="spectra",
    detect=on_first_use(f"{__name__}.detection", "detect"),
    detect_jointly=on_first_use(f"{__name__}.detection", "detect_jointly"),
)
