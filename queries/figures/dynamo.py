"""DYNAM-O's summary of a night (Stokes et al. 2023)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from sleeplake.core.errors import QueryError
from sleeplake.queries.figures import histograms, style
from sleeplake.queries.figures import timeline as stacked
from sleeplake.queries.figures.choosing import required_analyses
from sleeplake.queries.figures.histograms import POWER
from sleeplake.queries.figures.nights import Night
from sleeplake.queries.figures.samples import Reader
from sleeplake.queries.figures.spectrogram import draw_night_spectrogram
from sleeplake.queries.figures.style import plain
from sleeplake.queries.figures.timeline import Timeline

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


@style.styled
def draw_dynamo(
    night: Night,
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
    given = histograms.split_parameters(night.lake, parameters)
    chosen = {"analyses": [analysis], "channels": [channel]}
    frames = {kind: night.report(kind.report, **given[kind], **chosen) for kind in given}
    used = night.batch.arguments(POWER.report, **given[POWER])

    subtitle = f"{stacked.describe_night(night, channel)}  ·  analysis {plain(analysis)}"
    timeline = Timeline.of_night(night, plain(night.id), subtitle)
    timeline.top -= 0.1
    stacked.draw_hypnogram(timeline, night, height=0.85)
    draw_night_spectrogram(timeline, night, channel, reader, used["high_hz"])
    _draw_so_power(timeline, night, analysis, channel, used)
    _draw_peaks(timeline, night.rows("tf_peaks", analysis, channel), used)
    timeline.label_time()

    width = (timeline.width - 1.9) / 2
    for place, (kind, rows) in enumerate(frames.items()):
        left = timeline.LEFT + place * (width + 1.9)
        axes = timeline.canvas.panel(left, timeline.top + 0.3, width, 2.5)
        axes.set(title=kind.title, ylabel="Frequency (Hz)")
        limits = histograms.colour_limits(kind, rows[kind.value])
        if image := histograms.draw_histogram(
            axes, rows, kind, kind.value, used["normalisation"], **limits
        ):
            timeline.canvas.colour_bar(axes, image, kind.value_label)
    return timeline.canvas.finish()


def _draw_so_power(
    timeline: Timeline, night: Night, analysis: str, channel: str, used: Mapping[str, Any]
) -> None:
    scale = {name: used[name] for name in ("normalisation", "normalisation_stages")}
    unit = histograms.power_unit(used["normalisation"])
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
    histograms.phase_ticks(timeline.canvas.colour_bar(axes, dots, "SO-phase (rad)").ax.yaxis)
