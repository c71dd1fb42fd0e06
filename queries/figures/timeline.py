"""Panels stacked over one time axis: hypnogram, spectrogram, and lanes of marked stretches."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from sleeplake.core.arrays import Floats
from sleeplake.core.errors import InputError, ParameterError
from sleeplake.queries.figures import style
from sleeplake.queries.figures.night_data import Image, Reader, StoredNight
from sleeplake.queries.figures.selection import analyses_of, definitions
from sleeplake.queries.figures.style import Canvas, Look, plain

_LEVELS = {"N3": 0, "N2": 1, "N1": 2, "R": 3, "W": 4}
_MOST_LABELS = 8
_LANE_HEIGHT = 0.19
_MOST_COLUMNS = 2400
_SPANS = """
SELECT recording_id, analysis, onset_s, coalesce(duration_s, 0) AS duration_s
FROM main.events
WHERE kind = $kind AND list_contains($ids, recording_id) AND channel = $channel
    AND artifact IS NOT TRUE
"""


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
    def of_night(cls, night: StoredNight, title: str, subtitle: str) -> "Timeline":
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


def describe_night(night: StoredNight, channel: str | None) -> str:
    sleep = night.report("sleep_table").row(0, named=True)
    start = night.recording["start_time"]
    parts: list[Any] = [
        "No usable channel" if channel is None else f"Channel {plain(channel, 40)}",
        start and f"recorded from {start:%H:%M}",
        sleep["tst_min"] is not None and f"total sleep time {sleep['tst_min']:.0f} min",
        sleep["sleep_efficiency_pct"] and f"efficiency {sleep['sleep_efficiency_pct']:.0f}%",
    ]
    return "  ·  ".join(filter(None, parts))


def draw_hypnogram(timeline: Timeline, night: StoredNight, height: float = 1.0) -> Axes:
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


def draw_cycles(timeline: Timeline, axes: Axes, night: StoredNight, rule: str) -> None:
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


def draw_night_spectrogram(
    timeline: Timeline, night: StoredNight, channel: str | None, reader: Reader, max_hz: float
) -> None:
    """A stored spectrogram; or one from the file; or, without the file, the epochs' spectra."""
    image, why_not = None, "There is no channel to show."
    if channel is not None and (image := _stored_spectrogram(night, channel)) is None:
        try:
            image = reader.image(night, channel, timeline.start_s, timeline.end_s, "night", max_hz)
        except (InputError, ParameterError) as error:
            image, why_not = _epoch_spectra(night, channel), f"No spectrogram: {error}"
    if image is None:
        style.say_instead(timeline.panel(1.0), why_not)
    else:
        draw_spectrogram(timeline, image, max_hz, height=1.9)


def draw_spectrogram(timeline: Timeline, image: Image, max_hz: float, height: float) -> Axes:
    axes = timeline.panel(height, "Frequency (Hz)", image.method)
    kept = image.frequencies_hz <= max_hz + 1e-9
    if not (image.psd_uv2_hz[:, kept] > 0).any():
        style.say_instead(axes, "There is no usable signal here for a whole window.")
        return axes
    psd, start_s, end_s = _on_grid(image.times_s, image.step_s, image.psd_uv2_hz[:, kept])
    decibels = 10 * np.log10(np.where(psd > 0, psd, np.nan))
    low_hz, high_hz = image.frequencies_hz[kept][[0, -1]]
    half_hz = (high_hz - low_hz) / max(kept.sum() - 1, 1) / 2 or 0.5
    lowest, highest = np.percentile(decibels[np.isfinite(decibels)], [5, 98])
    left, right = timeline.x(np.array([start_s, end_s]))
    shown = axes.imshow(
        decibels.T,
        extent=(left, right, low_hz - half_hz, high_hz + half_hz),
        origin="lower",
        aspect="auto",
        cmap=style.POWER_MAP,
        vmin=lowest,
        vmax=highest,
        interpolation="hanning",
        interpolation_stage="data",
    )
    axes.set(facecolor=style.BLANK, ylim=(low_hz, high_hz + 1e-9))
    timeline.canvas.colour_bar(axes, shown, f"Power\n({style.DECIBELS})")
    return axes


def _on_grid(times_s: Floats, step_s: float, psd: Floats) -> tuple[Floats, float, float]:
    """Even columns, NaN where there is no window, with their start and end.

    Windows are averaged where there are more than could be seen.
    """
    steps = np.rint((times_s - times_s[0]) / step_s).astype(int)
    merged = math.ceil((steps[-1] + 1) / _MOST_COLUMNS)
    known = np.isfinite(psd[:, 0])
    columns, firsts, counts = np.unique(
        steps[known] // merged, return_index=True, return_counts=True
    )
    grid = np.full((steps[-1] // merged + 1, psd.shape[1]), np.nan, np.float32)
    grid[columns] = np.add.reduceat(psd[known], firsts) / counts[:, None]
    start_s = times_s[0] - step_s / 2
    return grid, start_s, start_s + len(grid) * merged * step_s


def _stored_spectrogram(night: StoredNight, channel: str) -> Image | None:
    known = definitions(night.lake)
    names = night.analysed(analyses_of(night.lake, ["spectrograms"]), channel)
    if not names:
        return None
    name = max(names, key=lambda name: known[name].parameters["window_s"])
    settings = known[name].parameters
    method = f"{settings['method'].capitalize()} spectrogram, {settings['window_s']:g} s windows"
    rows = night.rows("window_spectra", name, channel)
    return _image(rows, settings["step_s"], f"{method} ({style.plain(name)})")


def _epoch_spectra(night: StoredNight, channel: str) -> Image | None:
    for name in night.analysed(analyses_of(night.lake, ["spectra"]), channel):
        centre = pl.col("onset_s") + pl.col("duration_s") / 2
        epochs = night.table("epochs").select("epoch", time_s=centre)
        if len(rows := night.rows("epoch_spectra", name, channel).join(epochs, on="epoch")):
            method = f"Spectra of the epochs in {style.plain(name)}: the signal cannot be read"
            return _image(rows, night.recording["epoch_s"], method)
    return None


def _image(rows: pl.DataFrame, step_s: float, method: str) -> Image:
    rows = rows.sort("time_s")
    count = len(rows["psd_uv2_hz"][0])
    psd = rows["psd_uv2_hz"].list.to_array(count).to_numpy()
    frequencies_hz = rows["first_hz"][0] + rows["step_hz"][0] * np.arange(count)
    return Image(rows["time_s"].to_numpy(), step_s, frequencies_hz, psd, method)


def marked_stretches(
    timeline: Timeline, night: StoredNight, channel: str | None, analyses: Sequence[str]
) -> dict[tuple[str, str], pl.DataFrame]:
    """Lanes by label and colour: scored events, flagged epochs, and the events of `analyses`."""
    scored = timeline.within(night.table("annotations"))
    labels = scored["label"].value_counts().sort("count", "label", descending=[True, False])
    named = labels["label"].head(_MOST_LABELS).to_list()
    lanes = {(label, style.INK): scored.filter(label=label) for label in named}
    if others := len(labels) - len(named):
        lanes[f"{others} more labels", style.INK] = scored.filter(~pl.col("label").is_in(named))
    if len(flagged := timeline.within(night.table("epochs").filter("artifact"))):
        lanes["Flagged epochs", style.MUTED] = flagged
    for name in night.analysed(analyses, channel):
        table = definitions(night.lake)[name].main_table
        found = night.sql(_SPANS, kind=table, channel=channel).filter(analysis=name)
        lanes[name, style.MUTED if table == "artifacts" else style.PURPLE] = timeline.within(found)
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
