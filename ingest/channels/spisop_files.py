"""SpiSOP's linear-derivation (montage) and re-reference files."""

import re
from dataclasses import dataclass
from pathlib import Path

from sleeplake.core.errors import InputError
from sleeplake.ingest.channels.recipes import Weighted
from sleeplake.ingest.text import read_table

_NEW = "new_channels"
_REMARKS = re.compile(r"(comment|note|remark|description)s?")
_REFERENCES = "referencechannels"
_TARGETS = "tobereferencedchannels"


@dataclass(frozen=True)
class Rereference:
    """Subtract the mean of `references` from `targets`. Both are patterns."""

    references: tuple[str, ...]
    targets: tuple[str, ...]
    implicit: str | None = None
    """A name for the electrode that the file was recorded against, whose signal is zero."""


def read_montage(path: Path) -> dict[str, Weighted]:
    table = read_table(path, required=[_NEW])
    recorded = [
        (column, title)
        for column, title in zip(table.columns, table.titles, strict=True)
        if column != _NEW and not _REMARKS.fullmatch(column)
    ]
    montage: dict[str, Weighted] = {}
    for row in table.rows:
        place, name = f"{path}, line {row.line}", row.text(_NEW)
        if not name or name in montage:
            raise InputError(f"{place}: each row needs a label of its own under {_NEW}.")
        weights = [(title, row.number(column)) for column, title in recorded if row.text(column)]
        terms = tuple((label, weight) for label, weight in weights if weight)
        if not terms or any(weight is None for _, weight in weights):
            raise InputError(
                f'{place}: the weights of "{name}" must be numbers, not all of them 0.'
            )
        montage[name] = Weighted(terms)
    if not montage:
        raise InputError(f"{path} defines no channel. Add a row with a label and its weights.")
    return montage


def read_rereference(path: Path) -> tuple[Rereference, ...]:
    table = read_table(path, required=[_REFERENCES, _TARGETS])
    steps = []
    for row in table.rows:
        references, targets = _labels(row.text(_REFERENCES)), _labels(row.text(_TARGETS))
        if not references or not targets:
            raise InputError(
                f"{path}, line {row.line}: list channels under both referenceChannels and "
                "toBeReferencedChannels, with spaces between them."
            )
        implicit = next((row.text(c) for c in table.columns if "implicit" in c), None)
        steps.append(Rereference(references, targets, implicit))
    if not steps:
        raise InputError(f"{path} has no rows. Add one with the references and their channels.")
    return tuple(steps)


def _labels(cell: str | None) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\s,;]+", cell or ""))
