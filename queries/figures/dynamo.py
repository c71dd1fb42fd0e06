"""DYNAM-O's summary of a night (Stokes et al. 2023), and the panels of its two histograms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from sleeplake.core.arrays import Floats
from sleeplake.core.errors import QueryError
from sleeplake.queries.figures import style
from sleeplake.queries.figures.night_data import Reader, StoredNight
from sleeplake.queries.figures.selection import report_parameters, required_analyses
from sleeplake.queries.figures.style import plain
from sleeplake.queries.figures.timeline import (
    Timeline,
    describe_night,
    draw_hypnogram,
    draw_night_spectrogram,
)
from sleeplake.queries.lake import Lake

# The report's own building block normalises the trace, so trace and histogram share one scale.
_SO_POWER = """
WITH nights AS (
    SELECT recording_id, analysis, channel FROM results
    WHERE list_contains($ids, recording_id) AND analysis = $analysis AND channel = $channel
)
SELECT recording_id, time_s,
    (if($normalisation = 'proportion', so_proportion, so_power) - origin) * factor AS so_power
FROM _so_power_scales_v1(
    nights := 'nights', normalisation := $normalisation,
    normalisation_stages := $normalisation_stages, recording_ids := $ids
)
JOIN (FROM so_series WHERE list_contains($ids, recording_id))
    USING (recording_id, analysis, channel)
ORDER BY recording_id, time_s
"""
_LARGEST_DOT = 11


@dataclass(frozen=True)
class Histogram:
    title: str
    report: str
    across: str
    value: str
    value_label: str
    why_empty: str


POWER = Histogram(
    "SO-power histogram",
    "so_power_histogram",
    "so_power",
    "density_per_min",
    "Density (peaks per min)",
    "No bin of SO-power holds enough sleep: see least_time_min.",
)
PHASE = Histogram(
    "SO-phase histogram",
    "so_phase_histogram",
    "so_phase_rad",
    "proportion",
    "Proportion",
    "There are no peaks in sleep.",
)


@style.styled
def draw_dynamo(
    night: StoredNight,
    reader: Reader,
    channel: str | None = None,
    analysis: str | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> Figure:
    names = required_analyses(night.lake, ["tf_peaks"], analysis)
    channel = night.channel(channel, names)
    if not (done := night.analysed(names, channel)):
        raise QueryError(
            f'"{names[0]}" analysed no time on {channel} of "{night.id}". Choose another channel '
            "or recording; the tables `results` and `findings` say why."
        )
    analysis = done[0]
    given = split_parameters(night.lake, parameters)
    chosen = {"analyses": [analysis], "channels": [channel]}
    frames = {kind: night.report(kind.report, **given[kind], **chosen) for kind in given}
    used = night.batch.arguments(POWER.report, **given[POWER])

    subtitle = f"{describe_night(night, channel)}  ·  analysis {plain(analysis)}"
    timeline = Timeline.of_night(night, plain(night.id), subtitle)
    timeline.top -= 0.1
    draw_hypnogram(timeline, night, height=0.85)
    draw_night_spectrogram(timeline, night, channel, reader, used["high_hz"])
    _draw_so_power(timeline, night, analysis, channel, used)
    _draw_peaks(timeline, night.rows("tf_peaks", analysis, channel), used)
    timeline.label_time()

    width = (timeline.width - 1.9) / 2
    for place, (kind, rows) in enumerate(frames.items()):
        left = timeline.LEFT + place * (width + 1.9)
        axes = timeline.canvas.panel(left, timeline.top + 0.3, width, 2.5)
        axes.set(title=kind.title, ylabel="Frequency (Hz)")
        limits = colour_limits(kind, rows[kind.value])
        if image := draw_histogram(axes, rows, kind, kind.value, used["normalisation"], **limits):
            timeline.canvas.colour_bar(axes, image, kind.value_label)
    return timeline.canvas.finish()


def _draw_so_power(
    timeline: Timeline, night: StoredNight, analysis: str, channel: str, used: Mapping[str, Any]
) -> None:
    scale = {name: used[name] for name in ("normalisation", "normalisation_stages")}
    unit = _power_unit(used["normalisation"])
    axes = timeline.panel(0.65, "dB" if "dB" in unit else unit.split()[0], f"SO-power ({unit})")
    series = night.sql(_SO_POWER, analysis=analysis, channel=channel, **scale)
    if series["so_power"].is_null().all():
        style.say_instead(axes, "There is no clean sleep by which to normalise SO-power.")
        return
    # A gap in the recording has no windows, and the line must not bridge it.
    times_s, powers = series["time_s"].to_numpy(), series["so_power"].to_numpy()
    steps_s = np.diff(times_s)
    gaps = np.flatnonzero(steps_s > 1.5 * steps_s.min(initial=np.inf)) + 1
    x, y = np.insert(timeline.x(times_s), gaps, np.nan), np.insert(powers, gaps, np.nan)
    axes.plot(x, y, color=style.BLUE, linewidth=0.8)
    axes.yaxis.set_major_locator(style.round_ticks(3))


def _draw_peaks(timeline: Timeline, peaks: pl.DataFrame, used: Mapping[str, Any]) -> None:
    """The peaks that the histograms count. The highest are drawn last."""
    peaks = peaks.filter(
        ~pl.col("artifact"),
        pl.col("stage").is_in(used["stages"]),
        pl.col("frequency_hz").is_between(used["low_hz"], used["high_hz"], closed="left"),
    ).sort("height")
    title = f"{len(peaks):,} TF-peaks in {', '.join(used['stages'])}, sized by height"
    axes = timeline.panel(2.1, "Frequency (Hz)", title)
    if peaks.is_empty():
        style.say_instead(axes, "There are no peaks in these stages.")
        return
    heights = peaks["height"].to_numpy()
    # Fewer peaks leave room for larger dots.
    largest = _LARGEST_DOT * np.clip(np.sqrt(20_000 / len(peaks)), 1, 3)
    dots = axes.scatter(
        timeline.x(peaks["time_s"]),
        peaks["frequency_hz"].to_numpy(),
        s=largest * np.clip(heights / np.percentile(heights, 97), 0.04, 1),
        c=peaks["so_phase_rad"].to_numpy(),
        cmap=style.PHASE_MAP.with_extremes(bad=style.FAINT),
        vmin=-np.pi,
        vmax=np.pi,
        plotnonfinite=True,
        linewidths=0,
        rasterized=True,
    )
    axes.set_ylim(used["low_hz"], used["high_hz"])
    style.phase_ticks(timeline.canvas.colour_bar(axes, dots, "SO-phase (rad)").ax.yaxis)


def split_parameters(
    lake: Lake, parameters: Mapping[str, Any] | None
) -> dict[Histogram, dict[str, Any]]:
    """Each report's share. Those that neither takes go to the first, which refuses them."""
    given = report_parameters(parameters, "per")
    power, phase = (
        lake._session.database.library.find(k.report).parameters for k in (POWER, PHASE)
    )
    return {
        POWER: {key: value for key, value in given.items() if key in power or key not in phase},
        PHASE: {key: value for key, value in given.items() if key in phase},
    }


