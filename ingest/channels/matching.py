"""Find channels among those of one file, and combine them as a study defines its channels."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property
from typing import NamedTuple, Protocol

from sleeplake.core.errors import suggest
from sleeplake.core.findings import Severity
from sleeplake.ingest.channels import labels

Weights = Mapping[int, float]
"""A weighted sum of the file's channels, by their index."""

# Montage files give their weights to two or three decimals.
_ROUNDING = 0.011


class UnresolvedError(Exception):
    """Why a channel cannot be made from this file. It becomes a finding."""

    def __init__(self, code: str, reason: str, severity: Severity = "warning") -> None:
        super().__init__(reason)
        self.code, self.severity = code, severity

    @property
    def is_absence(self) -> bool:
        return self.code == "channel_missing"


@dataclass(frozen=True, eq=False)
class Candidate:
    """A channel of the file, or one that a montage made from them, or failed to make."""

    label: str
    kind: str
    made: Weights | UnresolvedError = field(default_factory=dict)
    is_potential: bool = True
    is_auxiliary: bool = False
    """`[auxiliary]` names it, so no kind or wildcard takes it."""

    @property
    def weights(self) -> Weights:
        if isinstance(self.made, UnresolvedError):
            raise self.made
        return self.made


@dataclass(frozen=True)
class BadElectrodes:
    """What no channel of the study may contain in one night."""

    channels: Mapping[int, str] = field(default_factory=dict)
    """The file's channels by their index, each as a message names it."""
    references: Mapping[str, Weights] = field(default_factory=dict)
    """Electrodes that channels were recorded against, with their share in each."""
    sums: Sequence[Weights] = ()
    """Derived channels that are bad as a whole."""

    @property
    def involved(self) -> set[int]:
        """The file's channels that contain any of them."""
        return set(self.channels).union(*self.references.values())

    def within(self, weights: Weights) -> list[str]:
        """Those that this sum contains. M2 is not in the difference of C3-M2 and C4-M2."""
        return [self.channels[at] for at in weights if at in self.channels] + [
            f'"{label}"'
            for label, shares in self.references.items()
            if abs(sum(by * shares.get(at, 0) for at, by in weights.items())) > _ROUNDING
        ]

    def spoils(self, member: Candidate) -> bool:
        """Whether a mean does without it. A bad reference may yet cancel, so it does not count."""
        if isinstance(made := member.made, UnresolvedError):
            return False
        is_bad = member.label in self.references or made in self.sums
        return is_bad or not self.channels.keys().isdisjoint(made)


