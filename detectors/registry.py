"""Every detector, by the name that a study file gives it."""

from importlib import import_module
from typing import Any

from sleeplake.core.errors import ParameterError, suggest
from sleeplake.detectors.detector import Detector

DETECTORS = {
    "spisop_spindles": "spisop.spindles",
    "spisop_slow_oscillations": "spisop.slow_oscillations",
    "spectra": "spisop.spectra",
    "martin_spindles": "martin",
    "frequency_peaks": "frequency_peaks",
    "non_events": "non_events",
    "marks": "marks",
    "spectrogram": "spectrogram",
    "artifacts": "dynamo.artifacts",
    "tf_peaks": "dynamo.tf_peaks",
}


def find_detector(name: str) -> Detector[Any]:
    if name not in DETECTORS:
        raise ParameterError(f'There is no detector "{name}". {suggest(name, DETECTORS)}')
    return import_module(f"sleeplake.detectors.{DETECTORS[name]}").DETECTOR
