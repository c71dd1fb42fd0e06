"""Figures as files."""

from collections.abc import Iterable
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure

from sleeplake.core.errors import QueryError

_FORMATS = ("png", "svg", "pdf")
# TrueType, because journals refuse Type 3 fonts; a fixed salt, so that a figure's bytes repeat.
_SETTINGS = {"pdf.fonttype": 42, "svg.hashsalt": "sleeplake", "savefig.bbox": "standard"}


def format_of(path: Path) -> str:
    if (name := path.suffix.lower().removeprefix(".")) not in _FORMATS:
        raise QueryError(
            f"{path}: the name does not say which format. End it in .png, .svg or .pdf."
        )
    return name


def save_figures(figures: Iterable[Figure], path: Path, format: str, dpi: int) -> None:
    """Only a PDF holds more than one."""
    with mpl.rc_context(_SETTINGS):  # type: ignore[arg-type]
        if format == "pdf":
            from matplotlib.backends.backend_pdf import PdfPages

            with PdfPages(path, metadata={"CreationDate": None}) as pages:
                for figure in figures:
                    pages.savefig(figure, dpi=dpi)
        else:
            (figure,) = figures
            metadata = {"Date": None} if format == "svg" else None
            figure.savefig(path, format=format, dpi=dpi, metadata=metadata)
