"""Keep the patient's name and birth date out of annotations, where some exporters repeat them."""

import re
from collections.abc import Callable
from datetime import date


def redactor(name: str, born: date | None) -> Callable[[str], str]:
    """A function that puts X in place of the full name and the birth date.

    One word alone is left: anonymised files have names such as "Sleep" or "Test".
    """
    patterns = []
    words = re.findall(r"[^\W\d_]{2,}", name)
    if len(words) > 1:
        word = f"(?:{'|'.join(words)})"
        patterns.append(rf"{word}(?:[\W_]+{word})+")
    if born:
        day, month, year = f"0?{born.day}", f"(?:0?{born.month}|{born:%b})", str(born.year)
        orders = ((day, month, year), (month, day, year), (year, month, day))
        patterns += [r"[-./ ]".join(order) for order in orders]
    if not patterns:
        return str
    private = re.compile(rf"(?<![^\W_])(?:{'|'.join(patterns)})(?![^\W_])", re.IGNORECASE)
    return lambda text: private.sub("X", text)
