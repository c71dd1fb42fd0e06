"""Every detector, by the name that a study gives it: our own, and those of other packages."""

from collections import defaultdict
from functools import cache
from importlib import import_module, invalidate_caches
from importlib.metadata import EntryPoint, entry_points
from typing import Any, NamedTuple

from sleeplake.core.errors import DetectorError, ParameterError, suggest
from sleeplake.detectors.contract import Detector

ENTRY_POINT_GROUP = "sleeplake.detectors"

# Each module ends in its `DETECTOR`.
BUILT_IN = {
    "spisop_spindles": "spisop_spindles",
    "spisop_slow_oscillations": "spisop_slow_oscillations",
    "spectra": "spectra",
    "martin_spindles": "martin_spindles",
    "frequency_peaks": "frequency_peaks",
    "non_events": "non_events",
    "marks": "marks",
    "spectrogram": "spectrogram",
    "artifacts": "artifacts",
    "quality": "quality",
    "tf_peaks": "tf_peaks.detection",
}


class Registered(NamedTuple):
    detector: Detector[Any]
    package: str | None
    """The name and version of the package that supplies it, unless that is sleeplake."""


def detector_names() -> list[str]:
    return list(dict.fromkeys([*BUILT_IN, *sorted(_offered())]))


def find_detector(name: str) -> Detector[Any]:
    return registered(name).detector


def registered(name: str) -> Registered:
    if name not in detector_names():
        invalidate_caches()  # It may have been installed since this process began.
        _offered.cache_clear()
    offers = _offered().get(name, {})
    if len(offers) + (name in BUILT_IN) > 1:
        rivals = " and ".join([*(["sleeplake"] if name in BUILT_IN else []), *offers])
        raise DetectorError(
            f'{rivals} each have a detector "{name}". Uninstall one, or rename its entry point.'
        )
    if name in BUILT_IN:
        return Registered(import_module(f"sleeplake.detectors.{BUILT_IN[name]}").DETECTOR, None)
    if not offers:
        raise ParameterError(
            f'There is no detector "{name}". {suggest(name, detector_names())} '
            "If another package has it, install that."
        )
    return _load(name)


@cache
def _offered() -> dict[str, dict[str, EntryPoint]]:
    """By detector, then package."""
    offers: dict[str, dict[str, EntryPoint]] = defaultdict(dict)
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        assert entry.dist is not None
        offers[entry.name][f"{entry.dist.name} {entry.dist.version}"] = entry
    return dict(offers)


@cache
def _load(name: str) -> Registered:
    """The version is kept with the code, which stays as it is when the package is upgraded."""
    ((package, entry),) = _offered()[name].items()
    place = f'The detector "{entry.name}" of {package}'
    try:
        detector = entry.load()
    except Exception as error:
        raise DetectorError(
            f"{place} cannot be loaded ({type(error).__name__}: {error}). Correct or reinstall "
            "that package."
        ) from error
    if not isinstance(detector, Detector):
        raise DetectorError(
            f"{place} is not a sleeplake.extend.Detector. Let its entry point name one, as in "
            f'"{entry.module}:DETECTOR".'
        )
    return Registered(detector, package)