@dataclass(frozen=True)
class Candidates:
    """The channels that one table of the study can choose from."""

    members: Sequence[Candidate]
    is_dense_net: bool
    section: str = "[channels]"
    """The table, for messages."""
    bad: BadElectrodes = field(default_factory=BadElectrodes)

    def matching(self, label: str) -> list[Candidate]:
        """The channels that match most closely. `C3#2` is the second of those that match `C3`."""
        numbered = re.fullmatch(r"(.*)#([1-9]\d{0,3})", label)
        if numbered and label not in self._by_closeness[str]:
            return self.matching(numbered[1].strip())[int(numbered[2]) - 1 :][:1]
        for key, groups in self._by_closeness.items():
            if found := groups.get(key(label)):
                return found
        return []

    def find(self, aliases: Sequence[str], *, any_reference: bool = False) -> Candidate:
        """The one channel that these labels mean."""
        found = [member for alias in aliases for member in self.matching(alias)]
        if not found and any_reference:
            found = self._referenced_forms(aliases)
        if not found:
            wanted = " or ".join(f'"{alias}"' for alias in aliases)
            nearest = suggest(aliases[0], (one.label for one in self.members if one.is_potential))
            raise UnresolvedError("channel_missing", f"the file has no {wanted}. {nearest}")
        if len(found := list(dict.fromkeys(found))) > 1:
            raise self._ambiguity([member.label for member in found])
        return found[0]

    def meant_by(self, label: str) -> list[Candidate]:
        """All that a label could mean. If the file has none, a stand-in that is no member."""
        return (
            self.matching(label) or self._referenced_forms([label]) or [Candidate(label, "other")]
        )

    def at_electrode(self, label: str) -> list[Candidate]:
        """Those that match, and for a bare electrode also those that have it against another."""
        found = [*self.matching(label), *self._referenced_forms([label])]
        found += [
            one
            for one in self.members
            if labels.stated_reference(one.label)
            and labels.sites(one.label)[:1] == labels.sites(label)
        ]
        return list(dict.fromkeys(found))

    def select(
        self, patterns: Sequence[str], *, strict: bool = False, with_auxiliary: bool = False
    ) -> list[Candidate]:
        """Channels by label, wildcard, kind or `all`, less those with a `-` in front.

        With `strict`, a plain label must match exactly one channel.
        """
        dropped = {one for text in patterns if text[0] == "-" for one in self._group(text[1:])}
        chosen: list[Candidate] = []
        for text in [text for text in patterns if text[0] != "-"] or ["EEG"]:
            if is_label(text):
                chosen += [self.find([text])] if strict else self.matching(text)
            else:
                chosen += [
                    one for one in self._group(text) if with_auxiliary or not one.is_auxiliary
                ]
        return [member for member in dict.fromkeys(chosen) if member not in dropped]

    def require_one_reference(self, members: Sequence[Candidate]) -> None:
        """Subtracting a new reference removes the old one only if all channels share it."""
        examples = {labels.stated_reference(member.label): member.label for member in members}
        if len(examples) > 1:
            first, second, *_ = examples.values()
            reason = (
                f'"{first}" and "{second}" have different references, so one would be left in. '
                f"List channels that share one, or give weights under {self.section}."
            )
            raise UnresolvedError("mixed_references", reason)

    def _group(self, pattern: str) -> list[Candidate]:
        if is_label(pattern):
            return self.matching(pattern)
        if pattern.upper() in labels.KINDS:
            return [member for member in self.members if member.kind == pattern.upper()]
        wildcard = "*" if pattern.casefold() == "all" else pattern.casefold().replace("[", "[[]")
        return [
            member
            for member in self.members
            if member.is_potential
            and any(
                fnmatchcase(text, wildcard)
                for text in (member.label.casefold(), "-".join(labels.spelling(member.label)))
            )
        ]

    def _referenced_forms(self, electrodes: Sequence[str]) -> list[Candidate]:
        return [
            member
            for member in self.members
            if any(labels.is_referenced_form(member.label, one) for one in electrodes)
        ]

    def _ambiguity(self, names: Sequence[str]) -> UnresolvedError:
        remedy = "give one exact label, or rank them with { first_of = [...] }"
        if len(set(names)) == 1:
            remedy = f'choose one as "{names[0]}#1" or "{names[0]}#2"'
        listed = " or ".join(f'"{name}"' for name in names[:6])
        reason = f"it could be {listed}. Under {self.section}, {remedy}."
        return UnresolvedError("channel_ambiguous", reason)

    @cached_property
    def _by_closeness(self) -> dict[Callable[[str], Hashable], dict[Hashable, list[Candidate]]]:
        """The members under each way of comparing labels, the strictest way first."""
        keys: list[Callable[[str], Hashable]] = [str, labels.words, labels.spelling]
        if not self.is_dense_net:
            keys.append(labels.sites)
        grouped: dict[Callable[[str], Hashable], dict[Hashable, list[Candidate]]] = {}
        for key in keys:
            grouped[key] = defaultdict(list)
            for member in self.members:
                grouped[key][key(member.label)].append(member)
        return grouped


def is_label(pattern: str) -> bool:
    return pattern.upper() not in (*labels.KINDS, "ALL") and not {"*", "?"} & set(pattern)


class Definition(Protocol):
    """How a study defines one channel. The classes below are the ways in which it can."""

    def weights(self, candidates: Candidates, *, alone: bool = True) -> Weights:
        """Raises UnresolvedError. `alone` is false for a part of a sum."""

    def mentions(self, candidates: Candidates) -> list["Mention"]:
        """Every channel that it names, even where `weights` fails or takes another."""


class Mention(NamedTuple):
    channel: Candidate
    is_reference: bool = False


@dataclass(frozen=True)
class Labels:
    aliases: tuple[str, ...]

    def weights(self, candidates: Candidates, *, alone: bool = True) -> Weights:
        # In a sum, taking C3-M2 for C3 would subtract a reference twice.
        return candidates.find(self.aliases, any_reference=alone).weights

    def mentions(self, candidates: Candidates) -> list[Mention]:
        return [Mention(one) for alias in self.aliases for one in candidates.meant_by(alias)]


