"""Make a `Detector` whose signal processing is imported only when it is first run."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import TypeVar

from sleeplake.core.signal import Signal
from sleeplake.detectors.context import Context
from sleeplake.detectors.detector import Detection, Detector
from sleeplake.detectors.parameters import Parameters

P = TypeVar("P", bound=Parameters)


def lazy_detector(module: str, *, version: int, parameters: type[P], table: str) -> Detector[P]:
    """`module` has `detect` and `detect_jointly`. Checking a study then needs no SciPy or numba."""

    def detect(signal: Signal, context: Context, params: P) -> Detection:
        return import_module(module).detect(signal, context, params)

    def detect_jointly(
        signals: Mapping[str, Signal], context: Context, params: P
    ) -> Iterator[tuple[str, Detection]]:
        return import_module(module).detect_jointly(signals, context, params)

    return Detector(version, parameters, table, detect, detect_jointly)
