"""Fill the templates. Every value is escaped, and a page may load nothing from elsewhere."""

import base64
import hashlib
import math
import statistics
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import jinja2

from sleeplake.core.text import counted, printable

_FOLDER = Path(__file__).parent


def shown(value: object, decimals: int | None = None) -> str:
    """A value as text that a person can read."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.10g}" if decimals is None else f"{value:.{decimals}f}"
    return "\n".join(map(printable, str(value).split("\n")))


def decimals_for(values: Iterable[object], name: str = "") -> int:
    """One number for a whole column, so that its points line up. Typical cells get three digits."""
    sizes = [abs(each) for each in values if isinstance(each, float) and 0 < abs(each) < math.inf]
    digits = 2 - math.floor(math.log10(statistics.median(sizes))) if sizes else 0
    return min(max(digits, 2 if name.endswith("_hz") else 1), 6)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_FOLDER),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    script = (_FOLDER / "table.js").read_text(encoding="utf-8")
    environment.filters |= {"shown": shown, "counted": counted}
    environment.globals |= {
        "style": (_FOLDER / "site.css").read_text(encoding="utf-8"),
        "script": script,
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    return environment


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)
