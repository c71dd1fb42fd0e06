"""The ways in which a study can define a channel. Each gives weights for the channels of a file."""

from dataclasses import dataclass
from typing import Protocol

from sleeplake.ingest.channels.matching import (
    Candidate,
    Candidates,
    UnresolvedError,
    Weights,
    require_one_reference,
    weighted_sum,
)


class Recipe(Protocol):
    def weights(self, candidates: Candidates, *, alone: bool = True) -> Weights:
        """Raises UnresolvedError. `alone` is false for a part of a sum."""


@dataclass(frozen=True)
class Labels:
    aliases: tuple[str, ...]

    def weights(self, candidates: Candidates, *, alone: bool = True) -> Weights:
        # In a sum, taking C3-M2 for C3 would subtract a reference twice.
        return candidates.find(self.aliases, any_reference=alone).weights


@dataclass(frozen=True)
class Weighted:
    terms: tuple[tuple[str, float], ...]

    def weights(self, candidates: Candidates, *, alone: bool = True) -> Weights:
        return weighted_sum((candidates.find([name]).weights, by) for name, by in self.terms)


@dataclass(frozen=True)
class Mean:
    patterns: tuple[str, ...]

    def weights(self, candidates: Candidates, *, alone: bool = True) -> Weights:
        members = self.members(candidates)
        return weighted_sum((member.weights, 1 / len(members)) for member in members)

    def members(self, candidates: Candidates) -> list[Candidate]:
        if members := candidates.select(self.patterns, strict=True):
            return members
        reason = f"no channel matches {', '.join(self.patterns)}. Name them by label."
        raise UnresolvedError("channel_missing", reason)


@dataclass(frozen=True)
class Referenced:
    active: Recipe
    reference: Mean

    def weights(self, candidates: Candidates, *, alone: bool = True) -> Weights:
        active = self.active.weights(candidates, alone=False)
        require_one_reference(self.reference.members(candidates))
        return weighted_sum([(active, 1.0), (self.reference.weights(candidates), -1.0)])


@dataclass(frozen=True)
class FirstOf:
    choices: tuple[Recipe, ...]

    def weights(self, candidates: Candidates, *, alone: bool = True) -> Weights:
        absences = []
        for choice in self.choices:
            try:
                return choice.weights(candidates, alone=False)
            except UnresolvedError as error:
                if not error.is_absence:
                    raise
                absences.append(error)
        reason = f"none of its {len(absences)} choices is there. For the first, {absences[0]}"
        raise UnresolvedError("channel_missing", reason)
