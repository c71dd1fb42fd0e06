"""Errors that a user can act on. Each message names the place, the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class SleeplakeError(Exception):
    """Base of every error that sleeplake raises on purpose."""


class StudyError(SleeplakeError):
    """The study file, or a table that it names, cannot be used."""


class InputError(SleeplakeError):
    """A signal, scoring or other input file cannot be read, or could be misread."""


class ParameterError(SleeplakeError, ValueError):
    """Parameters are invalid, or cannot work on these data."""


class DetectorError(SleeplakeError):
    """A detector cannot be loaded, or does not keep to what it declares."""


class IngestError(SleeplakeError):
    """Every recording failed, so nothing was stored."""


class StoreError(SleeplakeError):
    """The store cannot be opened or written."""


class StoreBusyError(StoreError):
    """Another process is writing to the store."""


class QueryError(SleeplakeError):
    """SQL or a report could not be run."""


def suggest(word: str, known: Iterable[str], *, most: int = 24) -> str:
    """A sentence that offers the known name nearest to `word`, or else lists them."""
    names = {name.casefold(): name for name in known}
    if close := get_close_matches(word.casefold(), names, n=1):
        return f'Did you mean "{names[close[0]]}"?'
    if not names:
        return "There are none."
    listed = list(names.values())
    return f"Choose from: {', '.join(listed[:most])}{', ...' if len(listed) > most else ''}."
