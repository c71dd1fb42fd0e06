"""SpiSOP's tables: a file for each analysis and table, holding all nights."""

import json
import re
from collections.abc import Iterator
from typing import Any

import polars as pl

from sleeplake.queries.exports.files import Files, delimited, file_names
from sleeplake.queries.exports.selection import Analysis, Selection, Settings, statement
from sleeplake.sql.arguments import checked_arguments
from sleeplake.sql.library import built_in
from sleeplake.sql.text import words

DETECTORS = {"spisop_spindles": "spindle", "spisop_slow_oscillations": "so"}
_SHARED_STATEMENTS = {"spisop_staged", "spisop_segments"}
_STAGE_NAMES = {"W": "Wake", "N1": "S1", "N2": "S2", "N3": "SWS", "R": "REM"}
# Tables with a row for each channel, and not for each event, can take more nights at a time.
_SUMMARY_SCALE = 10


def event_tables(selection: Selection, settings: Settings) -> Iterator[Files]:
    for analysis in selection.take(lambda analysis: analysis.detector in DETECTORS):
        yield _table(selection, settings, analysis, DETECTORS[analysis.detector], "events", scale=1)


def channel_tables(selection: Selection, settings: Settings) -> Iterator[Files]:
    for analysis in selection.take(lambda analysis: analysis.detector in DETECTORS):
        yield _table(selection, settings, analysis, DETECTORS[analysis.detector], "channels")


def power_tables(selection: Selection, settings: Settings) -> Iterator[Files]:
    arguments = checked_arguments(built_in().find("band_power_v1"), {"bands": settings.bands})
    bands = None if arguments["bands"] is None else json.dumps(arguments["bands"])
    for analysis in selection.take(lambda analysis: analysis.table == "spectra"):
        for table in ("bands", "spectrum"):
            yield _table(selection, settings, analysis, "power", table, bands=bands)


def sleep_table(selection: Selection, settings: Settings) -> Iterator[Files]:
    rule = checked_arguments(built_in().find("sleep_table_v1"), {"onset_rule": settings.onset_rule})
    datasets = {"datasets": _datasets(selection)}
    frames = (
        selection.frame(statement("spisop_sleep"), datasets, recording_ids=ids, **rule)
        for ids in selection.batches([], scale=_SUMMARY_SCALE)
    )
    yield Files(["hypvals.csv"], [delimited(frames, ",", verbatim=settings.verbatim)])


def dataset_list(selection: Selection, settings: Settings) -> Files:
    """SpiSOP's tables know a night only by its number."""
    rows = _datasets(selection)
    return Files(["datasets.csv"], [delimited([rows], ",", verbatim=settings.verbatim)])


def _datasets(selection: Selection) -> pl.DataFrame:
    nights = selection.all_nights
    are_numbers = all(re.fullmatch(r"[0-9]{1,9}", night.id) for night in nights)
    numbers = [int(night.id) for night in nights] if are_numbers else []
    if len(set(numbers)) < len(nights):
        numbers = list(range(1, len(nights) + 1))
    return pl.DataFrame(
        {
            "datasetnum": numbers,
            "recording_id": [night.id for night in nights],
            "subject": [night.subject for night in nights],
            "dataset": [night.signal for night in nights],
            "hypnogram": [night.scoring for night in nights],
        }
    )


def _table(
    selection: Selection,
    settings: Settings,
    analysis: Analysis,
    subject: str,
    table: str,
    scale: int = _SUMMARY_SCALE,
    **values: Any,
) -> Files:
    sql = statement(f"spisop_{subject}_{table}")
    for shared in words(sql) & _SHARED_STATEMENTS:
        sql = f"WITH {shared} AS (\n{statement(shared)})\n{sql}"
    stages = [_STAGE_NAMES.get(name, name) for name in reversed(analysis.parameters["stages"])]
    values |= {"analysis": analysis.name, "table": analysis.table, "stages": " ".join(stages)}
    datasets = {"datasets": _datasets(selection)}
    frames = (
        selection.frame(sql, datasets, recording_ids=ids, **values)
        for ids in selection.batches([analysis], scale=scale)
    )
    name = file_names({each.name: each.name for each in selection.all_analyses})[analysis.name]
    text = delimited(frames, ",", missing="NaN", verbatim=settings.verbatim)
    return Files([f"{name}_{table}.csv"], [text])
