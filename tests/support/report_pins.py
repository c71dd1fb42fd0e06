"""The rows that each report version promises, on the frozen store. `make pins` records them.

`tests/promises/reports/<name>_vN.parquet` holds the rows of all its calls, each with the call's
arguments as JSON in the column `call`.
"""

import json
import math
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

import polars as pl

import sleeplake
from support.report_calls import CALLS
from support.report_store import STORE

FOLDER = STORE.with_name("reports")
# Far above what the order of a sum can change, and far below any change of a definition.
TOLERANCE = 1e-9


@contextmanager
def frozen_lake():
    """A copy, because opening a store writes its catalog."""
    with tempfile.TemporaryDirectory() as scratch:
        store = shutil.copytree(STORE, Path(scratch) / "lake")
        with sleeplake.connect(store, threads=1) as lake:
            yield lake


def pinned_rows(macro):
    """By call."""
    path = FOLDER / f"{macro}.parquet"
    if not path.exists():
        return {}
    frames = pl.read_parquet(path).partition_by("call", as_dict=True, include_key=False)
    return {call: rows for (call,), rows in frames.items()}


def as_call(arguments):
    return json.dumps(arguments, sort_keys=True)


def difference(found, pinned):
    """The first way in which two frames differ, in words. None if they do not."""
    if list(found.schema.items()) != list(pinned.schema.items()):
        return f"the columns are {found.schema}, but were {pinned.schema}"
    for index, (row, was) in enumerate(zip(found.rows(), pinned.rows(), strict=False)):
        for column, value, promised in zip(pinned.columns, row, was, strict=True):
            if not _is_same(value, promised):
                return f"{column} is {value!r}, but was {promised!r}, in row {index}: {was[:7]}"
    if len(found) != len(pinned):
        return f"there are {len(found)} rows, but were {len(pinned)}"
    return None


def _is_same(value, promised):
    if isinstance(value, float) and isinstance(promised, float):
        is_close = math.isclose(value, promised, rel_tol=TOLERANCE, abs_tol=TOLERANCE / 1000)
        return is_close or (math.isnan(value) and math.isnan(promised))
    return value == promised


def record_new_calls(lake):
    """Rows that are pinned already stay as they are."""
    FOLDER.mkdir(exist_ok=True)
    for macro, calls in CALLS.items():
        pinned = pinned_rows(macro)
        new = {as_call(c): lake.report(macro, **c) for c in calls if as_call(c) not in pinned}
        if empty := [call for call, rows in new.items() if rows.is_empty()]:
            raise SystemExit(f"{macro} has no rows for {empty[0]}. Pin a call that has some.")
        if new:
            frames = [rows.with_columns(call=pl.lit(call)) for call, rows in (pinned | new).items()]
            pl.concat(frames).write_parquet(
                FOLDER / f"{macro}.parquet", compression_level=19, statistics=False
            )
