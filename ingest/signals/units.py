"""Units of potential, however they are spelled."""

import math
import re
import unicodedata

# The micro sign as UTF-8 read as Latin-1 or Mac Roman, and as Shift-JIS, DOS, GBK, EUC-KR or
# Greek read as Latin-1.
_GARBLED_MICRO = re.compile("Âµ|Î¼|¬µ|[\x83ƒ]Ê|æ|¦Ì|¥ì|ì(?=[Vv])")
# In Russian, as UTF-8 and as Windows-1251 read as Latin-1.
_CYRILLIC = {"мкв": "uv", "мв": "mv", "ìêâ": "uv", "ìâ": "mv"}
_PREFIXES = {
    **dict.fromkeys(("n", "nano"), ("nV", 1e-3)),
    **dict.fromkeys(("u", "μ", "mu", "mc", "mk", "micro", "mikro"), ("µV", 1.0)),
    **dict.fromkeys(("m", "milli", "mili"), ("mV", 1e3)),
    "": ("V", 1e6),
}
_POTENTIAL = re.compile(
    r"(?P<factor>(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)?\*?(?P<prefix>\D*?)-?v(?:ol(?:ts?)?)?\.?"
)
_OTHER_QUANTITY = re.compile(
    r"%|[kmμu]?(ohms?|ω)|bpm|(cm|mm)(h2o|hg)|m?bar|[hk]?pa|db|hz|°c?|degc?|bool(ean)?|[μum]?s|.+/.+"
)


def parse_unit(text: str) -> tuple[str, float] | None:
    """The unit's usual spelling and its size in µV, or None if it is no known unit of potential."""
    match = _POTENTIAL.fullmatch(_folded(text))
    if not match or match["prefix"] not in _PREFIXES:
        return None
    name, size_uv = _PREFIXES[match["prefix"]]
    factor = float((match["factor"] or "1").replace(",", "."))
    if not 0 < factor < math.inf:
        return None
    return (name if factor == 1 else f"{factor:.12g} {name}"), factor * size_uv


def is_other_quantity(text: str) -> bool:
    """Whether this is a known unit of something else than potential."""
    return bool(_OTHER_QUANTITY.fullmatch(_folded(text)))


def _folded(text: str) -> str:
    plain = unicodedata.normalize("NFKC", _GARBLED_MICRO.sub("u", text)).casefold()
    plain = re.sub(r"[\s\0\[\]()]", "", plain)
    return _CYRILLIC.get(plain, plain)
