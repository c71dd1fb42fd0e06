"""Group means of spectra and histograms, and where two groups differ."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sleeplake.core.errors import QueryError
from sleeplake.queries.figures import dynamo, style
from sleeplake.queries.figures.dynamo import PHASE, POWER, Histogram
from sleeplake.queries.figures.groups import Groups, draw_mean, group_means, level_label
from sleeplake.queries.figures.selection import (
    choose_result,
    report_parameters,
    required_analyses,
)
from sleeplake.queries.figures.style import Canvas, plain
from sleeplake.queries.lake import Lake
from sleeplake.queries.stats import global_bounds

_ALPHA = 0.05
_BOUNDS = "95% global acceptance bounds"


@style.styled
def draw_group_spectra(
    lake: Lake,
    groups: Groups,
    paired: bool,
    channel: str | None,
    analysis: str | None,
    parameters: Mapping[str, Any] | None,
) -> Figure:
    fitting = required_analyses(lake, ["spectra"], analysis)
    analysis, channel = choose_result(lake, fitting, groups.ids, channel)
    given = {"stages": ["N2", "N3"], "low_hz": 0.5, "high_hz": 30.0}
    given |= report_parameters(parameters, "per", "pool_channels")
    columns = ["stage", "frequency_hz", "psd_uv2_hz"]
    chosen = {"analyses": [analysis], "channels": [channel]}
    rows = groups.report(lake, "mean_spectrum", columns, **given, **chosen)
    rows = _with_data(rows.filter(pl.col("psd_uv2_hz") > 0), "psd_uv2_hz", analysis)
    rows = rows.with_columns(power_db=10 * pl.col("psd_uv2_hz").log10())

    stages = rows["stage"][0] or "all analysed stages"
    subtitle = f"Channel {plain(channel, 30)}  ·  {plain(analysis, 30)}  ·  {groups.describe(rows)}"
    canvas = Canvas(8.5, f"Mean spectrum in {stages}", subtitle)
    axes = canvas.panel(0.95, 1.0, 7.2, 3.0)
    axes.set(ylabel=f"Power ({style.DECIBELS})", xmargin=0)
    for level, colour, own in groups.each(rows):
        means = group_means(own, "power_db", ["frequency_hz"])
        draw_mean(axes, means, "frequency_hz", colour, label=level_label(level, own))
    title = "Mean ± standard error of subjects"
    axes.legend(axes.lines, [str(line.get_label()) for line in axes.lines], title=title)
    if _can_compare(rows, groups, paired):
        axes = canvas.panel(0.95, 4.65, 7.2, 1.8, sharex=axes)
        axes.set(title=_difference_title(rows, groups, paired), ylabel="Difference (dB)", xmargin=0)
        _draw_difference(axes, _compared(rows, "power_db", ["frequency_hz"], groups, paired))
    axes.set_xlabel("Frequency (Hz)")
    return canvas.finish()


def _draw_difference(axes: Axes, tested: pl.DataFrame) -> None:
    hz, difference, lower, upper = (
        tested.select("frequency_hz", "difference", "lower_bound", "upper_bound").to_numpy().T
    )
    outside = tested["significant"].fill_null(False).to_numpy()
    axes.fill_between(hz, lower, upper, color=style.BLANK, label=_BOUNDS)
    axes.axhline(0, color=style.FAINT, linewidth=0.8)
    axes.plot(hz, difference, color=style.INK)
    label = "outside them" if outside.any() else "none outside them"
    axes.plot(hz[outside], difference[outside], "o", color=style.PURPLE, ms=4.5, label=label)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)


@style.styled
def draw_group_histograms(
    lake: Lake,
    groups: Groups,
    paired: bool,
    channel: str | None,
    analysis: str | None,
    parameters: Mapping[str, Any] | None,
) -> Figure:
    fitting = required_analyses(lake, ["tf_peaks"], analysis)
    analysis, channel = choose_result(lake, fitting, groups.ids, channel)
    chosen = {"analyses": [analysis], "channels": [channel]}
    given = dynamo.split_parameters(lake, parameters)
    given[POWER] |= _shared_range(lake, groups, given[POWER] | chosen)
    normalisation = lake.provenance(POWER.report, **given[POWER]).arguments["normalisation"]
    frames = {
        kind: groups.report(
            lake, kind.report, ["frequency_hz", kind.across, kind.value], **own, **chosen
        ).filter(pl.col(kind.value).is_not_null().any().over("recording_id"))
        for kind, own in given.items()
    }
    everyone = _with_data(frames[PHASE], "proportion", analysis)

    subtitle = f"Channel {plain(channel, 30)}  ·  {plain(analysis, 30)}  ·  "
    compares = _can_compare(everyone, groups, paired)
    width = max(3.45 * len(groups.levels) + 1.5 + (4.5 if compares else 0), 7)
    canvas = Canvas(width, "SO-power and SO-phase histograms", subtitle + groups.describe(everyone))
    for place, (kind, rows) in enumerate(frames.items()):
        top = 1.2 + 3.7 * place
        span = _draw_means(canvas, top, rows, kind, groups, normalisation)
        if _can_compare(rows, groups, paired):
            axes = canvas.panel(3.45 * 2 + 1.9, top, 3.0, 2.6)
            tested = _compared(rows, kind.value, ["frequency_hz", kind.across], groups, paired)
            axes.set_title(_difference_title(rows, groups, paired), pad=17)
            _draw_changes(canvas, axes, tested, kind, normalisation)
            axes.set_xlim(span)
    return canvas.finish()


def _shared_range(lake: Lake, groups: Groups, given: Mapping[str, Any]) -> dict[str, float]:
    """By default each night has bins of its own; a cohort's span those of all its nights."""
    coarse = {**given, "per": "cohort", "step_hz": 1000, "recording_ids": groups.ids}
    centres = lake.report(POWER.report, **coarse)["so_power"].drop_nulls().to_numpy()
    if not len(centres):
        return {}
    found = {"low_power": float(centres.min()), "high_power": float(centres.max())}
    return {name: value for name, value in found.items() if given.get(name) is None}