@dataclass(frozen=True)
class Weighted:
    terms: tuple[tuple[str, float], ...]

    def weights(self, candidates: Candidates, *, alone: bool = True) -> Weights:
        terms = [(candidates.find([name]), by) for name, by in self.terms]
        return weighted_sum((one.weights, by) for one, by in _without_bad(terms, candidates.bad))

    def mentions(self, candidates: Candidates) -> list[Mention]:
        has_active = any(weight > 0 for _, weight in self.terms)
        return [
            Mention(one, is_reference=has_active and weight < 0)
            for label, weight in self.terms
            for one in candidates.meant_by(label)
        ]


@dataclass(frozen=True)
class Mean:
    patterns: tuple[str, ...]

    def weights(self, candidates: Candidates, *, alone: bool = True) -> Weights:
        members = self.members(candidates)
        return weighted_sum((member.weights, 1 / len(members)) for member in members)

    def mentions(self, candidates: Candidates) -> list[Mention]:
        taken = [text for text in self.patterns if text[0] != "-"]
        named = [one for text in taken if is_label(text) for one in candidates.meant_by(text)]
        # The mean of all EEG singles out no channel.
        if taken and not any(text.upper() in ("EEG", "ALL") for text in taken):
            named += candidates.select(self.patterns)
        return [Mention(one) for one in named]

    def members(self, candidates: Candidates) -> list[Candidate]:
        """Without the bad ones. If all are bad they stay, and whatever uses them is refused."""
        if members := candidates.select(self.patterns, strict=True):
            return [one for one in members if not candidates.bad.spoils(one)] or members
        reason = f"no channel matches {', '.join(self.patterns)}. Name them by label."
        raise UnresolvedError("channel_missing", reason)


@dataclass(frozen=True)
class Referenced:
    active: Definition
    reference: Mean

    def weights(self, candidates: Candidates, *, alone: bool = True) -> Weights:
        active = self.active.weights(candidates, alone=False)
        candidates.require_one_reference(self.reference.members(candidates))
        return weighted_sum([(active, 1.0), (self.reference.weights(candidates), -1.0)])

    def mentions(self, candidates: Candidates) -> list[Mention]:
        by_label = Mean(tuple(filter(is_label, self.reference.patterns))).mentions(candidates)
        references = [Mention(one.channel, is_reference=True) for one in by_label]
        return self.active.mentions(candidates) + references


@dataclass(frozen=True)
class FirstOf:
    choices: tuple[Definition, ...]

    def weights(self, candidates: Candidates, *, alone: bool = True) -> Weights:
        absences, spoilt = [], []
        for choice in self.choices:
            try:
                weights = choice.weights(candidates, alone=False)
            except UnresolvedError as error:
                if not error.is_absence:
                    raise
                absences.append(error)
                continue
            if not candidates.bad.within(weights):
                return weights
            spoilt.append(weights)
        if spoilt:
            return spoilt[0]
        reason = f"none of its {len(absences)} choices is there. For the first, {absences[0]}"
        raise UnresolvedError("channel_missing", reason)

    def mentions(self, candidates: Candidates) -> list[Mention]:
        return [one for choice in self.choices for one in choice.mentions(candidates)]


def _without_bad(
    terms: Sequence[tuple[Candidate, float]], bad: BadElectrodes
) -> Sequence[tuple[Candidate, float]]:
    """Equal weights of one sign are a mean written out, and so do without a bad channel."""
    good = [(one, by) for one, by in terms if not bad.spoils(one)]
    if len(good) == len(terms):
        return terms
    factors = {}
    for sign in {by > 0 for _, by in terms}:
        every, kept = ([by for _, by in some if (by > 0) == sign] for some in (terms, good))
        is_mean = math.isclose(min(every), max(every), rel_tol=0.05)
        if not kept or (len(kept) < len(every) and not is_mean):
            return terms
        factors[sign] = sum(every) / sum(kept)
    active = [by for _, by in terms if by > 0]
    share = 1 / len(terms)
    # Against an average of n that includes it, a channel's own weight is 1 - 1/n.
    has_itself = len(active) == 1 and abs(active[0] - (1 - share)) < min(_ROUNDING, share / 2)
    if has_itself and abs(sum(by for _, by in terms)) < 0.1:
        return [(one, (by > 0) - 1 / len(good)) for one, by in good]
    return [(one, by * factors[by > 0]) for one, by in good]


def weighted_sum(parts: Iterable[tuple[Weights, float]]) -> Weights:
    total: dict[int, float] = defaultdict(float)
    for weights, factor in parts:
        for index, weight in weights.items():
            total[index] += weight * factor
    # What cancels must be gone, or its unusable time would carry over.
    largest = max(map(abs, total.values()), default=0.0)
    return {index: weight for index, weight in total.items() if abs(weight) > 1e-12 * largest}
