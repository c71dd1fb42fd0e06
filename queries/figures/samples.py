"""What figures need from a recording's file. The app reads it; this layer cannot."""

from dataclasses import dataclass
from typing import Protocol

from sleeplake.core.arrays import Floats
from sleeplake.queries.figures.nights import Night


@dataclass(frozen=True)
class Line:
    """Times rise. Values are NaN where the line is broken."""

    times_s: Floats
    values_uv: Floats


@dataclass(frozen=True)
class Filtered:
    """What a detector saw."""

    trace: Line
    envelope: Line | None
    threshold: Line | None = None
    """Only where it changes through the night; otherwise it is in `results`."""


@dataclass(frozen=True)
class Image:
    """`psd_uv2_hz` is times × frequencies. Times are centres, at multiples of `step_s` apart."""

    times_s: Floats
    step_s: float
    frequencies_hz: Floats
    psd_uv2_hz: Floats
    method: str


class Reader(Protocol):
    """Each method raises `InputError` if the file is gone, or is not the one that was ingested."""

    def image(
        self, night: Night, channel: str, start_s: float, end_s: float, scale: str, max_hz: float
    ) -> Image: ...

    def raw(
        self, night: Night, channel: str, start_s: float, end_s: float, *, usable_only: bool
    ) -> Line: ...

    def filtered(
        self, night: Night, analysis: str, channel: str, start_s: float, end_s: float
    ) -> Filtered: ...
