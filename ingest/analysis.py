"""An analysis: a detector with its parameters, held to what the detector declares."""

import json
import traceback
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sleeplake.core.errors import DetectorError, SleeplakeError, suggest
from sleeplake.core.intervals import Intervals
from sleeplake.core.stages import Hypnogram
from sleeplake.core.tables import EVENT_COLUMNS, RESULT_COLUMNS, Table
from sleeplake.detectors.contract import Detection, Detector, Needs, stamp_events, stamp_stage
from sleeplake.detectors.parameters import Parameters, role_channels
from sleeplake.detectors.registry import registered
from sleeplake.store.rows import conform
from sleeplake.store.schema import tables

# Among the tables that an upstream analysis may write, these stand for any of their kind.
_EVENTS, _SPANS = "events", "events with a duration"
_SLACK_S = 1.0
# What the engine writes for every analysis.
_RESERVED = ("results", "coverage", "lost_time")
_RESERVED_VALUES = {"status", "message", "input_fingerprint", *(c.name for c in RESULT_COLUMNS)}


@dataclass(frozen=True)
class Analysis:
    name: str
    detector: str
    version: int
    package: str | None
    """The name and version of the package that supplies the detector, unless that is sleeplake."""
    parameters: Parameters
    tables: tuple[Table, ...]
    """Those that it may write. The first is its main table."""
    needs: Needs
    """The detector's, and those that follow from the parameters that all detectors share."""
    sweep: str | None = None
    """The analysis whose `sweep` it came from."""
    upstream: tuple[str, ...] = ()
    """The analyses whose results it reads."""
    columns: tuple[str, ...] = ()
    """The manifest or subject columns that it reads. Each is a key of every night's `values`."""

    @classmethod
    def of(cls, name: str, detector: str, params: Parameters) -> "Analysis":
        method, package = registered(detector)
        needs = method.needs(params)
        needs = replace(
            needs,
            analyses={**needs.analyses, **dict.fromkeys(params.exclude, (_SPANS,))},
            all_channels=needs.all_channels or method.detect is None,
            channel_labels=needs.channel_labels or bool(params.exclude_annotations),
        )
        if needs.all_channels and method.detect_jointly is None:
            raise DetectorError(f'"{detector}" needs all_channels, so give it a `detect_jointly`.')
        declared = method.tables(params) if callable(method.tables) else method.tables
        written = tuple(_declared_table(each, detector) for each in declared)
        if any(table.is_events for table in written[1:]):
            raise DetectorError(
                f'"{detector}" may write one table of events, which must be the first of its '
                "`tables`. Make a detector for each kind of event."
            )
        return cls(name, detector, method.version, package, params, written, needs)

    @property
    def table(self) -> str:
        return self.tables[0].name

    @property
    def own_tables(self) -> tuple[Table, ...]:
        return tuple(table for table in self.tables if table.name not in tables())

    @property
    def roles(self) -> dict[str, str]:
        return role_channels(self.parameters)

    @property
    def method(self) -> Detector[Any]:
        """The detector as this process has it, which must be the one that the keys name."""
        method, package = registered(self.detector)
        if (method.version, package) != (self.version, self.package):
            raise DetectorError(
                f'"{self.detector}" is version {method.version} of {package or "sleeplake"} here, '
                f"but version {self.version} of {self.package or 'sleeplake'} was planned. Install "
                "the same everywhere, and start Python again."
            )
        return method

    def stored_rows(self, found: Detection, hypnogram: Hypnogram) -> list[tuple[Table, pa.Table]]:
        """A detection as the rows of its tables and of `coverage`, with events stamped."""
        if not isinstance(found, Detection) or not isinstance(found.coverage, Intervals):
            raise DetectorError("it must give a Detection, whose coverage is Intervals.")
        for name in found.result.keys() - (
            set(tables()["results"].column_names) - _RESERVED_VALUES
        ):
            raise DetectorError(f'a result has no value "{name}". Put it under "details".')
        writable = {table.name: table for table in self.tables if not table.is_view}
        stored = []
        for name, given in found.tables.items():
            if name not in writable:
                hint = suggest(name, writable)
                raise DetectorError(f'it writes "{name}", which is not among its `tables`. {hint}')
            table, rows = writable[name], _as_arrow(given, name)
            # Ours are held to the same by the tests, at no cost to a run.
            if self.package and len(rows):
                require_sound_rows(table, rows, found.coverage)
            if len(rows):
                stored.append((table, stamp_events(rows, hypnogram) if table.is_events else rows))
        starts, ends = hypnogram.split(found.coverage)
        coverage = pa.table({"onset_s": starts, "duration_s": ends - starts})
        return [*stored, (tables()["coverage"], stamp_stage(coverage, hypnogram))]

    def blame(self, error: Exception) -> Exception:
        """An error of the detector's, saying whose it is."""
        who = f'the detector "{self.detector}"' + (f" of {self.package}" if self.package else "")
        if isinstance(error, DetectorError):
            return DetectorError(f"{who} is at fault: {error}")
        if not self.package or isinstance(error, SleeplakeError | MemoryError):
            return error
        frame = traceback.extract_tb(error.__traceback__)[-1]
        blamed = DetectorError(
            f"{who} failed with {type(error).__name__} in {frame.name} ({frame.filename}, line "
            f"{frame.lineno}): {error}. Report this to that package's authors."
        )
        blamed.__cause__ = error
        return blamed


