"""Match each event of an upstream analysis with a non-event."""

import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sleeplake.core.arrays import Floats
from sleeplake.core.findings import Finding, Severity
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Signal
from sleeplake.core.stages import STAGES, Hypnogram
from sleeplake.detectors.context import Context
from sleeplake.detectors.detector import Detection
from sleeplake.detectors.non_events.parameters import NonEventParameters
from sleeplake.detectors.non_events.search import Search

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


def _searches(
    events: pa.Table,
    space: Intervals,
    near_events: Intervals,
    context: Context,
    params: NonEventParameters,
) -> dict[int, Search]:
    """The search of its stage for each event that lies in the space, by row."""
    # The stage that an event is stored and counted under is the one to match.
    staged_at_s = _column(events, "time_s" if "time_s" in events.column_names else "onset_s")
    searches: dict[int, Search] = {}
    for stage in _stage_spans(context.hypnogram, params.stage_resolution):
        own = (space & stage).lasting(_SLIVER_S)
        if rows := np.flatnonzero(own.contains(staged_at_s)).tolist():
            searches |= dict.fromkeys(rows, Search(own, near_events, params))
    return searches


def _draw(
    times_s: Floats, searches: Mapping[int, Search], rng: np.random.Generator
) -> dict[int, tuple[float, str | None]]:
    """In random order, so that the early part of the night has no first pick."""
    found, stages = {}, set(searches.values())
    for index in rng.permutation(sorted(searches)).tolist():
        found[index] = searches[index].find(times_s[index], rng)
        for search in stages:
            search.occupy(found[index][0])
    return found


def _search_space(channel: str, context: Context, params: NonEventParameters) -> Intervals:
    """The time that the upstream analysis covered, as far as this one's parameters allow."""
    if (coverage := context.upstream[params.of].get("coverage")) is None:
        return Intervals()
    covered = Intervals(*_extents_s(coverage.filter(pc.field("channel") == channel)))
    staged = context.hypnogram.spans(params.stages, skip_flagged=params.skip_flagged)
    return (covered & staged) - context.excluded(channel, params)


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
