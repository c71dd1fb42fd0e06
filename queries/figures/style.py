"""How figures look, on screen and as files: colours, lettering, layout and formats.

Nothing here touches pyplot or outlasts a figure's making.
"""

from collections.abc import Callable, Iterable
from functools import cache, wraps
from io import BytesIO
from pathlib import Path
from textwrap import fill
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from sleeplake.core.errors import QueryError
from sleeplake.core.text import printable

P = ParamSpec("P")
Look = dict[str, Any]
"""Keywords for matplotlib."""

INK, MUTED, FAINT, BLANK = "#1f2430", "#667085", "#d0d5dd", "#eef0f3"
# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, PURPLE = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
ORANGE, SKY = "#e69f00", "#56b4e9"
_SERIES = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK, MUTED)
MOST_SERIES = len(_SERIES)
STAGE_COLOURS = {"W": ORANGE, "R": VERMILION, "N1": SKY, "N2": BLUE, "N3": "#14264f"}

POWER_MAP, AMOUNT_MAP, DIFFERENCE_MAP = "magma", "viridis", "RdBu_r"
# Cyclic, on lightness and blue against orange alone, and nowhere as pale as the paper.
PHASE_MAP = LinearSegmentedColormap.from_list(
    "phase", ["#c4c8cc", "#2b83c9", "#24123a", "#e2711d", "#c4c8cc"]
)

DECIBELS = "dB re 1 µV²/Hz"
_TICK_SIZE = 9
_WIDER_FONTS = ("Noto Sans CJK JP", "PingFang SC", "Hiragino Sans", "Microsoft YaHei", "Yu Gothic")

_FORMATS = ("png", "svg", "pdf")
# TrueType, because journals refuse Type 3 fonts; a fixed salt, so that a figure's bytes repeat.
_FILE_SETTINGS = {"pdf.fonttype": 42, "svg.hashsalt": "sleeplake", "savefig.bbox": "standard"}


@cache
def _settings() -> dict[Any, Any]:
    installed = {font.name for font in fontManager.ttflist}
    return {
        "font.family": ["DejaVu Sans", *(name for name in _WIDER_FONTS if name in installed)],
        "font.size": 9.5,
        "text.usetex": False,
        "text.parse_math": True,
        "text.color": INK,
        "figure.facecolor": "white",
        "figure.autolayout": False,
        "figure.constrained_layout.use": False,
        "axes.facecolor": "white",
        "axes.edgecolor": MUTED,
        "axes.labelcolor": INK,
        "axes.labelsize": 9.5,
        "axes.titlesize": 10,
        "axes.titlelocation": "left",
        # A fixed place spares the search for one, which is a third of the time to draw.
        "axes.titley": 1.0,
        "axes.linewidth": 0.7,
        "axes.grid": False,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.useoffset": False,
        "legend.frameon": False,
        "legend.fontsize": 9,
        "legend.handlelength": 1.5,
        "legend.columnspacing": 1.3,
        "lines.linewidth": 1.4,
    }


def styled(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    @wraps(draw)
    def with_style(*arguments: P.args, **keywords: P.kwargs) -> Figure:
        with mpl.rc_context(_settings()):
            return draw(*arguments, **keywords)

    return with_style


def series_colour(index: int) -> str:
    return _SERIES[index % MOST_SERIES]


def round_ticks(most: int) -> MaxNLocator:
    return MaxNLocator(most, steps=[1, 2, 5, 10])


def phase_ticks(axis: Axis) -> None:
    axis.set_ticks(np.pi * np.linspace(-1, 1, 5), ["−π", "−π/2", "0", "π/2", "π"])


def plain(text: object, most: int = 70) -> str:
    """A user's text as matplotlib must be given it, shortened in the middle: ids differ at ends."""
    shown = printable(str(text))
    if len(shown) > most:
        shown = f"{shown[: most // 2]}…{shown[len(shown) - (most - 1) // 2 :]}"
    return shown.replace("$", r"\$")


def say_instead(axes: Axes, message: str, width: int = 110) -> None:
    """Why a panel is empty."""
    text = fill(printable(message), width).replace("$", r"\$")
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=MUTED)
    axes.set_yticks([])


class _Shown(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show other figures only once pyplot has been used."""
        self.savefig(png := BytesIO(), format="png")
        return png.getvalue()


class Canvas:
    """Panels placed in inches from the top left, which costs far less than an automatic layout."""

    TOP = 0.95

    def __init__(self, width: float, title: str, subtitle: str) -> None:
        self.figure, self.width = _Shown(), width
        self._places: dict[Axes, tuple[float, float, float, float]] = {}
        self.write(0.25, 0.2, title, size=13, weight="bold")
        self.write(0.25, 0.46, subtitle, color=MUTED)

    def write(self, left: float, top: float, text: str, **look: Any) -> None:
        self.figure.text(0, 1, text, va="top", transform=self._moved(left, top), **look)

    def legend(self, left: float, top: float, entries: dict[str, Any]) -> None:
        """In one row."""
        self.figure.legend(
            entries.values(),
            entries.keys(),
            ncols=max(len(entries), 1),
            loc="upper left",
            bbox_to_anchor=(0, 1),
            bbox_transform=self._moved(left, top),
            borderaxespad=0,
            borderpad=0,
        )

    def panel(self, left: float, top: float, width: float, height: float, **kind: Any) -> Axes:
        axes = self.figure.add_axes((0, 0, 1, 1), **kind)
        axes.tick_params(labelsize=_TICK_SIZE, color=MUTED, labelcolor=INK, length=3, width=0.7)
        self._places[axes] = (left, top, width, height)
        return axes

    def colour_bar(self, beside: Axes, shown: ScalarMappable, label: str) -> Colorbar:
        left, top, width, height = self._places[beside]
        axes = self.panel(left + width + 0.1, top, 0.12, height)
        bar = self.figure.colorbar(shown, cax=axes, label=label, ticks=round_ticks(6))
        bar.ax.spines["outline"].set_visible(False)
        return bar

    def finish(self, margin: float = 0.6) -> Figure:
        tall = max(top + height for _, top, _, height in self._places.values()) + margin
        self.figure.set_size_inches(self.width, tall)
        for axes, (left, top, width, height) in self._places.items():
            axes.set_position(
                (left / self.width, 1 - (top + height) / tall, width / self.width, height / tall)
            )
        return self.figure

    def _moved(self, left: float, top: float) -> Any:
        return self.figure.transFigure + ScaledTranslation(left, -top, self.figure.dpi_scale_trans)


def format_of(path: Path) -> str:
    if (name := path.suffix.lower().removeprefix(".")) not in _FORMATS:
        raise QueryError(
            f"{path}: the name does not say which format. End it in .png, .svg or .pdf."
        )
    return name


def save_figures(figures: Iterable[Figure], path: Path, format: str, dpi: int) -> None:
    """Only a PDF holds more than one."""
    with mpl.rc_context(_FILE_SETTINGS):  # type: ignore[arg-type]
        if format == "pdf":
            from matplotlib.backends.backend_pdf import PdfPages

            with PdfPages(path, metadata={"CreationDate": None}) as pages:
                for figure in figures:
                    pages.savefig(figure, dpi=dpi)
        else:
            (figure,) = figures
            metadata = {"Date": None} if format == "svg" else None
            figure.savefig(path, format=format, dpi=dpi, metadata=metadata)
