"""What file names say about which night they belong to."""

import re
from collections.abc import Iterator

from sleeplake.ingest.study.files import stem
from sleeplake.ingest.study.folders import fold

_SIGNAL_WORD = r"(?:psg|eeg|raw|signals?|recording|export)"
_AROUND_NAME = re.compile(rf"^{_SIGNAL_WORD}[\W_]+|(?:[\W_]+{_SIGNAL_WORD})+$", re.IGNORECASE)
_SLEEP_EDF = re.compile(r"(S[CT]\d{4}[A-Z])\w-(?:PSG|Hypnogram)", re.IGNORECASE)
SCORING_WORD = re.compile(r"hyp|stag|stad|scor|profil|annot|event|sleep|schlaf", re.IGNORECASE)

Words = tuple[str, ...]


def words(text: str) -> Words:
    """Runs of letters and of digits, so that s1 is no part of s10."""
    return tuple(re.findall(r"\d+|[^\W\d_]+", fold(text)))


def runs(text: str) -> Iterator[Words]:
    """Every unbroken run of a name's words."""
    found = words(text)
    return (found[i:j] for i in range(len(found)) for j in range(i + 1, len(found) + 1))


def numbers(text: str) -> Words:
    return tuple(word.lstrip("0") for word in words(text) if word.isdecimal())


def folders_of(path: str) -> list[str]:
    return path.split("/")[:-1]


def sleep_edf_name(path: str) -> str | None:
    """SC4001E, for both SC4001E0-PSG.edf and SC4001EC-Hypnogram.edf."""
    match = _SLEEP_EDF.fullmatch(stem(path))
    return match and match[1]


def core_name(path: str) -> str:
    """The name without words such as PSG."""
    return sleep_edf_name(path) or _AROUND_NAME.sub("", stem(path)) or stem(path)


def kind_of_name(scoring: str, signal: str) -> Words:
    """What sets a scoring's path apart from its night's other files, alike for all nights."""
    own = set(words(signal))
    folder, _, name = scoring.rpartition("/")
    if sleep_edf_name(scoring):
        name = name.partition("-")[2]
    found = (*words(folder), *words(name))
    return tuple(word for word in found if word not in own and not word.isdecimal())
