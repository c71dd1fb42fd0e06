"""Numbers with decimal points or commas, and with marks between the thousands."""

import math
import re
import unicodedata
from collections.abc import Iterable

MISSING = frozenset({"", "n/a", "na", "nan", "null", "none", "#n/a", ".", "-"})

_PLAIN = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:[{groups} '’][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, groups in ((".", ","), (",", "."))
}


def with_point(text: str, mark: str) -> str | None:
    """`text` as Python spells numbers, if it is a number whose decimal mark is `mark`."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    other = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(f"[{other} '’]", "", text)
    elif other in text:
        return None
    text = text.replace(",", ".")
    return text if _PLAIN.fullmatch(text) else None


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove to be in use: "1,5" does, "1,500" does not."""
    marks = set()
    for text in texts:
        if "." in text or "," in text:
            possible = [mark for mark in ".," if with_point(text, mark)]
            if len(possible) == 1:
                marks.add(possible[0])
    return marks


def to_number(text: str) -> float | None:
    """A lone finite number, in which a single comma is a decimal comma."""
    plain = with_point(text.strip(), "," if text.rfind(",") > text.rfind(".") else ".")
    return float(plain) if plain and math.isfinite(float(plain)) else None
