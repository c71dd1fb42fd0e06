"""For each event of another analysis, a matched time without one, as SpiSOP draws them.

SpiSOP tries normally distributed times until one is free. Here the chance that a round of tries
succeeds is computed, and the time is drawn from the normal distribution cut to the free time. The
outcome is distributed in the same way, but a crowded night costs no more than an empty one.
"""

from __future__ import annotations

import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt, model_validator

from sleeplake.core.arrays import Floats
from sleeplake.core.findings import Finding, Severity
from sleeplake.core.intervals import TIME_TOLERANCE_S, Intervals
from sleeplake.core.signal import Signal
from sleeplake.core.stages import STAGES, Hypnogram
from sleeplake.detectors.context import Context
from sleeplake.detectors.contract import Detection, Detector, Needs
from sleeplake.detectors.parameters import AnalysisName, Parameters, Stages

_MOST_WIDENINGS = 1000

# Keeps a non-event so far inside every limit that rounding cannot put it on the other side.
_MARGIN_S = 10 * TIME_TOLERANCE_S
# The normal distribution's mass beyond this many standard deviations is below rounding error.
_REACH = 8.0

_NREM = ("N1", "N2", "N3")
# No search is possible in slivers, such as rounding leaves where two spans nearly coincide.
_SLIVER_S = 1e-5
_SCHEMA = pa.schema(
    {
        "event_id": pa.int32(),
        "time_s": pa.float64(),
        "event_time_s": pa.float64(),
        "fallback": pa.string(),
    }
)


class NonEventParameters(Parameters):
    """For each event, a random time nearby in the same stage that is clear of events."""

    of: AnalysisName
    """The analysis whose events are matched. Non-events lie in the time that it analysed."""
    seed: NonNegativeInt = 135632
    """The same seed gives a night the same non-events, whatever else is in the study."""
    stages: Stages = STAGES
    """Match only events in these stages, and search only there. By default, all that `of` has."""
    skip_flagged: bool = False
    """Leave out epochs flagged as artifact or arousal, even if `of` analysed them."""
    stage_resolution: Literal["stage", "rk_stage", "nrem", "none"] = "stage"
    """What counts as the same stage: `rk_stage` tells S3 from S4, and `nrem` pools N1 to N3."""
    anchor: Literal["trough", "peak", "onset", "center", "end"] = "trough"
    """The point that is an event's time. An event without that landmark uses its centre."""
    before_s: NonNegativeFloat = 1.5
    """How long before its time the window of an event, and of a non-event, begins."""
    after_s: NonNegativeFloat = 1.5
    """How long after its time that window ends."""
    gap_before_s: NonNegativeFloat = 0.5
    """The time before every event's window that no non-event's window may touch."""
    gap_after_s: NonNegativeFloat = 0.5
    """The time after every event's window that no non-event's window may touch."""
    avoid_other_channels: bool = False
    """Keep clear of the events that `of` has on any channel."""
    search_sd_s: float = Field(40.0, ge=0.01)
    """The standard deviation of the normal distribution of tries around the event."""
    search_step_s: NonNegativeFloat = 20.0
    """What is added to that standard deviation after each round of tries."""
    tries_per_step: PositiveInt = 1000
    """The tries in a round."""
    max_tries: PositiveInt = 10000
    """The tries after which a non-event may overlap another."""

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.max_tries > _MOST_WIDENINGS * self.tries_per_step:
            raise ValueError(
                f"The search would widen more than {_MOST_WIDENINGS} times for each event. "
                "Lower max_tries, or raise tries_per_step."
            )
        return self


def detect(
    signals: Mapping[str, Signal], context: Context, params: NonEventParameters
) -> Iterator[tuple[str, Detection]]:
    upstream = context.upstream[params.of]
    analysed = _channels(upstream.get("coverage"))
    known = analysed | _channels(upstream.get("results"))
    # An analysis that averages channels has a channel of its own, which no signal has.
    for channel in sorted(known if params.channels is None else known & set(params.channels)):
        avoided = sorted(analysed) if params.avoid_other_channels else [channel]
        yield channel, _detect_on(channel, avoided, context, params)


