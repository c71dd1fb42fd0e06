"""The keys of `[[recordings]]` that say how to take a file's channels."""

import re
from typing import Any

from pydantic import BaseModel, ConfigDict, field_validator

from sleeplake.ingest.signals.units import parse_unit

_YES = ("true", "yes", "y", "1", "all", "wahr", "vrai")
_NO = ("false", "no", "n", "0", "none", "", "falsch", "faux")


class ChannelOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    unit: str | tuple[tuple[str, str], ...] | None = None
    """The unit that the samples really have, in place of the header's: "uV", "mV", "V", "nV" or a
    multiple such as "0.1 uV". One for all channels, or a table by channel: `{ C3 = "mV" }`, which
    in a manifest is `C3=mV; C4=mV`."""
    invert: bool | tuple[str, ...] = False
    """Flip the sign of every channel (`true`) or of those listed. In a manifest: `C3; C4`."""

    @field_validator("unit", mode="before")
    @classmethod
    def _known_units(cls, value: Any) -> str | tuple[tuple[str, str], ...] | None:
        if value is None:
            return None
        if isinstance(value, str):
            if "=" not in value:
                return _usual_spelling(value)
            value = [item.partition("=")[::2] for item in _items(value)]
        try:
            by_channel = dict(value)
        except (TypeError, ValueError):
            raise ValueError('give a unit such as "uV", or a table such as { C3 = "mV" }') from None
        return tuple((str(key).strip(), _usual_spelling(unit)) for key, unit in by_channel.items())

    @field_validator("invert", mode="before")
    @classmethod
    def _flag_or_channels(cls, value: Any) -> bool | tuple[str, ...]:
        if isinstance(value, str | int):
            word = str(value).strip().casefold()
            if word in _YES + _NO:
                return word in _YES
            if not re.fullmatch(r"[-+\d.,]+", word):
                return tuple(_items(str(value)))
        if isinstance(value, list | tuple) and all(isinstance(name, str) for name in value):
            return tuple(value)
        raise ValueError('give true, false or a list of channels such as ["C3", "C4"]')


def _items(cell: str) -> list[str]:
    return [item.strip() for item in re.split(r"[;|]|,(?!\d)", cell) if item.strip()]


def _usual_spelling(unit: object) -> str:
    if not isinstance(unit, str) or not (parsed := parse_unit(unit)):
        raise ValueError(f'"{unit}" is not a unit of potential. Use "uV", "mV", "V" or "nV"')
    return parsed[0]
