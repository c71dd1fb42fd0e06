"""Panels stacked over one time axis: the hypnogram, and lanes of marked stretches."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from sleeplake.core.arrays import Floats
from sleeplake.queries.figures import style
from sleeplake.queries.figures.choosing import analyses_of
from sleeplake.queries.figures.nights import Night
from sleeplake.queries.figures.style import Canvas, Look, plain

_LEVELS = {"N3": 0, "N2": 1, "N1": 2, "R": 3, "W": 4}
_MOST_LABELS = 8
_LANE_HEIGHT = 0.19


@dataclass
class Timeline:
    canvas: Canvas
    start_s: float
    end_s: float
    unit: str
    top: float = Canvas.TOP
    _last: Axes | None = None

    LEFT, RIGHT = 1.45, 1.05

    @classmethod
    def of_night(cls, night: Night, title: str, subtitle: str) -> "Timeline":
        end_s = night.recording["duration_s"]
        return cls(Canvas(12, title, subtitle), 0, end_s, "h" if end_s > 3 * 3600 else "min")

    @property
    def width(self) -> float:
        return self.canvas.width - self.LEFT - self.RIGHT

    def x(self, times_s: ArrayLike) -> Floats:
        return np.asarray(times_s, dtype=float) / {"s": 1, "min": 60, "h": 3600}[self.unit]

    def panel(self, height: float, label: str = "", title: str = "") -> Axes:
        self.top += 0.2 if title else 0
        axes = self.canvas.panel(self.LEFT, self.top, self.width, height)
        self.top += height + 0.14
        axes.set_xlim(float(self.x(self.start_s)), float(self.x(self.end_s)))
        if self._last is not None:
            axes.sharex(self._last)
        axes.tick_params(labelbottom=False)
        axes.set_ylabel(label)
        axes.yaxis.set_label_coords(-0.55 / self.width, 0.5)
        axes.set_title(title, size=9, color=style.MUTED, pad=3)
        self._last = axes
        return axes

    def label_time(self) -> None:
        """Under the last panel."""
        assert self._last is not None
        self._last.tick_params(labelbottom=True)
        self._last.set_xlabel(f"Time from the start of the recording ({self.unit})")
        self.top += 0.45

    def finish(self) -> Figure:
        self.label_time()
        return self.canvas.finish()

    def shade(
        self, axes: Axes, spans: pl.DataFrame, colour: str, low: float, high: float, **look: float
    ) -> None:
        """Rows of `onset_s` and `duration_s`, between these shares of the panel's height."""
        starts, ends = self.x(spans["onset_s"]), self.x(spans["onset_s"] + spans["duration_s"])
        corners = np.empty((len(spans), 4, 2))
        corners[..., 0] = np.column_stack([starts, starts, ends, ends])
        corners[..., 1] = low, high, high, low
        boxes = PolyCollection(list(corners), color=colour, transform=axes.get_xaxis_transform())
        boxes.set(**{"linewidth": 0, **look})
        axes.add_collection(boxes, autolim=False)

    def within(self, spans: pl.DataFrame) -> pl.DataFrame:
        onset = pl.col("onset_s")
        return spans.filter(onset < self.end_s, onset + pl.col("duration_s") >= self.start_s)


def describe_night(night: Night, channel: str | None) -> str:
    sleep = night.report("sleep_table").row(0, named=True)
    start = night.recording["start_time"]
    parts: list[Any] = [
        "No usable channel" if channel is None else f"Channel {plain(channel, 40)}",
        start and f"recorded from {start:%H:%M}",
        sleep["tst_min"] is not None and f"total sleep time {sleep['tst_min']:.0f} min",
        sleep["sleep_efficiency_pct"] and f"efficiency {sleep['sleep_efficiency_pct']:.0f}%",
    ]
    return "  ·  ".join(filter(None, parts))