def _channels(rows: pa.Table | None) -> set[str]:
    if rows is None:
        return set()
    if "status" in rows.column_names:
        rows = rows.filter(pc.field("status").isin(["ok", "empty"]))
    return set(rows["channel"].to_pylist())


def _detect_on(
    channel: str, avoided: Sequence[str], context: Context, params: NonEventParameters
) -> Detection:
    space = _search_space(channel, context, params)
    events = context.events(params.of, channel)
    if events is None:
        return Detection({"non_events": _SCHEMA.empty_table()}, space)
    near_events = Intervals()
    for other in avoided:
        near_events |= _too_near(context.events(params.of, other), params)
    events = events.sort_by("event_id")
    times_s = _anchors_s(events, params.anchor)
    # The count of events gives each night its own stream, without tying it to a recording's name.
    rng = np.random.default_rng([params.seed, zlib.crc32(channel.encode()), len(events)])
    found = _draw(times_s, _searches(events, space, near_events, context, params), rng)
    ids = events["event_id"].to_pylist()
    rows = [
        dict(zip(_SCHEMA.names, (ids[index], time_s, times_s[index], fallback), strict=True))
        for index, (time_s, fallback) in sorted(found.items())
    ]
    findings = _crowding([fallback for _, fallback in found.values()], channel)
    return Detection({"non_events": pa.Table.from_pylist(rows, _SCHEMA)}, space, findings=findings)


def _search_space(channel: str, context: Context, params: NonEventParameters) -> Intervals:
    """The time that the upstream analysis covered, as far as this one's parameters allow."""
    if (coverage := context.upstream[params.of].get("coverage")) is None:
        return Intervals()
    covered = Intervals(*_extents_s(coverage.filter(pc.field("channel") == channel)))
    staged = context.hypnogram.spans(params.stages, skip_flagged=params.skip_flagged)
    return (covered & staged) - context.excluded(channel, params)


def _too_near(events: pa.Table | None, params: NonEventParameters) -> Intervals:
    """The times at which a non-event's window would come too close to an event.

    An event that outlasts its own window is avoided for its whole length.
    """
    if events is None:
        return Intervals()
    times_s = _anchors_s(events, params.anchor)
    onsets_s, ends_s = _extents_s(events)
    return Intervals(
        np.minimum(onsets_s, times_s - params.before_s) - params.gap_before_s - params.after_s,
        np.maximum(ends_s, times_s + params.after_s) + params.gap_after_s + params.before_s,
    )


def _searches(
    events: pa.Table,
    space: Intervals,
    near_events: Intervals,
    context: Context,
    params: NonEventParameters,
) -> dict[int, StageSearch]:
    """The search of its stage for each event that lies in the space, by row."""
    # The stage that an event is stored and counted under is the one to match.
    staged_at_s = _column(events, "time_s" if "time_s" in events.column_names else "onset_s")
    searches: dict[int, StageSearch] = {}
    for stage in _stage_spans(context.hypnogram, params.stage_resolution):
        own = (space & stage).lasting(_SLIVER_S)
        if rows := np.flatnonzero(own.contains(staged_at_s)).tolist():
            searches |= dict.fromkeys(rows, StageSearch.within(own, near_events, params))
    return searches


def _stage_spans(hypnogram: Hypnogram, resolution: str) -> list[Intervals]:
    """All time, divided into what counts as one stage."""

    def spans(*stages: str) -> Intervals:
        return hypnogram.spans(stages, skip_flagged=False)

    others = [spans(stage) for stage in STAGES if stage not in _NREM]
    if resolution == "none":
        return [spans(*STAGES)]
    if resolution == "nrem":
        return [spans(*_NREM), *others]
    if resolution == "rk_stage":
        unsplit = spans("N3") - spans("S3", "S4")
        return [spans("N1"), spans("N2"), spans("S3"), spans("S4"), unsplit, *others]
    return [spans(stage) for stage in STAGES]


def _draw(
    times_s: Floats, searches: Mapping[int, StageSearch], rng: np.random.Generator
) -> dict[int, tuple[float, str | None]]:
    """In random order, so that the early part of the night has no first pick."""
    found, stages = {}, set(searches.values())
    for index in rng.permutation(sorted(searches)).tolist():
        found[index] = searches[index].find(times_s[index], rng)
        for search in stages:
            search.occupy(found[index][0])
    return found


