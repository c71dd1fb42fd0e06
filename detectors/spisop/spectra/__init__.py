"""Power spectra by epoch, by Welch's method or with multitapers."""

from sleeplake.detectors.spisop.lazy import lazy_detector
from sleeplake.detectors.spisop.spectra.parameters import SpectrumParameters

DETECTOR = lazy_detector(
    f"{__name__}.detection", version=1, parameters=SpectrumParameters, table="spectra"
)
