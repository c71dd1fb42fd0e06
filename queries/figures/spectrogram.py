"""The spectrogram panel, and where a whole night's comes from."""

import math

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from sleeplake.core.arrays import Floats
from sleeplake.core.errors import InputError, ParameterError
from sleeplake.queries.figures import style
from sleeplake.queries.figures.choosing import analyses_of, definitions
from sleeplake.queries.figures.nights import Night
from sleeplake.queries.figures.samples import Image, Reader
from sleeplake.queries.figures.timeline import Timeline

MOST_COLUMNS = 2400


def draw_night_spectrogram(
    timeline: Timeline, night: Night, channel: str | None, reader: Reader, max_hz: float
) -> None:
    """A stored spectrogram; or one from the file; or, without the file, the epochs' spectra."""
    image, why_not = None, "There is no channel to show."
    if channel is not None and (image := _stored(night, channel)) is None:
        try:
            image = reader.image(night, channel, timeline.start_s, timeline.end_s, "night", max_hz)
        except (InputError, ParameterError) as error:
            image, why_not = _of_epochs(night, channel), f"No spectrogram: {error}"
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
    merged = math.ceil((steps[-1] + 1) / MOST_COLUMNS)
    known = np.isfinite(psd[:, 0])
    columns, firsts, counts = np.unique(
        steps[known] // merged, return_index=True, return_counts=True
    )
    grid = np.full((steps[-1] // merged + 1, psd.shape[1]), np.nan, np.float32)
    grid[columns] = np.add.reduceat(psd[known], firsts) / counts[:, None]
    start_s = times_s[0] - step_s / 2
    return grid, start_s, start_s + len(grid) * merged * step_s


def _stored(night: Night, channel: str) -> Image | None:
    known = definitions(night.lake)
    names = night.analysed(analyses_of(night.lake, ["spectrograms"]), channel)
    if not names:
        return None
    name = max(names, key=lambda name: known[name].parameters["window_s"])
    settings = known[name].parameters
    method = f"{settings['method'].capitalize()} spectrogram, {settings['window_s']:g} s windows"
    rows = night.rows("window_spectra", name, channel)
    return _image(rows, settings["step_s"], f"{method} ({style.plain(name)})")


def _of_epochs(night: Night, channel: str) -> Image | None:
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
