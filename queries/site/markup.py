"""Fill the templates. Every value is escaped, and a page may load nothing from elsewhere."""

import base64
import hashlib
import math
from functools import cache
from pathlib import Path

import jinja2

from sleeplake.core.text import counted, printable

_FOLDER = Path(__file__).parent


def shown(value: object) -> str:
    """A cell's text. Numbers keep at least three digits."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        if abs(value) < 10:
            return f"{value:.0f}" if value.is_integer() else f"{value:#.3g}"
        return f"{value:.1f}" if abs(value) < 1000 else f"{value:.0f}"
    return "\n".join(map(printable, str(value).split("\n")))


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
