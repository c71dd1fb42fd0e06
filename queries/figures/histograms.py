"""The SO-power and SO-phase histograms, as panels."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.image import AxesImage

from sleeplake.core.arrays import Floats
from sleeplake.queries.figures import style
from sleeplake.queries.figures.choosing import report_parameters
from sleeplake.queries.lake import Lake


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


def power_unit(normalisation: str) -> str:
    units = {"percent": "% of the night's range", "proportion": "share", "none": "dB re 1 µV²"}
    percentile = normalisation.removeprefix("p").removesuffix("shift")
    return units.get(normalisation, f"dB above percentile {percentile}")


def phase_ticks(axis: Axis) -> None:
    axis.set_ticks(np.pi * np.linspace(-1, 1, 5), ["−π", "−π/2", "0", "π/2", "π"])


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


def draw_histogram(
    axes: Axes, rows: pl.DataFrame, kind: Histogram, value: str, normalisation: str, **look: Any
) -> AxesImage | None:
    is_phase = kind is PHASE
    unit = "rad; 0 is the crest" if is_phase else power_unit(normalisation)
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
        phase_ticks(axes.xaxis)
        axes.set_xlim(-np.pi, np.pi)
    else:
        filled = across[np.isfinite(grid).any(axis=0)]
        axes.xaxis.set_major_locator(style.round_ticks(7))
        axes.set_xlim(filled[0] - half_x, filled[-1] + half_x)
    return image
