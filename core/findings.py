"""Something that a user should know about a night, kept in the `findings` table."""

from dataclasses import dataclass
from typing import Literal

Severity = Literal["info", "warning", "error"]


@dataclass(frozen=True)
class Finding:
    """`code` is a short, stable snake_case name to filter on; `message` is for people."""

    code: str
    message: str
    severity: Severity = "warning"
    channel: str | None = None
