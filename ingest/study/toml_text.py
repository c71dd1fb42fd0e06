"""TOML as people type it: mend what has only one meaning, and know the line of each key."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterator

Keys = tuple[str | int, ...]

_STRINGS = (
    r'"""(?:\\.|[^\\])*?"{3,5}',
    r"'''.*?'{3,5}",
    # A Windows folder that ends in a backslash, which is not meant to escape the closing quote.
    r'"[^"\n]*\\"(?=[ \t]*(?:#[^"\n]*)?$)',
    r'"(?:\\[^\n]|[^"\\\n])*"',
    r"'[^'\n]*'",
)
_QUOTED = "|".join(_STRINGS)
_OPAQUE = re.compile(rf"{_QUOTED}|#[^\n]*", re.DOTALL | re.MULTILINE)
_TOKEN = re.compile(
    rf"(?P<string>{_QUOTED})|#[^\n]*"
    r'|[“„](?P<curly>[^“”"\n]*)[”“"]'
    r"|(?P<space>[\u00a0\u202f\u2009])|(?P<minus>\u2212)"
    r"|(?P<boolean>(?<![\w.-])(?:True|TRUE|False|FALSE)(?=[ \t]*(?:[,}#]|$)))",
    re.DOTALL | re.MULTILINE,
)
_MEANT_ESCAPE = re.compile(r'\\(?:[\\"]|u[0-9A-Fa-f]{4}|U000[0-9A-Fa-f]{5})')
# 1,000 is left alone: it could be one or a thousand.
_DECIMAL_COMMA = re.compile(r"[^=]+=\s*[-+]?(?:0|\d+(?!,\d{3}\b))(,)\d+\s*")


def mended(text: str) -> str:
    """The text with Windows paths and a word processor's marks made valid. Lines stay in place."""
    return _TOKEN.sub(_mend_token, text)


def _mend_token(token: re.Match[str]) -> str:
    match token.lastgroup:
        case "string":
            return _keep_backslashes(token[0])
        case "curly":
            return _keep_backslashes(f'"{token["curly"]}"')
        case "space":
            return " "
        case "minus":
            return "-"
        case "boolean":
            return token[0].lower()
    return token[0]


def _keep_backslashes(string: str) -> str:
    """No study value holds a tab or a line break, so "edf\\new" can only be a Windows path."""
    if string.startswith(("'", '"""')) or "\\" not in _MEANT_ESCAPE.sub("", string[1:-1]):
        return string
    return string.replace("\\", "\\\\")


def with_decimal_points(text: str) -> tuple[str, list[int]]:
    """The text with `key = 13,3` as `key = 13.3`, and the numbers of the lines changed."""
    lines, changed = text.split("\n"), []
    for number, line, masked in _statements(text):
        if comma := _DECIMAL_COMMA.fullmatch(masked):
            lines[number - 1] = f"{line[: comma.start(1)]}.{line[comma.end(1) :]}"
            changed.append(number)
    return "\n".join(lines), changed


def key_lines(text: str) -> dict[Keys, int]:
    """The line on which each table and key of a valid document first appears, by lower-case key."""
    lines: dict[Keys, int] = {}
    repeats: Counter[Keys] = Counter()
    table: Keys = ()
    for number, line, masked in _statements(text):
        if masked.lstrip().startswith("["):
            header = _keys_of(line)
            repeats[header] += masked.lstrip().startswith("[[")
            keys = table = _indexed(header, repeats)
        else:
            keys = (*table, *_keys_of(f"{line[: masked.find('=')]}= 0"))
        for length in range(1, len(keys) + 1):
            lines.setdefault(keys[:length], number)
    return lines


def _statements(text: str) -> Iterator[tuple[int, str, str]]:
    """Each line that starts a table or key: its number, itself, and itself less its texts."""
    masked_text = _OPAQUE.sub(_mask, text)
    depth = 0
    pairs = zip(text.split("\n"), masked_text.split("\n"), strict=True)
    for number, (line, masked) in enumerate(pairs, 1):
        if depth == 0 and ("=" in masked or masked.lstrip().startswith("[")):
            yield number, line, masked
        depth += sum(map(masked.count, "[{")) - sum(map(masked.count, "]}"))


def _mask(token: re.Match[str]) -> str:
    return re.sub(r"[^\n]", " " if token[0].startswith("#") else "x", token[0])


def _keys_of(statement: str) -> Keys:
    try:
        node = tomllib.loads(statement)
    except tomllib.TOMLDecodeError:
        return ()
    keys = []
    while isinstance(node, dict) and node:
        key, node = next(iter(node.items()))
        keys.append(key.lower())
    return tuple(keys)


def _indexed(header: Keys, repeats: Counter[Keys]) -> Keys:
    """A header's keys, with the position of the latest entry after each array of tables."""
    keys: list[str | int] = []
    for length, key in enumerate(header, 1):
        keys.append(key)
        if count := repeats[header[:length]]:
            keys.append(count - 1)
    return tuple(keys)
