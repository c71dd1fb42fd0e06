"""Snooz's files for each night: the spindles' characteristics, and the accessory file."""

from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from sleeplake.queries.exports.folder import Files, by_night, delimited
from sleeplake.queries.exports.names import are_distinct, file_names
from sleeplake.queries.exports.selection import Analysis, Night, Selection, Settings, statement
from sleeplake.queries.exports.snooz_settings import STAGE_CODES, cycle_arguments, fits_snooz
from sleeplake.queries.exports.timeline import (
    IS_STAGE,
    listed_analyses,
    timelines,
    with_flags_as_events,
)


def night_names(nights: Sequence[Night]) -> dict[str, str]:
    """Snooz knows a night by its signal's base name. Where those repeat, the ids must do."""
    by_stem = are_distinct(night.stem for night in nights)
    return {night.id: night.stem if by_stem else night.id for night in nights}


def event_files(selection: Selection, settings: Settings) -> Iterator[Files]:
    names = file_names(
        {
            (id, analysis.name): f"{name}_{analysis.name}"
            for id, name in night_names(selection.all_nights).items()
            for analysis in filter(fits_snooz, selection.all_analyses)
        }
    )
    for analysis in selection.take(fits_snooz):
        ids = selection.analysed(analysis)
        yield Files(
            [f"spindles_characteristics/{names[id, analysis.name]}.tsv" for id in ids],
            _events(selection, analysis, ids, settings),
        )


def _events(
    selection: Selection, analysis: Analysis, ids: Sequence[str], settings: Settings
) -> Iterator[Iterable[bytes]]:
    values = {"analysis": analysis.name, **cycle_arguments(analysis)}
    for batch in selection.batches([analysis], ids):
        rows = selection.frame(statement("snooz_events"), None, recording_ids=batch, **values)
        for night in by_night(rows.with_columns(pl.col("stage").replace(STAGE_CODES)), batch):
            yield delimited([night], "\t", verbatim=settings.verbatim)


def accessory_files(selection: Selection, settings: Settings) -> Iterator[Files]:
    nights, analyses = selection.all_nights, listed_analyses(selection)
    names = file_names(night_names(nights))
    if not are_distinct(night.stem for night in nights):
        # Snooz finds the file by its signal's name, so each needs a folder of its own.
        names = {n.id: f"{names[n.id]}/{file_names({n.id: n.stem})[n.id]}" for n in nights}
    contents = (
        delimited([night], "\t", verbatim=settings.verbatim)
        for ids, rows in timelines(selection, analyses)
        for night in by_night(_accessory(rows), ids)
    )
    yield Files([f"{names[id]}.tsv" for id in selection.ids], contents)


def _accessory(rows: pl.DataFrame) -> pl.DataFrame:
    label, channel = pl.col("label"), pl.col("channel")
    on_channel = pl.concat_str(label, channel, separator="@@", ignore_nulls=True)
    in_python = channel.str.replace_all(r"[\\']", r"\${0}")
    seconds = pl.col("onset_s").clip(0).round(6)
    hours, minutes = ((seconds // 3600).cast(pl.Int64), (seconds // 60 % 60).cast(pl.Int64))
    return with_flags_as_events(rows).select(
        "recording_id",
        pl.col("category").alias("group"),
        pl.when(IS_STAGE).then(label.replace(STAGE_CODES)).otherwise(on_channel).alias("name"),
        pl.col("onset_s").alias("start_sec"),
        pl.col("duration_s").alias("duration_sec"),
        ("['" + in_python + "']").fill_null("[]").alias("channels"),
        pl.format("{}:{}:{}", hours, minutes, (seconds % 60).round(6)).alias(
            "time elapsed (HH:MM:SS)"
        ),
    )
