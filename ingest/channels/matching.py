"""Find channels among those of one file, by label or by pattern."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from sleeplake.core.errors import suggest
from sleeplake.ingest.channels import labels

Weights = Mapping[int, float]
"""A weighted sum of the file's channels, by their index."""


class UnresolvedError(Exception):
    """Why a channel cannot be made from this file. It becomes a finding."""

    def __init__(self, code: str, reason: str) -> None:
        super().__init__(reason)
        self.code = code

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

    @property
    def weights(self) -> Weights:
        if isinstance(self.made, UnresolvedError):
            raise self.made
        return self.made


class Candidates:
    def __init__(self, members: Iterable[Candidate], *, is_dense_net: bool = False) -> None:
        self.members = list(members)
        self.is_dense_net = is_dense_net
        keys: list[Callable[[str], Hashable]] = [str, labels.words, labels.spelling]
        if not is_dense_net:
            keys.append(labels.sites)
        self._tiers = [(key, self._grouped(key)) for key in keys]

    def matching(self, label: str) -> list[Candidate]:
        """The channels that match most closely. `C3#2` is the second of those that match `C3`."""
        if (numbered := re.fullmatch(r"(.*)#([1-9]\d{0,3})", label)) and not self._is_exact(label):
            return self.matching(numbered[1].strip())[int(numbered[2]) - 1 :][:1]
        for key, groups in self._tiers:
            if found := groups.get(key(label)):
                return found
        return []

    def find(self, aliases: Sequence[str], *, any_reference: bool = False) -> Candidate:
        """The one channel that these labels mean."""
        found = [member for alias in aliases for member in self.matching(alias)]
        if not found and any_reference:
            found = [
                member
                for member in self.members
                if any(labels.is_referenced_form(member.label, alias) for alias in aliases)
            ]
        if not found:
            wanted = " or ".join(f'"{alias}"' for alias in aliases)
            nearest = suggest(aliases[0], (one.label for one in self.members if one.is_potential))
            raise UnresolvedError("channel_missing", f"the file has no {wanted}. {nearest}")
        if len(found := list(dict.fromkeys(found))) > 1:
            raise ambiguity(found)
        return found[0]

    def select(self, patterns: Sequence[str], *, strict: bool = False) -> list[Candidate]:
        """Channels by label, wildcard, kind or `all`, less those with a `-` in front.

        With `strict`, a plain label must match exactly one channel.
        """
        dropped = {one for text in patterns if text[0] == "-" for one in self._group(text[1:])}
        chosen: list[Candidate] = []
        for text in [text for text in patterns if text[0] != "-"] or ["EEG"]:
            chosen += [self.find([text])] if strict and is_label(text) else self._group(text)
        return [member for member in dict.fromkeys(chosen) if member not in dropped]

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

    def _is_exact(self, label: str) -> bool:
        return label in self._tiers[0][1]

    def _grouped(self, key: Callable[[str], Hashable]) -> dict[Hashable, list[Candidate]]:
        groups = defaultdict(list)
        for member in self.members:
            groups[key(member.label)].append(member)
        return groups


def is_label(pattern: str) -> bool:
    return pattern.upper() not in (*labels.KINDS, "ALL") and not {"*", "?"} & set(pattern)


def ambiguity(found: Sequence[Candidate]) -> UnresolvedError:
    names = [member.label for member in found]
    remedy = "Under [channels], give one exact label, or rank them with { first_of = [...] }."
    if len(set(names)) == 1:
        remedy = f'Under [channels], choose one as "{names[0]}#1" or "{names[0]}#2".'
    listed = " or ".join(f'"{name}"' for name in names[:6])
    return UnresolvedError("channel_ambiguous", f"it could be {listed}. {remedy}")


def require_one_reference(members: Sequence[Candidate]) -> None:
    """Subtracting a new reference removes the old one only if all channels share it."""
    examples = {labels.stated_reference(member.label): member.label for member in members}
    if len(examples) > 1:
        first, second, *_ = examples.values()
        reason = (
            f'"{first}" and "{second}" have different references, so one would be left in. '
            "List channels that share one, or give weights under [channels]."
        )
        raise UnresolvedError("mixed_references", reason)


def weighted_sum(parts: Iterable[tuple[Weights, float]]) -> Weights:
    total: dict[int, float] = defaultdict(float)
    for weights, factor in parts:
        for index, weight in weights.items():
            total[index] += weight * factor
    # What cancels must be gone, or its unusable time would carry over.
    largest = max(map(abs, total.values()), default=0.0)
    return {index: weight for index, weight in total.items() if abs(weight) > 1e-12 * largest}
