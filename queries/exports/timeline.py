"""A night's stages and events in one list, from which Snooz's, BIDS's and MNE's are made."""

from collections.abc import Iterator, Sequence

import polars as pl

from sleeplake.queries.exports.selection import Analysis, Selection, statement

# TF-peaks would bury everything else, and non-events did not happen.
_ONLY_IF_NAMED = ("tf_peaks", "non_events")

IS_STAGE = pl.col("flagged").is_not_null()


def timeline_analyses(selection: Selection) -> list[Analysis]:
    left_out = () if selection.named else _ONLY_IF_NAMED
    return selection.take(lambda analysis: analysis.has_events and analysis.table not in left_out)


def timelines(
    selection: Selection, analyses: Sequence[Analysis]
) -> Iterator[tuple[list[str], pl.DataFrame]]:
    """The rows of `timeline.sql`, for some nights at a time."""
    names = [analysis.name for analysis in analyses]
    for ids in selection.batches(analyses):
        yield ids, selection.frame(statement("timeline"), analyses=names, recording_ids=ids)


def with_flags_as_events(rows: pl.DataFrame) -> pl.DataFrame:
    """For formats in which a stage cannot be flagged."""
    flags = rows.filter("flagged").with_columns(
        category=pl.lit("artifact"), label=pl.lit("flagged_epoch"), flagged=pl.lit(None, pl.Boolean)
    )
    return pl.concat([rows, flags]).sort("recording_id", "onset_s", maintain_order=True)
