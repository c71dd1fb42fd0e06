"""A stretch of the recording: its spectrogram, its trace, and what each detector saw."""

import math
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sleeplake.queries.figures import style
from sleeplake.queries.figures.night_data import Line, Reader, StoredNight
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
    draw_hypnogram,
    draw_lanes,
    draw_spectrogram,
    marked_stretches,
)

_LONGEST_S = {"micro_event": 120, "ultradian": 2 * 3600, "night": math.inf}
_MOST_ANALYSES = 4
_MOST_POINTS = 12_000
_TRACED = ("spindles", "slow_oscillations")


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
    traced = [name for name in names if known[name].main_table in _TRACED]
    in_lanes = [name for name in names if name not in (*peaks, *traced)]
    in_lanes += analyses_of(night.lake, ["marks", "artifacts"])

    subtitle = f"Channel {plain(channel, 40)}  ·  {start_s:,.8g} to {end_s:,.8g} s"
    if analyses is None and len(traced) > _MOST_ANALYSES:
        subtitle += f"  ·  {_MOST_ANALYSES} of {len(traced)} analyses"
        traced = traced[:_MOST_ANALYSES]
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
    if table == "spindles":
        title += f", {result['low_hz']:.4g}–{result['high_hz']:.4g} Hz"
    axes = timeline.panel(1.0, "µV", f"{title}: {len(events):,} detected")
    axes.set_facecolor(style.BLANK)
    timeline.shade(axes, covered, "white", 0, 1, zorder=0)
    timeline.shade(axes, events, colour, 0, 1, alpha=0.18, zorder=0.5)
    timeline.shade(axes, events, colour, 0.95, 1, linewidth=0.6)
    axes.set_ymargin(0.12)

    seen = reader.filtered(night, analysis, channel, timeline.start_s, timeline.end_s)
    _draw_line(timeline, axes, seen.trace, color=style.MUTED, label="filtered")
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
        levels += [(criterion_uv, ":", "must reach")] if criterion_uv > threshold_uv else []
    for level_uv, dashes, name in levels:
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
