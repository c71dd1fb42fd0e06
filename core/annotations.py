"""Scored events other than stages."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Annotation:
    """`onset_s` counts from the recording's first sample. No `channel` means none in particular."""

    label: str
    onset_s: float
    duration_s: float = 0.0
    channel: str | None = None
    category: str | None = None
