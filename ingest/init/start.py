"""Write a first study file for a folder."""

import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from os.path import lexists
from pathlib import Path
from typing import Any

from sleeplake.core.errors import StudyError
from sleeplake.ingest.init.choices import (
    choose_channels,
    choose_subject_table,
    mark_scoring_choices,
    mark_unit_choice,
)
from sleeplake.ingest.init.entries import ProposedEntry, propose_entries
from sleeplake.ingest.init.inventory import take_inventory
from sleeplake.ingest.study.document import UNDECIDED
from sleeplake.ingest.study.entries import some_quoted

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
[analyses.quality]
detector = "quality"  # finds muscle, pops, sweat and other artifacts

[analyses.fast]
detector = "spisop_spindles"
center_hz = 13.3
stages = ["N2", "N3"]
exclude = ["quality"]  # leave out the time of those artifacts

[analyses.so]
detector = "spisop_slow_oscillations"
stages = ["N2", "N3"]
exclude = ["quality"]

[analyses.power]
detector = "spectra"
stages = ["N2", "N3"]
exclude = ["quality"]

# More to try. Only what is new or changed is computed on the next run.
# [analyses.peaks]
# detector = "frequency_peaks"
# exclude = ["quality"]
#
# [analyses.slow]
# detector = "spisop_spindles"
# sweep = { center_hz = [10, 11] }
# exclude = ["quality"]
#
# [analyses.martin]
# detector = "martin_spindles"
# exclude = ["quality"]
#
# [analyses.tf]
# detector = "tf_peaks"
# exclude = ["quality"]
"""


@dataclass(frozen=True)
class NewStudy:
    path: Path
    remarks: tuple[str, ...]
    """What to tell the user, one item to a line."""
    undecided: tuple[str, ...]
    """The keys that the user must fill in before `ingest` will run."""


def start_study(folder: str | PathLike[str]) -> NewStudy:
    """Write `study.toml` into a folder of recordings. Nothing is overwritten."""
    path = _free_path(Path(folder))
    inventory = take_inventory(path.parent.absolute())
    remarks: list[str] = []
    proposal = propose_entries(inventory, remarks)
    for entry in proposal.entries:
        mark_scoring_choices(entry, remarks)
        mark_unit_choice(entry, proposal.recordings)
    channels, about_channels = choose_channels(proposal, remarks)
    subjects = choose_subject_table(inventory, proposal, remarks)
    remarks = [remark.replace(f"{inventory.root}/", "") for remark in remarks]
    text = _study_text(proposal.entries, channels, about_channels, subjects, remarks)
    _write_new({**proposal.files, path.name: text}, path.parent)
    tables = [*(entry.keys for entry in proposal.entries), channels or {}]
    undecided = tuple(dict.fromkeys(key for table in tables for key in _undecided(table)))
    count = sum(len(entry.nights) for entry in proposal.entries)
    remarks.insert(0, f"Found {count:,} recording{'' if count == 1 else 's'}.")
    if undecided:
        remarks.append(
            f'The files do not say everything: replace "{UNDECIDED}" for '
            f"{' and '.join(undecided)} in {path}. The comment above it lists the choices."
        )
    return NewStudy(path, tuple(remarks), undecided)


def _free_path(folder: Path) -> Path:
    if not folder.is_dir():
        raise StudyError(f"{folder} is not a folder. Name the folder that holds the recordings.")
    if lexists(path := folder / "study.toml"):
        raise StudyError(
            f"{path} exists already and is left as it is. Give it to `sleeplake ingest`, "
            "or rename it to start afresh."
        )
    return path


def _undecided(table: Mapping[str, Any]) -> list[str]:
    return [
        key
        for key, value in table.items()
        if value in (UNDECIDED, [UNDECIDED])
        or (isinstance(value, dict) and UNDECIDED in value.values())
    ]


def _write_new(files: Mapping[str, str], folder: Path) -> None:
    """All of the files or none."""
    written: list[Path] = []
    try:
        for name, text in files.items():
            with (folder / name).open("x", encoding="utf-8") as file:
                written.append(folder / name)
                file.write(text)
    except OSError as error:
        for path in written:
            path.unlink()
        raise StudyError(
            f"The study file cannot be written in {folder}: {error.strerror}. If the folder is "
            "read-only, put a link to it in a folder of your own, and name that one."
        ) from None


# The text of the study file


def _study_text(
    entries: Sequence[ProposedEntry],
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
    sections = [head, top, *map(_entry_lines, entries), named, [_ANALYSES]]
    return "\n".join("".join(section) for section in sections)


def _entry_lines(entry: ProposedEntry) -> Iterator[str]:
    yield _comment(f"Found: {some_quoted([night.id for night in entry.nights])}.")
    yield "[[recordings]]\n"
    for key, value in entry.keys.items():
        if comment := entry.comments.get(key) or _USUAL_COMMENTS.get(key):
            yield _comment(comment)
        yield _line(key, value)
    if "signal" in entry.keys and all(night.id == night.subject for night in entry.nights):
        yield _comment(
            "Each night counts as a subject of its own. If some share one, put {subject} in the "
            "pattern, or use a manifest."
        )
    if "signal" in entry.keys and "scoring" not in entry.keys:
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
