"""A night at a glance, and a stretch of it in detail."""

import math
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sleeplake.core.traces import Line
from sleeplake.queries.figures import style
from sleeplake.queries.figures.night_data import Reader, StoredNight
from sleeplake.queries.figures.selection import (
    Names,
    analyses_of,
    definitions,
    event_noun,
    event_tables,
)
from sleeplake.queries.figures.style import Canvas, Look, plain
from sleeplake.queries.figures.timeline import (
    Timeline,
    describe_night,
    draw_cycles,
    draw_hypnogram,
    draw_lanes,
    draw_night_spectrogram,
    draw_spectrogram,
    marked_stretches,
)

# The whole night: stages, cycles, spectrogram, event densities and scored events.

_MOST_DENSITIES = 6

# A bin with under a tenth of its time analysed has no density: one event would make a spike.
_DENSITIES = """
WITH stretches AS (
    SELECT *, unnest(range(
        floor(onset_s / $bin_s)::BIGINT, ceil((onset_s + duration_s) / $bin_s)::BIGINT
    )) AS bin
    FROM coverage
    WHERE list_contains($ids, recording_id) AND channel = $channel
), analysed AS (
    SELECT recording_id, analysis, bin, sum(
        least(onset_s + duration_s, (bin + 1) * $bin_s) - greatest(onset_s, bin * $bin_s)
    ) AS analysed_s
    FROM stretches GROUP BY ALL HAVING analysed_s >= $bin_s / 10
), counted AS (
    SELECT recording_id, analysis, count(*) AS n,
        floor(coalesce(time_s, onset_s) / $bin_s)::BIGINT AS bin
    FROM main.events JOIN analyses USING (analysis)
    WHERE list_contains($ids, recording_id) AND channel = $channel AND kind = main_table
        AND artifact IS NOT TRUE
    GROUP BY ALL
)
SELECT recording_id, analysis, bin, coalesce(n, 0) * 60 / analysed_s AS density_per_min
FROM analysed LEFT JOIN counted USING (recording_id, analysis, bin)
"""


@style.styled
def draw_night(
    night: StoredNight,
    reader: Reader,
    channel: str | None = None,
    analyses: Names = None,
    cycle_rule: str = "aeschbach",
    max_hz: float = 30.0,
) -> Figure:
    tables = event_tables(night.lake, first=("spindles", "slow_oscillations", "tf_peaks"))
    names = analyses_of(night.lake, tables, analyses)
    if night.channels or channel is not None:
        channel = night.channel(channel, names)
    subtitle = describe_night(night, channel)
    if analyses is None:
        names = night.analysed(names, channel)
        if len(names) > _MOST_DENSITIES:
            subtitle += f"  ·  {_MOST_DENSITIES} of {len(names)} analyses of events"
            names = names[:_MOST_DENSITIES]

    timeline = Timeline.of_night(night, plain(night.id), subtitle)
    timeline.top += 0.1
    draw_cycles(timeline, draw_hypnogram(timeline, night), night, cycle_rule)
    draw_night_spectrogram(timeline, night, channel, reader, max_hz)
    for index, name in enumerate(names):
        _draw_density(timeline, night, name, channel, style.series_colour(index))
    artifacts = analyses_of(night.lake, ["artifacts"])
    draw_lanes(timeline, marked_stretches(timeline, night, channel, artifacts))
    return timeline.finish()


