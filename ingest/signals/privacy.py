"""Keep the patient's name and birth date out of annotations, where some exporters repeat them."""

import re
from collections.abc import Callable
from datetime import date

_BEFORE_A_NAME = r"(?:patient|pat|(?:sur|last|first)?name|nom|mrs?|ms|herr|frau)"


def redactor(name: str, born: date | None) -> Callable[[str], str]:
    """A function that puts X in place of the full name and the birth date.

    One word alone goes only where it is given as a name: anonymised files have names such as
    "Sleep" or "Test".
    """
    patterns = []
    words = re.findall(r"[^\W\d_]{2,}", name)
    word = f"(?:{'|'.join(words)})"
    if words:
        patterns.append(rf"(?P<lead>{_BEFORE_A_NAME}[\W_]+){word}(?:[\W_]+{word})*")
    if len(words) > 1:
        patterns.append(rf"{word}(?:[\W_]+{word})+")
    if born:
        day, month, year = (
            f"0?{born.day}",
            f"(?:0?{born.month}|{born:%b})",
            f"(?:{born.year}|{born:%y})",
        )
        orders = ((day, month, year), (month, day, year), (year, month, day))
        patterns += [r"[-./ ]".join(order) for order in orders]
        patterns += [f"{born:%Y%m%d}", f"{born:%d%m%Y}", f"{born:%m%d%Y}"]
    if not patterns:
        return str
    private = re.compile(rf"(?<![^\W_])(?:{'|'.join(patterns)})(?![^\W_])", re.IGNORECASE)
    return lambda text: private.sub(r"\g<lead>X" if words else "X", text)
