"""What file names say about which night they belong to."""

import re
from collections.abc import Iterator

from sleeplake.ingest.study.files import stem
from sleeplake.ingest.study.folders import fold

_SIGNAL_WORD = r"(?:psg|eeg|raw|signals?|recording|export)"
_AROUND_NAME = re.compile(rf"^{_SIGNAL_WORD}[\W_]+|(?:[\W_]+{_SIGNAL_WORD})+$", re.IGNORECASE)
_SLEEP_EDF = re.compile(r"(S[CT]\d{4}[A-Z])\w-(?:PSG|Hypnogram)", re.IGNORECASE)
SCORING_WORD = re.compile(r"hyp|stag|stad|scor|profil|annot|event|sleep|schlaf", re.IGNORECASE)
_YEAR = r"(?:19|20)\d\d"
_PERSON = r"(?:s|p|id|sub|subj|subject|pat|patient|participant|vp|pp)[-_ ]?\d+"
_SUBJECT_FOLDER = re.compile(rf"{_PERSON}|(?!{_YEAR})\d{{2,}}", re.IGNORECASE)
_VISIT = re.compile(
    r"(?:night|nacht|nuit|visit|session|ses)[-_ ]?\d+|baseline|follow[-_ ]?up|pre|post",
    re.IGNORECASE,
)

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


def subject_folder(path: str) -> str:
    """A folder on the path with a name such as s01 or sub-12, or else nothing."""
    folder = next(filter(_SUBJECT_FOLDER.fullmatch, folders_of(path)), "")
    # In 01/s07.edf or 2020/05/a.edf the folder is a visit or a month.
    names_another = is_person(stem(path)) and folder not in stem(path)
    is_dated = folder.isdecimal() and any(re.fullmatch(_YEAR, name) for name in folders_of(path))
    return "" if names_another or is_dated else folder


def is_person(name: str) -> bool:
    return bool(re.match(_PERSON, name, re.IGNORECASE))


def is_visit(folder: str) -> bool:
    return bool(_VISIT.fullmatch(folder))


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