def _draw_density(
    timeline: Timeline, night: StoredNight, analysis: str, channel: str | None, colour: str
) -> None:
    bin_min = 5 if timeline.unit == "h" else 2
    noun = plain(event_noun(definitions(night.lake)[analysis].main_table))
    axes = timeline.panel(0.55, "per min", f"{noun} ({plain(analysis)}), in {bin_min} min bins")
    rows = night.sql(_DENSITIES, bin_s=60.0 * bin_min, channel=channel or "")
    rows = rows.filter(pl.col("bin") >= 0, analysis=analysis)
    if rows.is_empty():
        style.say_instead(axes, "Too little time was analysed.")
        return
    densities = np.full(rows["bin"].to_numpy().max() + 1, np.nan)
    densities[rows["bin"].to_numpy()] = rows["density_per_min"].to_numpy()
    edges = timeline.x(60 * bin_min * np.arange(len(densities) + 1))
    top = 1.05 * np.nanmax(densities) or 1
    # Grey is time that was not analysed, which must not be read as a density of zero.
    axes.stairs(np.where(np.isnan(densities), np.nan, top), edges, fill=True, color="white")
    axes.stairs(densities, edges, fill=True, color=colour, linewidth=0, label=analysis)
    axes.set(ylim=(0, top), facecolor=style.BLANK)
    axes.yaxis.set_major_locator(style.round_ticks(3))


# A stretch of it: its spectrogram, its trace, and what each detector saw.

_LONGEST_S = {"micro_event": 120, "ultradian": 2 * 3600, "night": math.inf}
_MOST_TRACES = 4
_MOST_POINTS = 12_000


@style.styled
def draw_time_range(
    night: StoredNight,
    reader: Reader,
    start_s: float,
    end_s: float,
    scale: str | None,
    channel: str | None,
    analyses: Names,
    max_hz: float,
) -> Figure:
    start_s, end_s = night.cut(start_s, end_s)
    # Marks, like artifacts, are always shown, and so cannot be chosen.
    names = analyses_of(night.lake, event_tables(night.lake, without=["marks"]), analyses)
    channel = night.channel(channel, names)
    scale = scale or next(name for name, most in _LONGEST_S.items() if end_s - start_s <= most)
    image = reader.image(night, channel, start_s, end_s, scale, max_hz)
    if analyses is None:
        names = night.analysed(names, channel)
    known = definitions(night.lake)
    peaks = [name for name in names if known[name].main_table == "tf_peaks"]
    traced = [name for name in names if reader.has_trace(name)]
    in_lanes = [name for name in names if name not in (*peaks, *traced)]
    in_lanes += analyses_of(night.lake, ["marks", "artifacts"])

    subtitle = f"Channel {plain(channel, 40)}  ·  {start_s:,.8g} to {end_s:,.8g} s"
    if analyses is None and len(traced) > _MOST_TRACES:
        subtitle += f"  ·  {_MOST_TRACES} of {len(traced)} analyses"
        traced = traced[:_MOST_TRACES]
    unit = "s" if end_s - start_s <= 600 else "min"
    timeline = Timeline(Canvas(12, plain(night.id), subtitle), start_s, end_s, unit, top=0.8)
    draw_hypnogram(timeline, night, height=0.7)
    axes = draw_spectrogram(timeline, image, max_hz, height=2.0)
    if peaks and (scale == "micro_event" or analyses is not None):
        _mark_peaks(timeline, axes, night, peaks[0], channel)

    axes = timeline.panel(1.1, "µV", "Unfiltered")
    _draw_line(timeline, axes, reader.raw(night, channel, start_s, end_s, usable_only=False))
    for index, name in enumerate(traced):
        _draw_detector(timeline, night, reader, name, channel, style.series_colour(index))
    lanes = marked_stretches(timeline, night, channel, in_lanes)
    draw_lanes(timeline, {name: spans for name, spans in lanes.items() if len(spans)})
    return timeline.finish()


def _mark_peaks(
    timeline: Timeline, axes: Axes, night: StoredNight, analysis: str, channel: str
) -> None:
    peaks = timeline.within(night.rows("tf_peaks", analysis, channel).filter(~pl.col("artifact")))
    look: Look = {"marker": "+", "color": "#4de1ff", "linewidths": 1.1, "s": 28}
    axes.autoscale(False)
    axes.scatter(timeline.x(peaks["time_s"]), peaks["frequency_hz"].to_numpy(), **look)
    title = f"+ TF-peaks ({plain(analysis, 30)})"
    axes.set_title(title, loc="right", size=9, color=style.MUTED, pad=3)


