"""All that another package needs to add a detector. The manual's "Your own detector" shows how.

Name a `Detector` in the entry-point group `sleeplake.detectors`, and studies can use it.
"""

from collections.abc import Callable
from typing import Any

from sleeplake.core.annotations import Annotation
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.core.stages import Hypnogram
from sleeplake.core.tables import Column, Table
from sleeplake.core.traces import DetectorTrace, Excerpt, Line
from sleeplake.detectors.citations import Citation
from sleeplake.detectors.context import Context
from sleeplake.detectors.contract import Detection, Detector, Mean, Needs
from sleeplake.detectors.parameters import AnalysisName, ChannelRole, Parameters, Stages

__all__ = [
    "AnalysisName",
    "Annotation",
    "ChannelRole",
    "Citation",
    "Column",
    "Context",
    "Detection",
    "Detector",
    "DetectorTrace",
    "Excerpt",
    "Finding",
    "Hypnogram",
    "Intervals",
    "Line",
    "Mean",
    "Needs",
    "Parameters",
    "Piece",
    "Signal",
    "Stages",
    "Table",
    "array_function",
]


def array_function(detector: str) -> Callable[..., Any]:
    """A function such as `sleeplake.spisop_spindles` for any installed detector, to try it."""
    from sleeplake.arrays import running  # Workers import this module, and need no Polars.

    return running.array_function(detector)