def draw_histogram(
    axes: Axes, rows: pl.DataFrame, kind: Histogram, value: str, normalisation: str, **look: Any
) -> AxesImage | None:
    is_phase = kind is PHASE
    unit = "rad; 0 is the crest" if is_phase else _power_unit(normalisation)
    axes.set_xlabel(f"{'SO-phase' if is_phase else 'SO-power'} ({unit})")
    if rows[value].is_null().all():
        style.say_instead(axes, kind.why_empty, width=36)
        axes.set_xticks([])
        return None
    across, up, grid = as_grid(rows, kind, value)
    half_x, half_y = (np.ptp(each) / max(len(each) - 1, 1) / 2 or 0.5 for each in (across, up))
    extent = (across[0] - half_x, across[-1] + half_x, up[0] - half_y, up[-1] + half_y)
    look = {"cmap": style.AMOUNT_MAP, "interpolation": "nearest", **look}
    image = axes.imshow(grid, extent=extent, origin="lower", aspect="auto", **look)
    axes.set_facecolor(style.BLANK)
    axes.yaxis.set_major_locator(style.round_ticks(6))
    if is_phase:
        style.phase_ticks(axes.xaxis)
        axes.set_xlim(-np.pi, np.pi)
    else:
        filled = across[np.isfinite(grid).any(axis=0)]
        axes.xaxis.set_major_locator(style.round_ticks(7))
        axes.set_xlim(filled[0] - half_x, filled[-1] + half_x)
    return image


def as_grid(rows: pl.DataFrame, kind: Histogram, value: str) -> tuple[Floats, Floats, Floats]:
    """The bins' centres across and up, and the values. Phase −π is repeated at π."""
    across, column = np.unique(rows[kind.across].to_numpy().round(9), return_inverse=True)
    up, row = np.unique(rows["frequency_hz"].to_numpy().round(9), return_inverse=True)
    grid = np.full((len(up), len(across)), np.nan)
    grid[row, column] = rows[value].cast(pl.Float64).to_numpy()
    if kind is PHASE:
        return np.append(across, np.pi), up, np.column_stack([grid, grid[:, 0]])
    return across, up, grid


def colour_limits(kind: Histogram, values: pl.Series) -> dict[str, float]:
    """Rare frequencies have wild proportions, which would wash out the rest."""
    known = values.drop_nulls().to_numpy()
    if not len(known):
        return {}
    low, high = np.percentile(known, [0.5, 99.5] if kind is PHASE else [0, 99.8])
    return {"vmin": low, "vmax": high} if high > low else {}


def _power_unit(normalisation: str) -> str:
    units = {"percent": "% of the night's range", "proportion": "share", "none": "dB re 1 µV²"}
    percentile = normalisation.removeprefix("p").removesuffix("shift")
    return units.get(normalisation, f"dB above percentile {percentile}")