def _draw_detector(
    timeline: Timeline, night: StoredNight, reader: Reader, analysis: str, channel: str, colour: str
) -> None:
    table = definitions(night.lake)[analysis].main_table
    title = f"{plain(event_noun(table))} ({plain(analysis)})"
    covered = timeline.within(night.rows("coverage", analysis, channel))
    if covered.is_empty():
        style.say_instead(timeline.panel(0.35, "", title), "This time was not analysed.")
        return
    result = night.results.filter(analysis=analysis, channel=channel).row(0, named=True)
    events = timeline.within(night.rows(table, analysis, channel))
    if table == "spindles" and None not in (result["low_hz"], result["high_hz"]):
        title += f", {result['low_hz']:.4g}–{result['high_hz']:.4g} Hz"
    axes = timeline.panel(1.0, "µV", f"{title}: {len(events):,} detected")
    axes.set_facecolor(style.BLANK)
    timeline.shade(axes, covered, "white", 0, 1, zorder=0)
    timeline.shade(axes, events, colour, 0, 1, alpha=0.18, zorder=0.5)
    timeline.shade(axes, events, colour, 0.95, 1, linewidth=0.6)
    axes.set_ymargin(0.12)

    if not (seen := reader.trace(night, analysis, channel, timeline.start_s, timeline.end_s)):
        return
    _draw_line(timeline, axes, seen.filtered, color=style.MUTED, label="filtered")
    if seen.envelope is not None:
        width = 1.4 if timeline.end_s - timeline.start_s <= _LONGEST_S["micro_event"] else 0.5
        _draw_line(timeline, axes, seen.envelope, color=colour, linewidth=width, label="envelope")
    if seen.threshold is not None:
        look = {"linewidth": 0.9, "linestyle": "--", "label": "threshold"}
        _draw_line(timeline, axes, seen.threshold, **look)
    else:
        _draw_levels(axes, result, table)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0, borderpad=0.2)


def _draw_levels(axes: Axes, result: dict[str, Any], table: str) -> None:
    threshold_uv, criterion_uv = result["threshold_uv"], result["criterion_uv"]
    if threshold_uv is None:
        return
    if table == "slow_oscillations":
        levels = [(criterion_uv, "--", "trough threshold")]
        # The amplitude is measured from trough to peak, so it has no place on the axis.
        axes.plot([], [], " ", label=f"least amplitude {threshold_uv:.3g} µV")
    else:
        levels = [(threshold_uv, "--", "threshold")]
        levels += [(criterion_uv, ":", "must reach")] if (criterion_uv or 0) > threshold_uv else []
    for level_uv, dashes, name in (level for level in levels if level[0] is not None):
        label = f"{name} {level_uv:.3g} µV".replace("-", "−")
        axes.axhline(level_uv, color=style.INK, linewidth=0.9, linestyle=dashes, label=label)


def _draw_line(timeline: Timeline, axes: Axes, line: Line, **look: Any) -> None:
    line = _thinned(line)
    look = {"color": style.INK, "linewidth": 0.6, "solid_joinstyle": "round", **look}
    axes.plot(timeline.x(line.times_s), line.values_uv, **look)
    axes.yaxis.set_major_locator(style.round_ticks(5))


def _thinned(line: Line) -> Line:
    """Each run's lowest and highest value: the same picture, from far fewer points."""
    if (run := 2 * len(line.times_s) // _MOST_POINTS) <= 2:
        return line
    firsts = np.arange(0, len(line.times_s), run)
    ends = [extreme.reduceat(line.values_uv, firsts) for extreme in (np.minimum, np.maximum)]
    lasts = np.append(firsts[1:], len(line.times_s)) - 1
    times_s = line.times_s[np.column_stack([firsts, lasts]).ravel()]
    return Line(times_s, np.column_stack(ends).ravel())