@dataclass(frozen=True, eq=False)
class StageSearch:
    """Finds non-events in one stage. Distances leave out all other time, as SpiSOP's do."""

    _params: NonEventParameters
    _space: Intervals
    _axis_s: Floats
    """How much of the stage's time has passed at the start of each span."""
    _anywhere: _Room
    _event_free: _Room
    _free: _Room

    @classmethod
    def within(cls, space: Intervals, near_events: Intervals, params: NonEventParameters) -> Self:
        axis_s = np.append(0.0, space.durations_s.cumsum())

        def room(spans: Intervals) -> _Room:
            inner = spans.padded(-_MARGIN_S, -_MARGIN_S)
            positions_s = _positions(space, axis_s, inner.starts)
            return _Room(inner.starts, inner.ends, positions_s, positions_s + inner.durations_s)

        clear = space - near_events
        return cls(params, space, axis_s, room(space), room(clear), room(clear))

    def find(self, event_time_s: float, rng: np.random.Generator) -> tuple[float, str | None]:
        """A non-event's time, and the fallback that it needed."""
        position_s = float(_positions(self._space, self._axis_s, np.array([event_time_s]))[0])
        for sd_s, tries in self._rounds():
            if (time_s := self._free.draw(position_s, sd_s, tries, rng)) is not None:
                return time_s, None
        if len(self._event_free.starts_s):
            time_s = self._event_free.draw_surely(position_s, sd_s, rng)
            # The limited search may have given up on room that this one happened to reach.
            return time_s, None if self._free.holds(time_s) else "overlaps_non_event"
        return self._anywhere.draw_surely(position_s, sd_s, rng), "overlaps_event"

    def occupy(self, time_s: float) -> None:
        """Keep later non-events' windows off the window of one at this time."""
        apart_s = self._params.before_s + self._params.after_s + _MARGIN_S
        self._free.remove(time_s - apart_s, time_s + apart_s)

    def _rounds(self) -> Iterator[tuple[float, int]]:
        params = self._params
        for step, spent in enumerate(range(0, params.max_tries, params.tries_per_step)):
            tries = min(params.tries_per_step, params.max_tries - spent)
            yield params.search_sd_s + step * params.search_step_s, tries


def _positions(space: Intervals, axis_s: Floats, times_s: Floats) -> Floats:
    """How much of the stage's time has passed by each time."""
    spans = np.maximum(space.starts.searchsorted(times_s, "right") - 1, 0)
    starts_s, ends_s = space.starts[spans], space.ends[spans]
    return axis_s[spans] + times_s.clip(starts_s, ends_s) - starts_s


