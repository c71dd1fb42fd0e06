"""The mean signal around events, and around their non-events."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sleeplake.core.arrays import Floats
from sleeplake.core.errors import ParameterError, QueryError
from sleeplake.core.traces import Line
from sleeplake.queries.figures import style
from sleeplake.queries.figures.groups import Groups, draw_mean, group_means, level_label
from sleeplake.queries.figures.night_data import NightBatch, Reader, StoredNight
from sleeplake.queries.figures.selection import (
    choose_result,
    definitions,
    event_tables,
    non_events_of,
    required_analyses,
)
from sleeplake.queries.figures.style import Canvas, plain
from sleeplake.queries.lake import Lake

_RATE_HZ = 200
_LONGEST_S = 30
_EVENTS_AT_ONCE = 1000
_UNFILTERED = "Unfiltered, less each window's mean"
# As in the reports, an event that lacks the landmark has it at its centre.
_TIMES = """
SELECT recording_id, coalesce(
    CASE $anchor WHEN 'trough' THEN trough_s WHEN 'peak' THEN peak_s
        WHEN 'onset' THEN onset_s WHEN 'end' THEN onset_s + duration_s END,
    time_s, onset_s + duration_s / 2
) AS anchor_s
FROM main.events
WHERE kind = $kind AND analysis = $analysis AND channel = $channel
    AND list_contains($ids, recording_id) AND artifact IS NOT TRUE
"""


@style.styled
def draw_waveforms(
    lake: Lake,
    groups: Groups,
    reader: Reader,
    channel: str | None,
    analysis: str | None,
    before_s: float,
    after_s: float,
) -> Figure:
    if not (0 <= before_s <= _LONGEST_S and 0 <= after_s <= _LONGEST_S and before_s + after_s > 0):
        raise ParameterError(f"Give before_s and after_s from 0 to {_LONGEST_S}, not both 0.")
    fitting = required_analyses(lake, event_tables(lake), analysis)
    analysis, channel = choose_result(lake, fitting, groups.ids, channel)
    control = non_events_of(lake, analysis)
    anchor = definitions(lake)[control].parameters["anchor"] if control else "trough"
    lags_s = np.arange(-round(before_s * _RATE_HZ), round(after_s * _RATE_HZ) + 1) / _RATE_HZ
    kinds = {"events": analysis, **({"non-events": control} if control else {})}
    frames = [
        frame
        for name in groups.ids
        for frame in _night_means(
            StoredNight(NightBatch(lake, [name]), name), reader, channel, kinds, anchor, lags_s
        )
    ]
    if not frames:
        raise QueryError(
            f'"{analysis}" has no event on {channel} with usable signal all around it. Choose '
            "other recordings, another channel or a shorter window."
        )
    rows = groups.joined(pl.concat(frames))

    over = "events" if len(groups.ids) == 1 else "subjects"
    subtitle = (
        f"Channel {plain(channel, 30)}  ·  {groups.describe(rows)}  ·  "
        f"mean ± standard error of {over}"
    )
    canvas = Canvas(9, f"Mean waveforms around events ({plain(analysis, 40)})", subtitle)
    entries = {}
    for place, ((signal,), own) in enumerate(rows.group_by("signal", maintain_order=True)):
        axes = canvas.panel(0.9, 1.3 + 2.3 * place, 7.8, 1.7)
        axes.set(title=signal, ylabel="µV", xmargin=0)
        axes.axvline(0, color=style.FAINT, linewidth=0.8)
        for level, colour, members in groups.each(own):
            for kind in reversed(kinds):
                if not len(curve := members.filter(kind=kind)):
                    continue
                is_event = kind == "events"
                shade = colour if is_event or groups.is_divided else style.MUTED
                dashes = "--" if groups.is_divided and not is_event else "-"
                means = curve if over == "events" else group_means(curve, "mean", ["lag_s"])
                draw_mean(axes, means, "lag_s", shade, linewidth=1.1, linestyle=dashes)
                if not place:
                    label = f"{curve.filter(lag_s=lags_s[0])['n'].sum():,} {kind}"
                    if groups.is_divided:
                        label = level_label(level, curve) if is_event else kind
                    entries[label] = Line2D(
                        [], [], color=shade if is_event else style.MUTED, ls=dashes
                    )
    has_landmark = definitions(lake)[analysis].main_table in ("spindles", "slow_oscillations")
    landmark = anchor if has_landmark or anchor not in ("trough", "peak") else f"{anchor} or centre"
    axes.set_xlabel(f"Time from the event's {landmark} (s)")
    canvas.legend(0.27, 0.72, dict(sorted(entries.items(), key=lambda e: "non-events" in e[0])))
    return canvas.finish()


def _night_means(
    night: StoredNight,
    reader: Reader,
    channel: str,
    kinds: dict[str, str],
    anchor: str,
    lags_s: Floats,
) -> Iterator[pl.DataFrame]:
    if not night.analysed([kinds["events"]], channel):
        return
    times = {}
    for kind, name in kinds.items():
        table = definitions(night.lake)[name].main_table
        found = night.sql(_TIMES, kind=table, analysis=name, channel=channel, anchor=anchor)
        times[kind] = found["anchor_s"].to_numpy()
    for signal, line in _signals(night, reader, kinds["events"], channel):
        for kind, times_s in times.items():
            n, mean, error = _mean_around(line, times_s, lags_s, centred=signal == _UNFILTERED)
            if n:
                named = {"recording_id": night.id, "signal": signal, "kind": kind, "n": n}
                yield pl.DataFrame({"lag_s": lags_s, "mean": mean, "error": error, **named})


def _signals(
    night: StoredNight, reader: Reader, analysis: str, channel: str
) -> Iterator[tuple[str, Line]]:
    end_s = night.recording["duration_s"]
    yield _UNFILTERED, reader.raw(night, channel, 0, end_s, usable_only=True)
    if reader.has_trace(analysis) and (seen := reader.trace(night, analysis, channel, 0, end_s)):
        yield "Filtered, as the detector saw it", seen.filtered
        if seen.envelope is not None:
            yield "Envelope", seen.envelope


def _mean_around(
    line: Line, times_s: Floats, lags_s: Floats, *, centred: bool
) -> tuple[int, Floats, Floats]:
    """The number of windows in which the line is unbroken, and their mean and standard error."""
    count, sums, squares = 0, np.zeros(len(lags_s)), np.zeros(len(lags_s))
    values_uv = line.values_uv.astype(float)
    for first in range(0, len(times_s) if len(values_uv) else 0, _EVENTS_AT_ONCE):
        wanted_s = times_s[first : first + _EVENTS_AT_ONCE, None] + lags_s
        windows = np.interp(wanted_s, line.times_s, values_uv, left=np.nan, right=np.nan)
        windows = windows[np.isfinite(windows).all(axis=1)]
        windows -= windows.mean(axis=1, keepdims=True) if centred else 0
        count += len(windows)
        sums += windows.sum(axis=0)
        squares += (windows**2).sum(axis=0)
    mean = sums / max(count, 1)
    spread = np.maximum(squares / max(count, 1) - mean**2, 0)
    return count, mean, np.sqrt(spread / max(count - 1, 1))
