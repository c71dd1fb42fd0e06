"""JSON: a list of stages, as in the Dreem Open Datasets, or a list of records with times."""

import re
from itertools import zip_longest
from typing import Any

from sleeplake.core.errors import InputError
from sleeplake.ingest.scoring.draft import (
    MAX_ENTRIES,
    Draft,
    DraftEntry,
    ReaderHints,
    StageColumnError,
)
from sleeplake.ingest.scoring.formats.columns import column_for, stage_columns
from sleeplake.ingest.scoring.formats.legends import parse_json
from sleeplake.ingest.scoring.formats.rows import draft_from_table
from sleeplake.ingest.scoring.vocabulary import could_be_stage, fold
from sleeplake.ingest.text import TextTable
from sleeplake.ingest.text.grid import Line, TextFile
from sleeplake.ingest.text.table import to_number

_EPOCH_KEYS = {"epoch s", "epoch length", "epoch length s", "epoch duration", "epoch sec"}
_MAX_KEYS = 100


def is_json(file: TextFile) -> bool:
    if not re.match(r"""\s*(?:\[\s*(?:[-\d"{]|null|NaN)|\{\s*")""", file.text):
        return False
    for items in _lists(parse_json(file.text, file.path)).values():
        if isinstance(items[0], dict):
            keys = list(items[0])
            if stage_columns(keys) or (column_for("onset", keys) and column_for("event", keys)):
                return True
        elif 2 * sum(could_be_stage(_text(item)) for item in items[:100]) >= len(items[:100]):
            return True
    return False


def read_json(file: TextFile, hints: ReaderHints) -> Draft:
    content = parse_json(file.text, file.path)
    lists = _lists(content, hints.stage_column)
    if len(lists) > 1:
        raise StageColumnError(
            f"{file.path} has several lists of stages: {', '.join(lists)}. "
            "Choose one with stage_column.",
            tuple(lists),
        )
    items = next(iter(lists.values()), [])
    if len(items) > MAX_ENTRIES:
        raise InputError(f"{file.path} lists more than {MAX_ENTRIES:,} items, which is the limit.")
    if items and all(isinstance(item, dict) for item in items):
        return draft_from_table(_table(file, items), hints.stage_column)
    if any(isinstance(item, dict | list) for item in items):
        raise InputError(f"{file.path} nests lists or objects among its stages. Give a flat list.")
    entries = [DraftEntry(_text(item), index, is_stage=True) for index, item in enumerate(items)]
    members = content.items() if isinstance(content, dict) else ()
    stated = [to_number(_text(value)) for key, value in members if fold(key) in _EPOCH_KEYS]
    return Draft(entries, counted=True, epoch_s=stated[0] if stated else None)


def _lists(content: Any, chosen: str | None = None) -> dict[str, list[Any]]:
    """The lists that could be the stages: the whole content, or members of an object."""
    if not isinstance(content, dict):
        return {"": content} if isinstance(content, list) and content else {}
    lists = {key: value for key, value in content.items() if isinstance(value, list) and value}
    names = [key for key in lists if chosen and fold(key) == fold(chosen)] or stage_columns(
        list(lists)
    )
    # Lists of times beside the stages are the other columns of a table.
    if len(names) == 1 and column_for("onset", list(lists)):
        columns = {key: items for key, items in lists.items() if key in names or _is_time(key)}
        rows = zip_longest(*columns.values())
        return {names[0]: [dict(zip(columns, row, strict=True)) for row in rows]}
    return {key: lists[key] for key in names}


def _is_time(key: str) -> bool:
    return any(column_for(role, [key]) for role in ("onset", "duration", "end"))


def _table(file: TextFile, records: list[dict[str, Any]]) -> TextTable:
    keys = list(dict.fromkeys(key.lower() for record in records for key in record))
    if len(keys) > _MAX_KEYS:
        raise InputError(f"{file.path} has more than {_MAX_KEYS} fields, which is the limit.")
    lowered = ({key.lower(): value for key, value in record.items()} for record in records)
    lines = (
        Line(number, [_text(record.get(key)) for key in keys])
        for number, record in enumerate(lowered, 1)
    )
    return TextTable.from_lines(file.path, keys, lines)


def _text(value: object) -> str:
    return "" if value is None or isinstance(value, dict | list) else str(value).strip()