@dataclass
class _Room:
    """Spans in which a non-event may lie, in real time and on the axis of the search."""

    starts_s: Floats
    ends_s: Floats
    axis_starts_s: Floats
    axis_ends_s: Floats

    def remove(self, start_s: float, end_s: float) -> None:
        first = int(self.ends_s.searchsorted(start_s, "right"))
        stop = int(self.starts_s.searchsorted(end_s, "left"))
        if first >= stop:
            return
        # What is left of the first and the last span touched, with each one's shift to the axis.
        remains = [
            (start, end, self.axis_starts_s[span] - self.starts_s[span])
            for span, start, end in (
                (first, self.starts_s[first], start_s),
                (stop - 1, end_s, self.ends_s[stop - 1]),
            )
            if end > start
        ]
        starts, ends, shifts = np.reshape(remains, (-1, 3)).T
        self.starts_s = _spliced(self.starts_s, first, stop, starts)
        self.ends_s = _spliced(self.ends_s, first, stop, ends)
        self.axis_starts_s = _spliced(self.axis_starts_s, first, stop, starts + shifts)
        self.axis_ends_s = _spliced(self.axis_ends_s, first, stop, ends + shifts)

    def holds(self, time_s: float) -> bool:
        return bool(((self.starts_s <= time_s) & (time_s <= self.ends_s)).any())

    def draw(
        self, position_s: float, sd_s: float, tries: int, rng: np.random.Generator
    ) -> float | None:
        """The first of so many normal tries around a position that lands here, if one does."""
        odds = self._odds(position_s, sd_s)
        if rng.random() < max(1.0 - float(odds.masses.sum()), 0.0) ** tries:
            return None
        return self._landing(odds, rng)

    def draw_surely(self, position_s: float, sd_s: float, rng: np.random.Generator) -> float:
        """As `draw` with endless tries, spread at least as far as the nearest span."""
        distances_s = np.maximum(self.axis_starts_s - position_s, position_s - self.axis_ends_s)
        return self._landing(self._odds(position_s, max(sd_s, float(distances_s.min()))), rng)

    def _odds(self, position_s: float, sd_s: float) -> _Odds:
        first = int(self.axis_ends_s.searchsorted(position_s - _REACH * sd_s))
        near = slice(first, self.axis_starts_s.searchsorted(position_s + _REACH * sd_s))
        below = scipy.special.ndtr((self.axis_starts_s[near] - position_s) / sd_s)
        masses = scipy.special.ndtr((self.axis_ends_s[near] - position_s) / sd_s) - below
        return _Odds(position_s, sd_s, first, below, masses)

    def _landing(self, odds: _Odds, rng: np.random.Generator) -> float:
        totals = odds.masses.cumsum()
        chosen = int(totals.searchsorted(rng.random() * totals[-1]))
        quantile = odds.below[chosen] + rng.random() * odds.masses[chosen]
        span = odds.first + chosen
        into_s = (
            odds.position_s
            + odds.sd_s * scipy.special.ndtri(min(quantile, 1.0))
            - self.axis_starts_s[span]
        )
        return float(min(self.starts_s[span] + max(into_s, 0.0), self.ends_s[span]))


class _Odds(NamedTuple):
    """A normal distribution's mass below and within each span in its reach, from span `first`."""

    position_s: float
    sd_s: float
    first: int
    below: Floats
    masses: Floats


def _spliced(values: Floats, first: int, stop: int, middle: Floats) -> Floats:
    return np.concatenate([values[:first], middle, values[stop:]])


def _anchors_s(events: pa.Table, anchor: str) -> Floats:
    onsets_s, ends_s = _extents_s(events)
    if anchor in ("onset", "end"):
        return onsets_s if anchor == "onset" else ends_s
    centres_s = _or_else(_column(events, "time_s"), (onsets_s + ends_s) / 2)
    return centres_s if anchor == "center" else _or_else(_column(events, f"{anchor}_s"), centres_s)


def _extents_s(rows: pa.Table) -> tuple[Floats, Floats]:
    """Starts and ends. A row that has a time but no onset is centred on that time."""
    durations_s = np.nan_to_num(_column(rows, "duration_s"))
    onsets_s = _or_else(_column(rows, "onset_s"), _column(rows, "time_s") - durations_s / 2)
    return onsets_s, onsets_s + durations_s


def _column(rows: pa.Table, name: str) -> Floats:
    if name not in rows.column_names:
        return np.full(len(rows), np.nan)
    return rows[name].cast(pa.float64()).to_numpy()


def _or_else(values: Floats, others: Floats) -> Floats:
    return np.where(np.isnan(values), others, values)


def _crowding(fallbacks: Sequence[str | None], channel: str) -> list[Finding]:
    counts = Counter(fallbacks)
    if counts[None] == len(fallbacks):
        return []
    message = (
        f"Of {len(fallbacks)} non-events, {counts['overlaps_non_event']} overlap another and "
        f"{counts['overlaps_event']} are too near an event, for lack of room. Their `fallback` "
        "column says which. Shorter buffers or a coarser stage_resolution leave more room."
    )
    severity: Severity = "warning" if counts["overlaps_event"] else "info"
    return [Finding("non_events_crowded", message, severity, channel)]


DETECTOR = Detector(
    version=1,
    parameters=NonEventParameters,
    tables=["non_events"],
    detect_jointly=detect,
    needs=lambda params: Needs(stages=False, analyses={params.of: ("events",)}),
    sentence="For each event, a control time nearby that was clear of events was drawn at random, "
    "as in SpiSOP.",
)
