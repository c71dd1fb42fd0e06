"""What a channel's label says: its electrode, its reference and the kind of signal."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from sleeplake.ingest.signals import ChannelHeader
from sleeplake.ingest.signals.units import is_other_quantity

KINDS = ("EEG", "EOG", "EMG", "ECG")

_SCALP = r"(?:fp|af|fc|ft|cp|tp|po|aff|ffc|fft|fcc|ftt|ccp|ttp|cpp|tpp|ppo|poo|[fctpoi])"
_ELECTRODE = re.compile(rf"{_SCALP}(?:z|10|[1-9])h?")
_SITE = rf"{_ELECTRODE.pattern}|[ame][12]"
_TWO_SITES = re.compile(f"({_SITE})({_SITE})")
_EARS = {"a1", "a2", "m1", "m2"}
_LINKED = {"a12", "m12", "le", "cle", "ler", "lm", "linked", "mastoid", "mastoids", "ears", "2"}
_NEUTRAL_REFERENCES = {*_EARS, *_LINKED, "avg", "av", "ave", "average", "car"}
_PREFIXES = {"eeg", "eog", "emg", "ecg", "ekg", "pol", "psg"}
_SYNONYMS = {"a1": "m1", "a2": "m2", "t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8", "ekg": "ecg"}
_KIND_WORDS = {
    "other": re.compile(
        r"imp|imp[eé]d.*|quality|off|sat|spo2|sao2|mark.*|event.*|status|trig.*|stim?|resp.*|temp.*"
        r"|flow|pres(sure)?"
    ),
    "EOG": re.compile(r".{0,2}eog.*|[lr]oc"),
    "EMG": re.compile(r".?emg.*|chin.?|(sub)?ment(al|alis|on)?|legs?\d?|tib.*"),
    "ECG": re.compile(r"e[ck]g.*"),
}
_FURTHER_KIND_WORDS = {
    "other": re.compile(r".*flow|nasal|cannula|thor.*|chest|abd.*|snor.*|pleth.*|pulse|position"),
    "EOG": re.compile(r"eyes?|[lr]oc[am][12]"),
    "EMG": re.compile(r"[lr](leg|chin)\d?|leg[lr]|masseter"),
}
# Short words that also name parts of the brain, or conditions: temporal, presubiculum, "stim off".
_DOUBTFUL_WORDS = re.compile(r"temp(?!erature).*|pres|sat|imp|off|stim?")
_CONTACT = re.compile(r"(?!.*e[omckx]g|chin|leg)(\D+)\d+")
_FEWEST_CONTACTS = 4
_NET_LABEL = re.compile(r"[a-h]\d{1,3}")
_SMALLEST_NET = 24


@lru_cache(maxsize=16_384)
def words(label: str) -> tuple[str, ...]:
    """Lower-case words, with `C3A2` split in two. A final sign is kept: `EMG+` is not `EMG-`."""
    found = re.findall(r"[^\W_]+|[-+]$", unicodedata.normalize("NFKC", label).casefold().strip())
    split: list[str] = []
    for word in found:
        rest = word.removeprefix("eeg")
        if pair := _TWO_SITES.fullmatch(rest):
            split += pair.groups()
        else:
            split.append(rest if _ELECTRODE.fullmatch(rest) else word)
    return tuple(split)


@lru_cache(maxsize=16_384)
def spelling(label: str) -> tuple[str, ...]:
    """Equal for labels that differ only in case, punctuation, a prefix such as EEG, or `-Ref`."""
    found = words(label)
    if len(found) > 1 and found[-1] == "ref":
        found = found[:-1]
    if len(found) > 1 and found[0] in _PREFIXES and re.fullmatch(_SITE, found[1]):
        return found[1:]
    if len(found) > 1 and found[0] in ("eeg", "pol", "psg") and found[1][0].isalpha():
        return found[1:]
    if len(found) == 2 and found[0] in _PREFIXES and found[1].isdecimal():
        return (found[0] + found[1],)
    return found or (label,)


@lru_cache(maxsize=16_384)
def sites(label: str) -> tuple[str, ...]:
    """As `spelling`, and also equal for the two names of one site: A2 and M2, T3 and T7."""
    return tuple(_SYNONYMS.get(word, word) for word in spelling(label))


def is_referenced_form(label: str, electrode: str) -> bool:
    """Whether `label` is the bare `electrode` against an ear, a mastoid or an average."""
    first, *reference = sites(label)
    return (first,) == sites(electrode) and bool(reference) and {*reference} <= _NEUTRAL_REFERENCES


def stated_reference(label: str) -> tuple[str, ...]:
    """What follows the electrode, if it is a reference: nothing for `C3` and for `C3-Ref`."""
    first, *rest = sites(label)
    is_reference = (word in _NEUTRAL_REFERENCES or re.fullmatch(_SITE, word) for word in rest)
    return tuple(rest) if re.fullmatch(_SITE, first) and any(is_reference) else ()


def is_ear(label: str) -> bool:
    return spelling(label)[0] in _EARS


def is_on_head(label: str, *, in_dense_net: bool) -> bool:
    """Whether it names an electrode of the scalp, an ear or a mastoid."""
    first = spelling(label)[0]
    is_numbered = in_dense_net and _NET_LABEL.fullmatch(first)
    return bool(is_numbered or _ELECTRODE.fullmatch(first)) or first in _EARS


def is_dense_net(labels: Sequence[str]) -> bool:
    """Whether electrodes are numbered (E1 to E256, A1 to H32), so that names mean no sites."""
    numbered = [label.casefold() for label in labels if _NET_LABEL.fullmatch(label.casefold())]
    return sum(not _ELECTRODE.fullmatch(label) for label in numbered) >= _SMALLEST_NET


def kind_of(header: ChannelHeader, *, in_dense_net: bool = False) -> str:
    """One of `KINDS`, or "other". The label counts for more than the type that a file declares."""
    if is_other_quantity(header.unit):
        return "other"
    found, first = words(header.label), spelling(header.label)[0]
    for kind, pattern in _KIND_WORDS.items():
        if any(map(pattern.fullmatch, found)):
            return kind
    if header.kind == "other":
        return "other"
    if any(word.startswith("eeg") for word in found):
        return "EEG"
    if in_dense_net and _NET_LABEL.fullmatch(first):
        return "EEG"
    if first in ("e1", "e2"):
        return "EOG"
    if first in _EARS:
        return "other"
    return header.kind or ("EEG" if _ELECTRODE.fullmatch(first) else "other")


def stated_kind(header: ChannelHeader, *, is_numbered: bool) -> str | None:
    """The kind to record for a channel that a study has chosen. None if the header does not tell.

    It knows more words than `kind_of`, in which a new word would change what studies analyse.
    `is_numbered` says that E1 and E2 are the first electrodes of a cap.
    """
    if is_other_quantity(header.unit):
        return "other"
    found, first = words(header.label), spelling(header.label)[0]
    telling = [word for word in found if not word.startswith("tempor")]  # No temperature.
    for kind, pattern in (*_KIND_WORDS.items(), *_FURTHER_KIND_WORDS.items()):
        if any(map(pattern.fullmatch, telling)):
            return kind
    if first in ("e1", "e2") and not is_numbered:
        return "EOG"
    return header.kind or ("EEG" if _ELECTRODE.fullmatch(first) else None)


def names_other_signal(label: str) -> bool:
    """Whether its words leave no doubt that it is no EEG. A file's type "other" may be ECoG."""
    telling = [word for word in words(label) if not _DOUBTFUL_WORDS.fullmatch(word)]
    patterns = (*_KIND_WORDS.values(), *_FURTHER_KIND_WORDS.values())
    return any(pattern.fullmatch(word) for pattern in patterns for word in telling)


def is_contact(label: str, labels: Sequence[str]) -> bool:
    """Whether it is one of an implanted electrode's numbered contacts, such as LOC 1 to LOC 8."""

    def shaft(text: str) -> str | None:
        numbered = _CONTACT.match("".join(spelling(text)))
        return numbered[1] if numbered else None

    own = shaft(label)
    return own is not None and sum(shaft(other) == own for other in labels) >= _FEWEST_CONTACTS
