"""Turn the paths of several nights into one pattern."""

import re
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import takewhile

from sleeplake.ingest.init import names
from sleeplake.ingest.study.folders import composed

# Stand-ins that no path holds, so that a placeholder is one character while paths are compared.
_ID, _SUBJECT = "\x01", "\x02"


def literal(path: str) -> str:
    return path.replace("{", "{{").replace("}", "}}")


def common_pattern(nights: Iterable[tuple[str, str, str | None]]) -> str | None:
    """A pattern for paths that come with their id and subject. None if one lacks its id."""
    marked = [_marked(*night) for night in nights]
    if not marked or not all(_ID in path for path in marked):
        return None
    steps = [path.split("/") for path in marked]
    if len(set(map(len, steps))) == 1:
        common = [_common_step(column) for column in zip(*steps, strict=True)]
    else:
        shared = _shared_start([path[:-1] for path in steps])
        common = [*shared, "**", _common_step([path[-1] for path in steps])]
    return literal("/".join(common)).replace(_ID, "{id}").replace(_SUBJECT, "{subject}")


def _marked(path: str, name: str, subject: str | None) -> str:
    path = composed(path)
    folder, dot, suffix = path.rpartition(".")
    if names.sleep_edf_name(path) == name and not folder.lower().endswith("-psg"):
        # The character after the night's name is the scorer's initial.
        folder = re.sub(rf"(?<={re.escape(name)})\w(?=-)", "*", folder)
    for text, mark in ((name, _ID), (subject, _SUBJECT)):
        if text:
            edge = r"(?<![^\W\d_])" if text[0].isalpha() else r"(?<!\d)"
            end = r"(?!\d)" if text[-1].isdecimal() else r"(?![^\W\d_])"
            # Once in each name: in 1/1_1.txt the last digit numbers the scorer.
            once = partial(re.compile(f"{edge}{re.escape(text)}{end}", re.I).sub, mark, count=1)
            folder = "/".join(map(once, folder.split("/")))
    return folder + dot + suffix


def _common_step(steps: Sequence[str]) -> str:
    """What the names share at both ends, with a wildcard for the rest."""
    if len({step.lower() for step in steps}) == 1:
        return max(steps)
    if not all(_ID in step or _SUBJECT in step or "." in step for step in steps):
        return "*"
    # Whole words only: tomorrow's file need not share the first digits of today's dates.
    start = re.sub(r"[^\W_]+$", "", "".join(_shared_start(steps)))
    backwards = _shared_start([step[len(start) :][::-1] for step in steps])
    end = re.sub(r"^[^\W_]+", "", "".join(reversed(backwards)))
    return f"{start}*{end}"


def _shared_start(sequences: Sequence[Sequence[str]]) -> list[str]:
    columns = zip(*sequences, strict=False)
    return [column[0] for column in takewhile(lambda column: len(set(column)) == 1, columns)]
