"""The text of a new study file."""

import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sleeplake.ingest.init.layout import Draft
from sleeplake.ingest.study.entries import some

_WIDTH = 98
_HEAD = """\
# A sleeplake study. Paths start from this file's folder.
# Check it with `sleeplake ingest study.toml --dry-run`, then run it without --dry-run.
"""
_USUAL_COMMENTS = {
    "id": "The file names repeat, so each recording's id is built from more than that.",
    "bids": "Every EEG recording in this BIDS folder, with its events file and participants.tsv.",
    "nsrr": "Every EDF of this NSRR data set, with its XML scoring.",
}
_ANALYSES = """\
# An analysis is a named set of parameters. Those not given have their published defaults.
[analyses.fast]
detector = "spisop_spindles"
center_hz = 13.3
stages = ["N2", "N3"]

[analyses.so]
detector = "spisop_slow_oscillations"
stages = ["N2", "N3"]

[analyses.power]
detector = "spectra"
stages = ["N2", "N3"]

# More to try. Only what is new or changed is computed on the next run.
# [analyses.peaks]
# detector = "frequency_peaks"
#
# [analyses.slow]
# detector = "spisop_spindles"
# sweep = { center_hz = [10, 11] }
#
# [analyses.martin]
# detector = "martin_spindles"
#
# [analyses.tf]
# detector = "tf_peaks"
"""


def study_text(
    drafts: Sequence[Draft],
    channels: Mapping[str, Any] | None,
    channel_comment: str,
    subjects: str | None,
    remarks: Sequence[str],
) -> str:
    head = [_HEAD, *(_comment(f"Note: {remark}") for remark in remarks)]
    top = [
        _comment("The folder that the results go to."),
        _line("store", "lake"),
        _comment("A table of covariates, such as age and group, with a column `subject`."),
        _line("subjects", subjects) if subjects else '# subjects = "subjects.csv"\n',
    ]
    named = [_comment(channel_comment)]
    if channels:
        named += ["[channels]\n", *(_line(name, value) for name, value in channels.items())]
    else:
        named += ['# [channels]\n# C3 = ["C3-M2", "EEG C3-A2"]\n']
    sections = [head, top, *map(_entry, drafts), named, [_ANALYSES]]
    return "\n".join("".join(section) for section in sections)


def _entry(draft: Draft) -> Iterator[str]:
    yield _comment(f"Found: {some([night.id for night in draft.nights])}.")
    yield "[[recordings]]\n"
    for key, value in draft.keys.items():
        if comment := draft.comments.get(key) or _USUAL_COMMENTS.get(key):
            yield _comment(comment)
        yield _line(key, value)
    if "signal" in draft.keys and all(night.id == night.subject for night in draft.nights):
        yield _comment(
            "Each night counts as a subject of its own. If some share one, put {subject} in the "
            "pattern, or use a manifest."
        )
    if "signal" in draft.keys and "scoring" not in draft.keys:
        yield _comment("Without `scoring`, the stages are taken from the signal file itself.")
        yield '# scoring = "{id}.txt"\n'


def _comment(text: str) -> str:
    """File names and labels may hold anything, and none of it may leave the comment."""
    lines = ["".join(c if c.isprintable() else "?" for c in line) for line in text.split("\n")]
    wrap = textwrap.TextWrapper(_WIDTH, break_long_words=False, break_on_hyphens=False).wrap
    return "".join(f"# {part}\n" for line in lines for part in wrap(line))


def _line(key: str, value: Any) -> str:
    line = f"{_key(key)} = {_value(value)}\n"
    if len(line) > _WIDTH and isinstance(value, list):
        items = "".join(f"    {_value(item)},\n" for item in value)
        return f"{_key(key)} = [\n{items}]\n"
    return line


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(k)} = {_value(v)}' for k, v in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    escaped = value.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda c: f"\\u{ord(c[0]):04x}", escaped) + '"'
