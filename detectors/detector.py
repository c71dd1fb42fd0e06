"""The contract between a detector and whatever runs it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np
import pyarrow as pa

from sleeplake.core.findings import Finding
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Signal
from sleeplake.core.stages import STAGES, UNSCORED, Hypnogram
from sleeplake.detectors.context import Context
from sleeplake.detectors.parameters import EVENT_TABLES, Parameters

P = TypeVar("P", bound=Parameters)


@dataclass(frozen=True)
class Detection:
    """What a detector found on one channel."""

    tables: Mapping[str, pa.Table]
    """Rows by table, events in time order. Columns left out are stored as NULL, and so is NaN."""
    coverage: Intervals
    """The time really analysed. Every event lies within it, but for TF-peaks marked `artifact`."""
    result: Mapping[str, Any] = field(default_factory=dict)
    """Values for the `results` table: thresholds and band, and `filters` and `details` as JSON."""
    findings: Sequence[Finding] = ()

    def stamped(self, hypnogram: Hypnogram) -> "Detection":
        """With `event_id`, `stage` and `epoch` on every event, and `coverage` as a table."""
        tables = {
            name: stamp_events(rows, hypnogram) if name in EVENT_TABLES else rows
            for name, rows in self.tables.items()
        }
        starts, ends = hypnogram.split(self.coverage)
        coverage = pa.table({"onset_s": starts, "duration_s": ends - starts})
        return replace(self, tables={**tables, "coverage": stamp_stage(coverage, hypnogram)})


@dataclass(frozen=True)
class Detector(Generic[P]):
    """A detector's module ends with one of these, named `DETECTOR`."""

    version: int
    """Raise it whenever the same input and parameters would give other rows."""
    parameters: type[P]
    table: str | Callable[[P], str]
    """The main table that it writes."""
    detect: Callable[[Signal, Context, P], Detection] | None = None
    """Analyse one channel. Raises `ParameterError` if the parameters cannot work on it."""
    detect_jointly: (
        Callable[[Mapping[str, Signal], Context, P], Iterable[tuple[str, Detection]]] | None
    ) = None
    """Analyse the channels together, where `params.joint`; yields (channel, detection).

    Each look-up in the mapping reads a channel afresh, so hold one at a time. The channels
    yielded may be new ones, such as an average.
    """

    def main_table(self, params: P) -> str:
        return self.table if isinstance(self.table, str) else self.table(params)


def stamp_events(events: pa.Table, hypnogram: Hypnogram) -> pa.Table:
    if "event_id" not in events.column_names:
        events = events.add_column(0, "event_id", pa.array(np.arange(len(events), dtype=np.int32)))
    return stamp_stage(events, hypnogram)


def stamp_stage(rows: pa.Table, hypnogram: Hypnogram) -> pa.Table:
    """Add `stage` and `epoch`, at `time_s` if the rows have one and otherwise where they start."""
    times = rows["time_s" if "time_s" in rows.column_names else "onset_s"].to_numpy()
    epochs = hypnogram.epoch_at(times)
    codes = (np.append(hypnogram.stages, UNSCORED)[:, None] == np.array(STAGES)).argmax(axis=1)
    stamps = {
        "stage": pa.array(STAGES).take(codes[epochs]),
        "epoch": pa.array(epochs.astype(np.int32), mask=epochs < 0),
    }
    for name, values in stamps.items():
        if name not in rows.column_names:
            rows = rows.append_column(name, values)
    return rows
