"""Every detector, by the name that a study file gives it."""

from importlib import import_module
from typing import Any

from sleeplake.core.errors import ParameterError, suggest
from sleeplake.detectors.detector import Detector

DETECTORS = {
    "spisop_spindles": "spisop_spindles",
    "spisop_slow_oscillations": "spisop_slow_oscillations",
    "spectra": "spectra",
    "martin_spindles": "martin_spindles",
    "frequency_peaks": "frequency_peaks",
    "non_events": "non_events",
    "marks": "marks",
    "spectrogram": "spectrogram",
    "artifacts": "artifacts",
    "tf_peaks": "tf_peaks.detection",
}


def find_detector(name: str) -> Detector[Any]:
    if name not in DETECTORS:
        raise ParameterError(f'There is no detector "{name}". {suggest(name, DETECTORS)}')
    return import_module(f"sleeplake.detectors.{DETECTORS[name]}").DETECTOR
