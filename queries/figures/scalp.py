"""A report's values over the scalp, drawn by MNE."""

import re
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from sleeplake.core.errors import QueryError, suggest
from sleeplake.core.text import counted
from sleeplake.queries.figures import style
from sleeplake.queries.figures.groups import Groups, group_means, level_label
from sleeplake.queries.figures.night_data import NightBatch
from sleeplake.queries.figures.selection import Names, name_list, report_parameters
from sleeplake.queries.figures.style import Canvas, plain

_FEWEST_SITES = 4
_MOST_MAPS = 12
_FACETS = ("analysis", "band", "stage", "cycle", "hour")
_DEFAULT_VALUES = ("density_per_min", "psd_uv2_hz")
# An electrode, alone or against a reference that is no scalp site. A bipolar pair has no one place.
_CHANNEL = re.compile(
    r"(?:eeg[\W_]*)?([a-z]{1,3}(?:z|10|[1-9])h?)"
    r"(?:[\W_]*(?:[am][12]|[am]12|ref|le|lm|avg|ave?|car))*\W*"
)
_ELECTRODES = {
    "marker": "o",
    "markerfacecolor": "white",
    "markeredgecolor": style.INK,
    "markeredgewidth": 0.5,
    "linewidth": 0,
}
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_UNITS = {
    "_uv2_hz": "µV²/Hz",
    "_uv_per_s": "µV/s",
    "_hz_per_s": "Hz/s",
    "_per_min": "per min",
    "_uv2": "µV²",
    "_uv_s": "µV·s",
    "_uv": "µV",
    "_min": "min",
    "_hz": "Hz",
    "_s": "s",
}


@cache
def _montage() -> Any:
    from mne.channels import get_builtin_montages, make_standard_montage

    # The idealised head, on which Cz is the centre, is not in older versions of MNE.
    name = "spherical_1005" if "spherical_1005" in get_builtin_montages() else "standard_1005"
    return make_standard_montage(name)


def sites_of(channels: Iterable[str]) -> dict[str, str]:
    """The 10-05 electrode of each channel that has one."""
    matches = {name: _CHANNEL.fullmatch(name.casefold()) for name in channels}
    known = {name.casefold(): name for name in _montage().ch_names}
    words = {name: _OLD_NAMES.get(found[1], found[1]) for name, found in matches.items() if found}
    return {
        name: known[word]
        for name, word in words.items()
        if word in known and word[0] != "m" and word not in ("a1", "a2")
    }


@style.styled
def draw_scalp(
    batch: NightBatch,
    groups: Groups,
    report: str = "spindle_summary",
    value: str | None = None,
    channels: Names = None,
    analyses: Names = None,
    parameters: Mapping[str, Any] | None = None,
) -> Figure:
    given = report_parameters(parameters, "pool_channels")
    given |= {"analyses": name_list(analyses)} if analyses else {}
    rows = batch.report(report, **given)
    value = _checked_value(rows, report, value)
    facets = [name for name in _FACETS if name in rows.columns and rows[name].count()]
    rows = groups.joined(rows.select("recording_id", "channel", *facets, value))
    rows = _of_channels(rows, channels).drop_nulls(value)
    if rows.is_empty():
        raise QueryError(
            f"{report} has no {value} for these recordings. Choose another report, or add an "
            "analysis that it covers to the study."
        )
    sites = _placed(rows["channel"].unique().sort().to_list())
    unplaced = rows["channel"].n_unique() - len(sites)
    rows = rows.filter(pl.col("channel").is_in(list(sites)))
    maps = _by_facet(rows, facets, report)

    subtitle = f"{plain(report)}  ·  {groups.describe(rows)}  ·  {counted(len(sites), 'channel')}"
    subtitle += f" ({unplaced} more without a standard name)" if unplaced else ""
    if rows.select("subject", "channel").n_unique() < rows["subject"].n_unique() * len(sites):
        subtitle += "\nSome subjects lack channels, so the electrodes rest on different subjects."
    each = len(groups.levels) + (len(groups.levels) == 2)
    across = each if groups.is_divided else min(len(maps), 3)
    size = 4.0 if len(maps) * each == 1 else 2.4
    canvas = Canvas(max((size + 1.3) * across + 0.4, 6.5), _with_unit(value), subtitle)
    for place, (title, own) in enumerate(maps.items()):
        panels = _panels(own, value, groups, title)
        for offset, (label, means, look) in enumerate(panels):
            row, column = divmod(place * each + offset, across)
            axes = canvas.panel(0.3 + (size + 1.3) * column, 1.2 + 3 * row, size, size)
            if image := _draw_map(axes, means, sites, look):
                canvas.colour_bar(axes, image, _with_unit(value))
            axes.set_title(label)
    return canvas.finish(0.3)


