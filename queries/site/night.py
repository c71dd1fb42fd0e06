"""A night's page. Its figures are inside it, so the one file can be sent on."""

import base64
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from typing import Any

from matplotlib.figure import Figure

from sleeplake.core.errors import SleeplakeError, StoreError
from sleeplake.queries.figures.choosing import analyses_of
from sleeplake.queries.figures.coupling import draw_coupling
from sleeplake.queries.figures.dynamo import draw_dynamo
from sleeplake.queries.figures.groups import Groups
from sleeplake.queries.figures.night import draw_night
from sleeplake.queries.figures.nights import Night
from sleeplake.queries.figures.samples import Reader
from sleeplake.queries.figures.scalp import draw_scalp, sites_of
from sleeplake.queries.figures.spectra import draw_spectra
from sleeplake.queries.site.markup import render
from sleeplake.queries.site.tables import night_parameters, night_tables

_DPI = 110
_WEBP = {"quality": 85, "method": 2}
_FEWEST_FOR_MAPS = 12
_MOST_MAPS = 6
_SEVERITIES = {"error": 0, "warning": 1, "info": 2}
_SUBJECTS = """
SELECT recording_id, person FROM recordings JOIN subjects AS person USING (subject)
WHERE list_contains($ids, recording_id)
"""


@dataclass(frozen=True)
class Picture:
    title: str
    webp: str = ""
    """In Base64."""
    size: tuple[int, int] = (0, 0)
    why_not: str = ""


def night_page(night: Night, reader: Reader, channels: Sequence[str]) -> str:
    if night.table("recordings").is_empty():
        return bare_page(night, "Nothing of this recording is stored.")
    tables = night_tables(night)
    return render(
        "night.html",
        title=night.id,
        notice="",
        findings=_findings(night),
        facts=_facts(night),
        pictures=[_picture(*figure) for figure in _figures(night, reader, channels)],
        tables=tables,
        analyses=night_parameters(night),
    )


def bare_page(night: Night, notice: str) -> str:
    empty: dict[str, Any] = {"facts": {}, "pictures": [], "tables": [], "analyses": []}
    return render("night.html", title=night.id, notice=notice, findings=_findings(night), **empty)


def _findings(night: Night) -> list[dict[str, Any]]:
    return sorted(night.table("findings").to_dicts(), key=lambda row: _SEVERITIES[row["severity"]])


def _facts(night: Night) -> dict[str, object]:
    recording = night.recording
    facts = {
        "subject": recording["subject"],
        "cohort": recording["cohort"],
        **next(iter(night.sql(_SUBJECTS)["person"]), {}),
        "start": recording["start_time"] and f"{recording['start_time']:%Y-%m-%d %H:%M}",
        "length": f"{recording['duration_s'] / 3600:.2f} h",
        "signal": recording["signal_format"],
        "scoring": recording["scoring_format"],
    }
    return {name: value for name, value in facts.items() if value is not None}


def _figures(
    night: Night, reader: Reader, channels: Sequence[str]
) -> Iterator[tuple[str, Callable[[], Figure]]]:
    def own(*tables: str) -> list[str]:
        return [
            name for name in analyses_of(night.lake, tables) if name in night.results["analysis"]
        ]

    shown: list[Any] = [name for name in channels if name in night.channels]
    alone = Groups.of_night(night)
    for channel in shown or [None]:
        on = f", {channel}" if len(shown) > 1 else ""
        yield f"The night{on}", partial(draw_night, night, reader, channel)
        if own("tf_peaks"):
            yield f"Transient oscillations{on}", partial(draw_dynamo, night, reader, channel)
        if own("spindles") and own("slow_oscillations"):
            yield f"Coupling{on}", partial(draw_coupling, night.batch, alone, channel)
    if own("spectra", "frequency_peaks"):
        yield "Spectra", partial(draw_spectra, night, shown)
    events = own("spindles", "slow_oscillations")[:_MOST_MAPS]
    # Counting first spares most studies the import of MNE.
    is_dense = len(night.channels) >= _FEWEST_FOR_MAPS
    if events and is_dense and len(sites_of(night.channels)) >= _FEWEST_FOR_MAPS:
        yield "Scalp", partial(draw_scalp, night.batch, alone, "event_summary", analyses=events)


def _picture(title: str, draw: Callable[[], Figure]) -> Picture:
    try:
        figure = draw()
    except StoreError:
        raise
    except SleeplakeError as error:
        return Picture(title, why_not=str(error))
    with warnings.catch_warnings():
        # The page's own heading has the name, in the browser's fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(image := BytesIO(), format="webp", dpi=_DPI, pil_kwargs=dict(_WEBP))
    width, height = (figure.get_size_inches() * _DPI).astype(int)
    return Picture(title, base64.b64encode(image.getvalue()).decode(), (width, height))
