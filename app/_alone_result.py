"""What a detector finds when it runs without a study."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl
import pyarrow as pa

from sleeplake.core.tables import Table
from sleeplake.sql.library import view_select
from sleeplake.sql.text import words
from sleeplake.store.rows import arrow_schema, conform
from sleeplake.store.schema import tables
from sleeplake.store.writer import BundleWriter

_ONLY_IN_A_STORE = ("recording_id", "analysis", "input_fingerprint")


@dataclass(frozen=True, eq=False, repr=False)
class DetectorResult:
    """Polars frames with the columns of the store's tables, less `recording_id` and `analysis`."""

    detector: str
    parameters: Mapping[str, Any]
    """Every parameter, with defaults and presets resolved."""
    tables: Mapping[str, pl.DataFrame]
    """All that the detector wrote, by the names that `sleeplake describe` explains."""
    _main_table: str
    _duration_s: float

    @property
    def events(self) -> pl.DataFrame:
        """The detector's main table, such as `spindles` or `spectra`."""
        return self.tables[self._main_table]

    @property
    def coverage(self) -> pl.DataFrame:
        """The stretches really analysed: the denominator of any density."""
        return self.tables["coverage"]

    @property
    def thresholds(self) -> pl.DataFrame:
        """The `results` table: each channel's status, band, thresholds and filters."""
        return self.tables["results"]

    @property
    def findings(self) -> pl.DataFrame:
        """What you should know about the signal, the stages and the analysis."""
        return self.tables["findings"]

    def __repr__(self) -> str:
        minutes = self.coverage["duration_s"].sum() / 60
        return (
            f"<DetectorResult {self.detector}: {len(self.events):,} rows of {self._main_table} "
            f"from {minutes:.1f} min on {len(self.thresholds)} channel(s), "
            f"{len(self.findings)} finding(s)>"
        )


class Collector(BundleWriter):
    """Keeps in memory the rows that ingestion would write to a store."""

    def __init__(self) -> None:
        self._rows: defaultdict[str, list[pa.Table]] = defaultdict(list)

    def add(self, table: Table, rows: pa.Table, channel: str | None = None) -> None:
        self._rows[table.name].append(
            conform(table, rows, {} if channel is None else {"channel": channel})
        )

    def frames(self, main_table: str) -> dict[str, pl.DataFrame]:
        stored = {name: pa.concat_tables(parts) for name, parts in self._rows.items()}
        found = {**stored, **_views(stored)}
        for name in (main_table, "coverage"):
            found.setdefault(name, arrow_schema(tables()[name]).empty_table())
        return {
            name: pl.DataFrame(rows).drop(_ONLY_IN_A_STORE, strict=False)
            for name, rows in found.items()
        }


def _views(stored: Mapping[str, pa.Table]) -> dict[str, pa.Table]:
    selects = {
        name: view_select(name)
        for name, table in tables().items()
        if table.is_view and name != "events"
    }
    selects = {name: sql for name, sql in selects.items() if words(sql) & stored.keys()}
    if not selects:
        return {}
    import duckdb

    with duckdb.connect() as connection:
        for name, rows in stored.items():
            connection.register(name, rows)
        return {name: connection.sql(sql).to_arrow_table() for name, sql in selects.items()}