def _checked_value(rows: pl.DataFrame, report: str, value: str | None) -> str:
    if not {"recording_id", "channel"} <= set(rows.columns):
        raise QueryError(
            f"{report} has no row for each recording and channel. Choose a report that has, such "
            "as spindle_summary, so_summary or band_power."
        )
    numbers = [name for name, kind in rows.schema.items() if kind.is_numeric()]
    numbers = [name for name in numbers if name not in _FACETS]
    value = value or next((name for name in _DEFAULT_VALUES if name in numbers), "")
    if value not in numbers:
        raise QueryError(f"Name a column of {report} as the value. {suggest(value, numbers)}")
    if value.endswith("_rad"):
        raise QueryError(
            f"{value} is an angle, which cannot be interpolated. Choose another value."
        )
    return value


def _of_channels(rows: pl.DataFrame, channels: Names) -> pl.DataFrame:
    known = rows["channel"].drop_nulls().unique().sort().to_list()
    for name in name_list(channels):
        if name not in known:
            raise QueryError(f'There is no channel "{name}". {suggest(name, known)}')
    return rows.filter(pl.col("channel").is_in(name_list(channels) or known))


def _placed(channels: list[str]) -> dict[str, str]:
    sites = sites_of(channels)
    if len(sites) < _FEWEST_SITES:
        raise QueryError(
            f"A scalp map needs {_FEWEST_SITES} channels with standard names, such as C3 or C3-M2, "
            f"and there are {len(sites)} among: {', '.join(channels[:12])}. Name the channels "
            "after their electrodes under [channels] in the study."
        )
    first: dict[str, str] = {}
    for name, site in sites.items():
        if first.setdefault(site, name) != name:
            raise QueryError(f'"{first[site]}" and "{name}" are both at {site}. Name the channels.')
    return sites


def _by_facet(rows: pl.DataFrame, facets: list[str], report: str) -> dict[str, pl.DataFrame]:
    if rows.select("recording_id", "channel", *facets).is_duplicated().any():
        raise QueryError(f"{report} has several rows for a channel. Narrow it with parameters.")
    maps = {}
    for key, own in rows.group_by(facets or pl.lit(0), maintain_order=True):
        parts = zip(facets, key, strict=False)
        words = [
            cell if isinstance(cell, str) else f"{name} {cell or 'none'}" for name, cell in parts
        ]
        maps[", ".join(words)] = own
    if len(maps) > _MOST_MAPS:
        raise QueryError(
            f"That would be {len(maps)} maps. Name an analysis, or fewer bands or parts."
        )
    return maps


def _panels(
    rows: pl.DataFrame, value: str, groups: Groups, title: str
) -> list[tuple[str, pl.DataFrame, dict[str, Any]]]:
    """Each group on one colour scale; then, of two, the difference."""
    means = group_means(rows, value, ["channel"])
    look = {"cmap": style.AMOUNT_MAP, "vlim": (means["mean"].min(), means["mean"].max())}
    if not groups.is_divided:
        return [(plain(title, 36), means, look)]
    head = f"{plain(title, 36)}\n"
    panels = [
        (head + level_label(level, rows.filter(level=level)), means.filter(level=level), look)
        for level in groups.levels
    ]
    if len(panels) == 2:
        both = panels[0][1].join(panels[1][1], on="channel")
        change = both.select("channel", mean=pl.col("mean_right") - pl.col("mean"))
        reach = np.abs(change["mean"].to_numpy()).max(initial=0) or 1
        label = " − ".join(plain(level, 16) for level in reversed(groups.levels))
        panels.append(
            (head + label, change, {"cmap": style.DIFFERENCE_MAP, "vlim": (-reach, reach)})
        )
    return panels


def _draw_map(
    axes: Axes, means: pl.DataFrame, sites: Mapping[str, str], look: Mapping[str, Any]
) -> AxesImage | None:
    import mne

    if len(means) < _FEWEST_SITES:
        style.say_instead(axes, "Too few channels.")
        axes.set_axis_off()
        return None
    names = [sites[channel] for channel in means["channel"]]
    info = mne.create_info(names, 1.0, "eeg", verbose="error")
    info.set_montage(_montage(), verbose="error")
    image, _ = mne.viz.plot_topomap(
        means["mean"].to_numpy(),
        info,
        axes=axes,
        show=False,
        contours=0,
        sensors=False,
        res=128,
        extrapolate="head",
        mask=np.ones(len(names), bool),
        mask_params={**_ELECTRODES, "markersize": 4 if len(names) <= 32 else 2},
        **look,
    )
    return image


def _with_unit(column: str) -> str:
    suffix = next((each for each in _UNITS if column.endswith(each)), "")
    words = plain(column.removesuffix(suffix).replace("_", " "), 30)
    words = re.sub(r"\b(psd|rms|sd|so)\b", lambda found: found[0].upper(), words)
    words = words[:1].upper() + words[1:]
    return f"{words} ({_UNITS[suffix]})" if suffix else words
