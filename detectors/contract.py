"""The contract between a detector and the engine that runs it. `sleeplake.extend` publishes it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
import pyarrow as pa

from sleeplake.core.arrays import Floats
from sleeplake.core.errors import DetectorError
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Signal
from sleeplake.core.stages import STAGES, UNSCORED, Hypnogram
from sleeplake.core.tables import Table
from sleeplake.core.traces import DetectorTrace, Excerpt
from sleeplake.detectors.citations import Citation
from sleeplake.detectors.context import Context
from sleeplake.detectors.parameters import Parameters, field_fault

P = TypeVar("P", bound=Parameters)


@dataclass(frozen=True)
class Mean:
    """What went into a mean over time: a value for each of many stretches of equal length."""

    name: str
    """As in "delta power"."""
    times_s: Floats
    values: Floats
    noise: Floats | None = None
    """For each, a measure by which artifacts stand out, where real events would by `values`."""


@dataclass(frozen=True)
class Detection:
    """What a detector found on one channel."""

    tables: Mapping[str, Any]
    """Rows by table: Arrow tables, frames, or columns by name. Events are in time order.

    Columns left out are stored as NULL, and so is NaN outside a list.
    """
    coverage: Intervals
    """The time really analysed. Every event starts within it, unless it is marked `artifact`."""
    result: Mapping[str, Any] = field(default_factory=dict)
    """Values for the `results` table: thresholds and band, and `filters` and `details` as JSON."""
    findings: Sequence[Finding] = ()
    means: Sequence[Mean] = ()
    """Those that its numbers rest on. If a few moments decide one, the user is warned."""


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What a detector needs besides one channel's signal and the parameters that all share.

    Only what it names here reaches its `Context`, and a change of any of it is computed again.
    """

    stages: bool = True
    """False if a hypnogram only labels what it finds, so that none is missed on an array."""
    cycles: Mapping[str, Any] | None = None
    """Arguments to the `sleep_cycles` report, whose rows it needs."""
    analyses: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The analyses that it builds on, each with the main tables that will do, or `events`."""
    columns: tuple[str, ...] = ()
    """Columns of the manifest or the subject table."""
    analyses_or_columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Names that are an analysis, if the study has one so named, and otherwise a column."""
    event_file: str | None = None
    """A table of events for each night: a path that may hold `{id}`."""
    all_channels: bool = False
    """Whether the channels must be seen together, by `detect_jointly`."""
    channel_labels: bool = False
    """Whether it matches the channels of scored events to the study's."""


@dataclass(frozen=True, kw_only=True)
class Detector(Generic[P]):
    """A method, and all that sleeplake has to know about it."""

    version: int
    """Raise it whenever the same input and parameters would give other rows."""
    parameters: type[P]
    tables: Sequence[str | Table] | Callable[[P], Sequence[str | Table]]
    """All that it writes: built-in tables by name, and its own. The first is its main table."""
    detect: Callable[[Signal, Context, P], Detection] | None = None
    """Analyse one channel. Raises `ParameterError` if the parameters cannot work on it."""
    detect_jointly: (
        Callable[[Mapping[str, Signal], Context, P], Iterable[tuple[str, Detection]]] | None
    ) = None
    """Analyse the channels together, and yield each one's name and detection.

    It serves where `all_channels` is needed, or there is no `detect`. Each look-up in the mapping
    reads a channel afresh, so hold one at a time. Yield them all, or else a new one such as `mean`.
    """
    needs: Callable[[P], Needs] = lambda _: Needs()
    trace: Callable[[Signal, Excerpt, P], DetectorTrace | None] | None = None
    """What it saw in a stretch of a channel that it has analysed, for figures."""
    sentence: str = ""
    """What it does, for a paper's methods."""
    citations: Sequence[Citation] = ()
    without_stages: Mapping[str, Any] = field(default_factory=dict)
    """Defaults that replace the usual ones for a signal that has no hypnogram."""

    def __post_init__(self) -> None:
        if not (isinstance(self.parameters, type) and issubclass(self.parameters, Parameters)):
            raise DetectorError("A detector's `parameters` must be a subclass of Parameters.")
        for name, declared in self.parameters.model_fields.items():
            if fault := field_fault(declared):
                raise DetectorError(f'The parameter "{name}" {fault}')
        if self.detect is None and self.detect_jointly is None:
            raise DetectorError("A detector needs a function: give `detect` or `detect_jointly`.")
        if not self.tables or isinstance(self.tables, str | Table):
            raise DetectorError('A detector\'s `tables` must be a list, such as ["spindles"].')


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