def require_within(recorded: Intervals, coverage: Intervals, events: pa.Table | None) -> None:
    """Times in samples or milliseconds would otherwise pass for seconds."""
    last_s = coverage.ends.max(initial=0)
    if events and "duration_s" in events.column_names and "onset_s" in events.column_names:
        last_s = max(last_s, np.max(np.add(events["onset_s"], events["duration_s"])))
    if coverage - recorded.padded(_SLACK_S, _SLACK_S) or last_s > recorded.ends[-1] + _SLACK_S:
        raise DetectorError(
            f"its coverage or events, which end at {last_s:g} s, lie where nothing was recorded. "
            "Give times in seconds, and `context.blocks` as the coverage."
        )


def is_among(table: Table, kinds: Collection[str]) -> bool:
    """Whether an analysis with this main table can serve one that needs any of these."""
    return (
        table.name in kinds
        or (_EVENTS in kinds and table.is_events)
        or (_SPANS in kinds and table.has_spans)
    )


def as_upstream(main: Table, rows: Mapping[str, pa.Table]) -> dict[str, pa.Table]:
    """A result's rows, as an analysis that builds on it gets them."""
    return {**rows, _EVENTS: rows[main.name]} if main.is_events and main.name in rows else {**rows}


def _as_arrow(given: Any, table: str) -> pa.Table:
    try:
        rows = pa.Table.from_pylist(given) if isinstance(given, list) else pa.table(given)
    except (pa.ArrowException, TypeError, ValueError, AttributeError) as error:
        raise DetectorError(
            f'the rows of "{table}" cannot be read ({error}). Give a frame, or a list for each '
            "column; a column of lists as list(array)."
        ) from error
    # pandas adds its index.
    return rows.drop_columns([name for name in rows.column_names if name.startswith("__index")])


def _declared_table(declared: str | Table, detector: str) -> Table:
    if isinstance(declared, Table):
        if declared.name in tables():
            raise DetectorError(
                f'"{detector}" declares a table "{declared.name}", which is the name of a built-in '
                "one. Rename it, or give just the name to write the built-in table."
            )
        return declared
    offered = {
        name: table
        for name, table in tables().items()
        if table.columns[:3] == RESULT_COLUMNS and name not in _RESERVED
    }
    if declared not in offered:
        raise DetectorError(
            f'"{detector}" cannot write the table "{declared}". Declare a Table of its own, or '
            f"name one that holds a detector's results. {suggest('', offered)}"
        )
    return offered[declared]


def require_sound_rows(table: Table, given: pa.Table, coverage: Intervals) -> None:
    """Refuse what would be stored without complaint, and then miscounted by reports."""

    def refuse(cause: str) -> DetectorError:
        return DetectorError(f'in "{table.name}", {cause}')

    rows = conform(table, given, {})
    filled = {c.name for c in (EVENT_COLUMNS if table.is_events else RESULT_COLUMNS)} - {"event_id"}
    if stamps := filled.intersection(given.column_names):
        raise refuse(f'it gives "{min(stamps)}", which sleeplake fills in. Leave it out.')
    for name in (column.name for column in table.columns if column.type == "JSON"):
        try:
            for text in rows[name].drop_null().to_pylist():
                json.loads(text)
        except ValueError as error:
            raise refuse(f'"{name}" is not JSON ({error}). Write it with json.dumps.') from None
    if table.is_events:
        time = "time_s" if "time_s" in table.column_names else "onset_s"
        for name in {time, "onset_s", "duration_s"}.intersection(table.column_names):
            values = rows[name].to_numpy()
            if not (np.isfinite(values) & (values >= 0)).all():
                raise refuse(f"every event needs {name}, in seconds and not negative.")
        times_s = rows[time].to_numpy()
        if "event_id" in given.column_names:
            times_s = times_s[np.argsort(rows["event_id"].to_numpy())]
        # A non-event has the id of its event.
        if table.name != "non_events" and (np.diff(times_s) < 0).any():
            raise refuse(f"the events are not in the order of their {time}. Sort them.")
        times_s = rows[time].to_numpy()
        counted = ~coverage.contains(times_s)
        if "artifact" in given.column_names:
            counted &= ~pc.fill_null(rows["artifact"], False).to_numpy()
        if counted.any():
            raise refuse(
                f"the event at {times_s[counted][0]:g} s lies outside the coverage, so a density "
                "would be wrong. Search only `context.blocks`, and return those as the coverage."
            )
    key = [name for name in table.key if name != "event_id" or name in given.column_names]
    if table.is_events and not key:
        return
    if len(rows) > (len(rows.group_by(key).aggregate([])) if key else 1):
        raise refuse(
            f"a channel has several rows for one {' and '.join(key) or 'result'}. Name the columns "
            "that tell them apart as the table's `key`."
        )
