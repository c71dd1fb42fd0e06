"""The signals behind a stored Martin analysis, to be drawn."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sleeplake.core.arrays import Floats
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Signal
from sleeplake.detectors.martin import sigma


@dataclass(frozen=True)
class Trace:
    """Part of one bout. Each array has a value per sample, NaN where there is none."""

    times_s: Floats
    filtered_uv: Floats
    envelope_uv: Floats
    """The RMS of the window that holds the sample."""
    threshold_uv: float


def martin_traces(
    signal: Signal,
    bouts: Iterable[Mapping[str, Any]],
    start_s: float,
    end_s: float,
    coverage: Intervals | None = None,
) -> list[Trace]:
    """What the detector saw in `[start_s, end_s)`: a trace for each bout that reaches into it.

    `bouts` are those in the result's `details`. Time outside `coverage` is masked, as it was then.
    """
    excluded = Intervals() if coverage is None else ~coverage
    traces = []
    for bout in bouts:
        span = Intervals(bout["onset_s"], bout["onset_s"] + bout["duration_s"])
        for piece in signal.cut(span) if span.overlaps(start_s, end_s) else ():
            filtered = sigma.masked(sigma.band_pass(piece), excluded)
            shown = np.arange(piece.index_at(start_s), piece.index_at(end_s))
            rms_uv = np.append(sigma.window_rms(filtered), np.nan)
            traces.append(
                Trace(
                    piece.onset_s + shown / piece.rate_hz,
                    filtered.samples[shown],
                    rms_uv[shown // sigma.window_length(piece.rate_hz)],
                    bout["threshold_uv"],
                )
            )
    return traces
