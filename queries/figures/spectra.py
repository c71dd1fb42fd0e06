"""Spectra by stage with the proposed spindle peaks: a night's channels, or a cohort's nights."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sleeplake.core.channel_names import POOLED_CHANNEL
from sleeplake.core.errors import ParameterError, QueryError
from sleeplake.queries.figures import style
from sleeplake.queries.figures.night_data import NightBatch, StoredNight
from sleeplake.queries.figures.selection import (
    Names,
    analyses_of,
    choose_result,
    definitions,
    name_list,
    required_analyses,
)
from sleeplake.queries.figures.style import Canvas, Look, plain
from sleeplake.queries.lake import Lake

NIGHTS_A_PAGE = 24
_MOST_CHANNELS = 12
_LOWEST_HZ = 0.4
_TABLES = ("spectra", "frequency_peaks")
_PEAKS = {"slow_spindle": ("slow", style.GREEN), "fast_spindle": ("fast", style.PURPLE)}


@dataclass(frozen=True)
class _Sources:
    """An analysis of each kind. One is enough."""

    spectra: str | None
    peaks: str | None
    max_hz: float

    @classmethod
    def choose(cls, lake: Lake, analyses: Names, max_hz: float) -> "_Sources":
        names = [*required_analyses(lake, _TABLES, analyses), *analyses_of(lake, _TABLES)]
        first = {definitions(lake)[name].main_table: name for name in reversed(names)}
        return cls(first.get("spectra"), first.get("frequency_peaks"), max_hz)

    @property
    def names(self) -> list[str]:
        return [name for name in (self.spectra, self.peaks) if name is not None]


@style.styled
def draw_spectra(
    night: StoredNight, channels: Names = None, analyses: Names = None, max_hz: float = 25.0
) -> Figure:
    sources = _Sources.choose(night.lake, analyses, max_hz)
    names = [night.channel(name) for name in name_list(channels)]
    subtitle = f"Mean spectra  ·  {plain(', '.join(sources.names))}"
    if not names:
        # Pooled peaks are drawn on each channel, unless they are all that there is.
        having = [name for name in night.channels if night.analysed(sources.names[:1], name)]
        names = having[:_MOST_CHANNELS]
        subtitle += f"  ·  {len(names)} of {len(having)} channels" if names != having else ""
    if not names:
        raise QueryError(
            f'"{sources.names[0]}" analysed no time in "{night.id}": the night lacks its stages '
            "or channels. The tables `results` and `findings` say which."
        )
    panels = [(name, night, name) for name in names]
    return _draw_grid(plain(night.id), subtitle, panels, sources, min(len(names), 3))


def page_count(ids: Sequence[str]) -> int:
    return math.ceil(len(ids) / NIGHTS_A_PAGE)


@style.styled
def draw_sheet(
    lake: Lake, ids: Sequence[str], page: int, channel: str | None, analyses: Names, max_hz: float
) -> Figure:
    sources = _Sources.choose(lake, analyses, max_hz)
    _, channel = choose_result(lake, sources.names[:1], ids, channel)
    if not 1 <= page <= page_count(ids):
        raise ParameterError(f"There is no page {page}. Choose from 1 to {page_count(ids)}.")
    shown = ids[(page - 1) * NIGHTS_A_PAGE : page * NIGHTS_A_PAGE]
    batch = NightBatch(lake, shown)
    subtitle = (
        f"Channel {plain(channel, 30)}  ·  {plain(', '.join(sources.names))}  ·  "
        f"page {page} of {page_count(ids)}"
    )
    panels = [(name, StoredNight(batch, name), channel) for name in shown]
    title = "Spectra and proposed spindle peaks" if sources.peaks else "Spectra by stage"
    return _draw_grid(title, subtitle, panels, sources, min(len(panels), 4))


def _draw_grid(
    title: str,
    subtitle: str,
    panels: Sequence[tuple[str, StoredNight, str]],
    sources: _Sources,
    across: int,
) -> Figure:
    canvas = Canvas(12 if across > 1 else 9, title, subtitle)
    pitch = (canvas.width - 0.6) / across
    height = {1: 3.6, 2: 3.0, 3: 2.2}.get(across, 1.5)
    label = f"Power ({style.DECIBELS})" if across < 4 else style.DECIBELS
    channels = sorted({c for _, night, c in panels if night.analysed(sources.names[:1], c)})
    entries: dict[str, Line2D] = {}
    for place, (name, night, channel) in enumerate(panels):
        row, column = divmod(place, across)
        axes = canvas.panel(0.85 + column * pitch, 1.3 + row * (height + 0.6), pitch - 0.5, height)
        axes.set(title=plain(name, 110 // across), xlim=(0, sources.max_hz))
        axes.yaxis.set_major_locator(style.round_ticks(6))
        axes.set_ylabel("" if column else label)
        axes.set_xlabel("Frequency (Hz)" if place + across >= len(panels) else "")
        _draw_stages(axes, night, channel, sources, channels)
        _draw_peaks(axes, night, channel, sources)
        if not axes.lines:
            style.say_instead(axes, "Nothing was analysed.")
        entries |= {str(line.get_label()): line for line in axes.lines}
    order = [*style.STAGE_COLOURS, *entries]
    canvas.legend(0.27, 0.72, {n: entries[n] for n in order if n in entries and n[0] != "_"})
    return canvas.finish()


def _draw_stages(
    axes: Axes, night: StoredNight, channel: str, sources: _Sources, channels: list[str]
) -> None:
    if sources.spectra is None or not night.analysed([sources.spectra], channel):
        return
    chosen = {"analyses": [sources.spectra], "channels": channels, "high_hz": sources.max_hz}
    rows = night.report("mean_spectrum", per="stage", low_hz=_LOWEST_HZ, **chosen)
    rows = rows.filter(pl.col("psd_uv2_hz") > 0, channel=channel)
    for (stage,), own in rows.group_by("stage", maintain_order=True):
        decibels = 10 * np.log10(own["psd_uv2_hz"].to_numpy())
        colour = style.STAGE_COLOURS.get(stage, style.MUTED)
        look: Look = {"linewidth": 1.4 if stage in ("N2", "N3") else 0.9, "color": colour}
        axes.plot(own["frequency_hz"].to_numpy(), decibels, label=stage, **look)


def _draw_peaks(axes: Axes, night: StoredNight, channel: str, sources: _Sources) -> None:
    if sources.peaks is None:
        return
    own = (pl.col("analysis") == sources.peaks) & pl.col("channel").is_in([channel, POOLED_CHANNEL])
    peaks = night.table("frequency_peaks").filter(own, pl.col("kind").is_in(list(_PEAKS)))
    curves = night.table("frequency_peak_spectra").filter(own, kind="fast_spindle")
    for curve in curves.head(1).iter_rows(named=True):
        hz = curve["first_hz"] + curve["step_hz"] * np.arange(len(curve["psd_uv2_hz"]))
        kept = (hz >= _LOWEST_HZ) & (hz <= sources.max_hz)
        psd, trend = (
            10 * np.log10(np.array(curve[name], float)[kept])
            for name in ("psd_uv2_hz", "trend_uv2_hz")
        )
        if not axes.lines:
            axes.plot(hz[kept], psd, color=style.INK, label="mean spectrum")
        if curve["channel"] == channel:
            axes.plot(hz[kept], trend, ":", color=style.MUTED, linewidth=0.9, label="1/f trend")
    for peak in peaks.iter_rows(named=True):
        name, colour = _PEAKS[peak["kind"]]
        text = f"no {name} peak"
        if peak["frequency_hz"] is not None:
            text = f"{name} {peak['frequency_hz']:.2f} Hz"
            axes.axvline(peak["frequency_hz"], color=colour, lw=1.1, label=f"{name} peak", zorder=1)
        elif peak["candidate_hz"] is not None:
            text = f"{name} {peak['candidate_hz']:.2f} Hz?"
            look: Look = {"color": colour, "linewidth": 0.9, "linestyle": "--", "zorder": 1}
            axes.axvline(peak["candidate_hz"], label=f"unclear {name} peak", **look)
        axes.annotate(
            text,
            (1, 1),
            (4, -11 * list(_PEAKS).index(peak["kind"])),
            "axes fraction",
            "offset points",
            ha="right",
            va="top",
            size=8.5,
            color=colour if peak["frequency_hz"] else style.MUTED,
            weight="bold" if peak["frequency_hz"] else "normal",
        )
