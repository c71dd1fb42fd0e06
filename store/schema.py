"""Tables and their columns, read from `tables/*.toml`: the one source of types and descriptions.

A file's `keys` says which standard columns come first. With `view = true` the table is not stored:
`sql/views/<name>.sql` derives it from stored ones. With `open = true` it may have further columns.
"""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path


@dataclass(frozen=True)
class Column:
    name: str
    type: str
    description: str


@dataclass(frozen=True)
class Table:
    name: str
    description: str
    columns: tuple[Column, ...]
    is_view: bool
    is_open: bool


_RECORDING = (Column("recording_id", "VARCHAR", "The recording."),)
_RESULT = (
    *_RECORDING,
    Column("analysis", "VARCHAR", "The analysis."),
    Column("channel", "VARCHAR", "The channel."),
)
_EVENT = (
    *_RESULT,
    Column("event_id", "INTEGER", "From 0, in time order, within recording, analysis and channel."),
    Column("stage", "VARCHAR", "The stage at `time_s`, or else at `onset_s`."),
    Column("epoch", "INTEGER", "The epoch at that time. NULL outside the scoring."),
)
_KEYS = {"none": (), "recording": _RECORDING, "result": _RESULT, "event": _EVENT}


@cache
def tables() -> Mapping[str, Table]:
    paths = sorted((Path(__file__).parent / "tables").glob("*.toml"))
    return {path.stem: _read(path) for path in paths}


def _read(path: Path) -> Table:
    spec = tomllib.loads(path.read_text(encoding="utf-8"))
    own = (Column(name, *rest) for name, rest in spec["columns"].items())
    return Table(
        path.stem,
        spec["description"],
        (*_KEYS[spec["keys"]], *own),
        is_view=spec.get("view", False),
        is_open=spec.get("open", False),
    )