def draw_hypnogram(timeline: Timeline, night: Night, height: float = 1.0) -> Axes:
    axes = timeline.panel(height)
    epochs = timeline.within(night.table("epochs")).sort("onset_s")
    if (epochs["stage"] == "?").all():
        style.say_instead(axes, "No stages were scored here.")
        return axes
    runs = epochs.group_by(run=pl.col("stage").rle_id(), maintain_order=True).agg(
        pl.col("stage", "onset_s").first(), pl.col("duration_s").sum()
    )
    levels = runs["stage"].replace_strict(_LEVELS, default=np.nan, return_dtype=pl.Float64)
    starts, ends = timeline.x(runs["onset_s"]), timeline.x(runs["onset_s"] + runs["duration_s"])
    steps = np.column_stack([starts, ends]).ravel()
    axes.plot(steps, levels.to_numpy().repeat(2), color=style.MUTED, linewidth=0.6)
    staged = levels.is_not_nan().to_numpy()
    colours = [style.STAGE_COLOURS[stage] for stage in runs["stage"].filter(staged)]
    axes.hlines(levels.to_numpy()[staged], starts[staged], ends[staged], colours, linewidth=4)
    timeline.shade(axes, runs.filter(~staged), style.BLANK, 0, 1, zorder=0)
    axes.set_yticks(list(_LEVELS.values()), list(_LEVELS))
    axes.set_ylim(-0.6, 4.6)
    for name in ("lights_off_s", "lights_on_s"):
        if night.recording[name] is not None:
            x = float(timeline.x(night.recording[name]))
            axes.axvline(x, color=style.INK, linewidth=0.8, linestyle=":")
    return axes


def draw_cycles(timeline: Timeline, axes: Axes, night: Night, rule: str) -> None:
    """A bar over the hypnogram for each NREM and REM period."""
    above = axes.get_xaxis_transform()
    for cycle in night.report("sleep_cycles", rule=rule).iter_rows(named=True):
        gap_s = (timeline.end_s - timeline.start_s) / 600
        periods = {
            style.BLUE: (cycle["onset_s"] + gap_s, cycle["nrem_end_s"]),
            style.VERMILION: (cycle["rem_onset_s"], cycle["end_s"]),
        }
        for colour, span_s in periods.items():
            if None not in span_s and span_s[1] > span_s[0]:
                look: Look = {
                    "color": colour,
                    "alpha": 0.4,
                    "linewidth": 3,
                    "solid_capstyle": "butt",
                }
                x = timeline.x(np.array(span_s))
                axes.plot(x, [1.05, 1.05], transform=above, clip_on=False, scaley=False, **look)
        share = (cycle["end_s"] - cycle["onset_s"]) / (timeline.end_s - timeline.start_s)
        label = f"{'Cycle ' if share > 0.07 else ''}{cycle['cycle']}"
        if not cycle["complete"]:
            label += " (incomplete)" if share > 0.14 else "*"
        middle = float(timeline.x((cycle["onset_s"] + cycle["end_s"]) / 2))
        axes.text(middle, 1.11, label, transform=above, ha="center", size=8.5, color=style.MUTED)


def marked_stretches(
    timeline: Timeline, night: Night, channel: str | None, tables: tuple[str, ...]
) -> dict[tuple[str, str], pl.DataFrame]:
    """Lanes by label and colour: scored events, flagged epochs, and the events of `tables`."""
    scored = timeline.within(night.table("annotations"))
    labels = scored["label"].value_counts().sort("count", "label", descending=[True, False])
    named = labels["label"].head(_MOST_LABELS).to_list()
    lanes = {(label, style.INK): scored.filter(label=label) for label in named}
    if others := len(labels) - len(named):
        lanes[f"{others} more labels", style.INK] = scored.filter(~pl.col("label").is_in(named))
    if len(flagged := timeline.within(night.table("epochs").filter("artifact"))):
        lanes["Flagged epochs", style.MUTED] = flagged
    for table in tables:
        for name in night.analysed(analyses_of(night.lake, [table]), channel):
            found = night.table(table).filter(analysis=name, channel=channel)
            lanes[name, style.MUTED if table == "artifacts" else style.PURPLE] = timeline.within(
                found
            )
    return lanes


def draw_lanes(timeline: Timeline, lanes: Mapping[tuple[str, str], pl.DataFrame]) -> None:
    if not lanes:
        return
    count = len(lanes)
    axes = timeline.panel(_LANE_HEIGHT * count)
    for place, ((_, colour), spans) in enumerate(lanes.items()):
        # The outline keeps an instant, or a second of a whole night, from vanishing.
        low = 1 - (place + 0.85) / count
        timeline.shade(axes, spans, colour, low, low + 0.7 / count, linewidth=0.7)
    axes.set_ylim(count - 0.5, -0.5)
    axes.set_yticks(range(count), [plain(label, 19) for label, _ in lanes])
    axes.tick_params(axis="y", length=0, labelsize=8.5)
    axes.spines["left"].set_visible(False)
