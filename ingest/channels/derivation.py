"""How one of the study's channels is computed from the channels of one file."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from sleeplake.core.errors import InputError
from sleeplake.core.findings import Finding


class ChannelRejectedError(InputError):
    """One channel cannot be used. The recording's others may still be."""

    def __init__(self, finding: Finding) -> None:
        super().__init__(finding)
        self.finding = finding

    def __str__(self) -> str:
        return self.finding.message


@dataclass(frozen=True)
class Term:
    """One of the file's channels, the unit it is taken to have, and its weight in the sum."""

    index: int
    label: str
    weight: float
    unit: str
    unit_uv: float
    rate_hz: float


@dataclass(frozen=True)
class Derivation:
    name: str
    terms: tuple[Term, ...]
    inverted: bool = False

    @property
    def source(self) -> str:
        """The file's label, or a sum such as `C4 - 0.5*M1 - 0.5*M2`."""
        parts = [
            ("- " if term.weight < 0 else "+ ")
            + ("" if abs(term.weight) == 1 else f"{abs(term.weight):g}*")
            + term.label
            for term in self.terms
        ]
        return " ".join(parts).removeprefix("+ ")

    @property
    def rate_hz(self) -> float:
        """The highest rate among its sources."""
        return max(term.rate_hz for term in self.terms)

    @property
    def unit(self) -> str:
        return ", ".join(dict.fromkeys(term.unit for term in self.terms))

    def to_json(self) -> dict[str, Any]:
        """All that decides the samples, apart from the file."""
        return {**asdict(self), "terms": [asdict(term) for term in self.terms]}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Derivation":
        return cls(data["name"], tuple(Term(**term) for term in data["terms"]), data["inverted"])