def _draw_means(
    canvas: Canvas, top: float, rows: pl.DataFrame, kind: Histogram, groups: Groups, scale: str
) -> tuple[float, float]:
    """On one colour scale and over one range, which is returned."""
    means = group_means(rows, kind.value, ["frequency_hz", kind.across])
    limits = dynamo.colour_limits(kind, means["mean"])
    filled = means.drop_nulls("mean")[kind.across].to_numpy()
    image = None
    for place, level in enumerate(groups.levels):
        axes = canvas.panel(0.8 + 3.45 * place, top, 3.0, 2.6)
        axes.set_title(level_label(level, rows.filter(level=level)))
        axes.set_ylabel("" if place else "Frequency (Hz)")
        own = means.filter(level=level)
        image = dynamo.draw_histogram(axes, own, kind, "mean", scale, **limits) or image
        if kind is POWER and len(set(filled)) > 1:
            axes.set_xlim(filled.min(), filled.max())
    if image:
        canvas.colour_bar(axes, image, kind.value_label)
    return axes.get_xlim()


def _draw_changes(
    canvas: Canvas, axes: Axes, tested: pl.DataFrame, kind: Histogram, scale: str
) -> None:
    tested = tested.with_columns(pl.when(pl.col("p_value").is_not_null()).then("difference"))
    reach = np.percentile(tested["difference"].drop_nulls().abs().to_numpy(), 99) or 1
    look = {"cmap": style.DIFFERENCE_MAP, "vmin": -reach, "vmax": reach}
    if image := dynamo.draw_histogram(axes, tested, kind, "difference", scale, **look):
        canvas.colour_bar(axes, image, f"Difference in {kind.value_label.lower()}")
    across, up, outside = dynamo.as_grid(tested, kind, "significant")
    outside = np.nan_to_num(outside)
    note = f"{'outlined:' if outside.any() else 'no bin'} outside {_BOUNDS}"
    axes.text(0, 1.02, note, transform=axes.transAxes, size=8, color=style.MUTED)
    if outside.any() and min(outside.shape) > 1:
        axes.autoscale(False)
        axes.contour(across, up, outside, [0.5], colors=style.INK, linewidths=1.1)


def _with_data(rows: pl.DataFrame, value: str, analysis: str) -> pl.DataFrame:
    rows = rows.filter(pl.col(value).is_not_null().any().over("recording_id"))
    if rows.is_empty():
        raise QueryError(
            f'"{analysis}" has nothing in these stages and frequencies. Choose others.'
        )
    return rows


def _can_compare(rows: pl.DataFrame, groups: Groups, paired: bool) -> bool:
    if paired and _pairs(rows, groups) < 2:
        raise QueryError(
            "A paired comparison needs two conditions, and two or more subjects who are in both. "
            "Check `by` and the levels, or compare without pairing."
        )
    sizes = [own["subject"].n_unique() for _, _, own in groups.each(rows)]
    return len(groups.levels) == len(sizes) == 2 and min(sizes) >= 2


def _pairs(rows: pl.DataFrame, groups: Groups) -> int:
    sides = [set(own["subject"].unique()) for _, _, own in groups.each(rows)]
    return len(sides[0] & sides[1]) if len(sides) == len(groups.levels) == 2 else 0


def _difference_title(rows: pl.DataFrame, groups: Groups, paired: bool) -> str:
    first, second = (plain(level, 14) for level in groups.levels)
    return f"{second} − {first}" + (f", {_pairs(rows, groups)} pairs" if paired else "")


def _compared(
    rows: pl.DataFrame, value: str, bins: list[str], groups: Groups, paired: bool
) -> pl.DataFrame:
    return global_bounds(
        rows,
        value,
        by="level",
        bins=bins,
        levels=groups.levels,
        paired=paired,
        missing="use_available",
        alpha=_ALPHA,
    )
