"""SQL as text: quoting, and finding words and placeholders outside strings and comments."""

import re
from collections.abc import Callable, Mapping

_PROSE = r"""--[^\n]*|/\*.*?\*/|'(?:[^']|'')*'"""
_QUOTED = r'"(?:[^"]|"")*"'
_PLACEHOLDERS = re.compile(rf"{_PROSE}|{_QUOTED}|\$(\w+)", re.DOTALL)
_WORDS = re.compile(rf"{_PROSE}|\$\w+|(\w+)", re.DOTALL)
_NAMES = re.compile(rf'{_PROSE}|\$\w+|(main\.(?:"\w+"|\w+)|\w+)', re.DOTALL)
_CALLS = re.compile(rf'{_PROSE}|(\w+)"?\s*\(', re.DOTALL)


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    """For definitions of views and macros, which cannot take bound values."""
    return "'" + text.replace("'", "''") + "'"


def words(sql: str) -> set[str]:
    """Every name in the statement, in lower case."""
    return {word.lower() for word in _WORDS.findall(sql) if word}


def calls(sql: str) -> set[str]:
    """The names that are followed by a bracket, in lower case."""
    return {word.lower() for word in _CALLS.findall(sql) if word}


def placeholders(sql: str) -> set[str]:
    return {name for name in _PLACEHOLDERS.findall(sql) if name}


def fill_placeholders(sql: str, fill: Callable[[str], str]) -> str:
    return _PLACEHOLDERS.sub(lambda match: fill(match[1]) if match[1] else match[0], sql)


def replace_names(sql: str, new: Mapping[str, str]) -> str:
    """`main.table` counts as one name, with or without quotes around the table."""
    if not any(name.removeprefix("main.") in sql.lower() for name in new):
        return sql
    return _NAMES.sub(lambda m: new.get((m[1] or "").replace('"', "").lower(), m[0]), sql)


def without_final_semicolon(sql: str) -> str:
    return re.sub(r";(\s*(?:--[^\n]*\s*)*)\Z", r"\1", sql).strip()
