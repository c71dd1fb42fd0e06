"""A store, opened for reading, and what a report's numbers came from."""

from __future__ import annotations

import html
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sleeplake.core.errors import QueryError, suggest
from sleeplake.queries.descriptions import describe
from sleeplake.queries.session import Session, Values
from sleeplake.sql.arguments import bind_call, checked_arguments
from sleeplake.sql.text import identifier
from sleeplake.store.snapshots import read_tags
from sleeplake.store.views import table_files

if TYPE_CHECKING:
    import duckdb
    import polars as pl

_BATCH_ROWS = 250_000


class Lake:
    """One snapshot of a store, as `sleeplake.connect` opens it.

    It holds no lock, and goes on showing the same snapshot while others are published.
    """

    def __init__(self, session: Session) -> None:
        self._session = session

    @property
    def path(self) -> Path:
        """The store's folder."""
        return self._session.store.root

    @property
    def snapshot(self) -> int:
        """The number of the snapshot shown."""
        return self._session.snapshot.number

    @property
    def tables(self) -> list[str]:
        """The names of the tables."""
        return list(self._session.snapshot.tables)

    @property
    def reports(self) -> list[str]:
        """The names of the reports, the study's own included."""
        return list(self._session.database.library.reports)

    def sql(
        self, query: str, params: Values = None, *, frames: Mapping[str, Any] | None = None
    ) -> pl.DataFrame:
        """Run DuckDB SQL. Reports are table macros, as in `FROM spindle_summary(per := 'stage')`.

        `params` are bound to `?` (a list) or to `$name` (a dict). `frames` makes Polars, pandas or
        Arrow tables of your own available to the query, by name. Intervals come back as seconds.
        """
        with self._session.relation(query, params, frames) as relation:
            return relation.pl()

    def report(self, name: str, /, **arguments: Any) -> pl.DataFrame:
        """Run a report: its newest version, or with `name@v1` a fixed one."""
        return self.sql(*bind_call(self._session.database.library.find(name), arguments))

    def scan(self, table: str) -> pl.LazyFrame:
        """A table, of which only the rows and columns that you go on to ask for are kept."""
        import polars as pl

        session, tables = self._session, self._session.snapshot.tables
        if table not in tables:
            hint = suggest(table, tables, most=60)
            if table in session.database.library.reports:
                hint = f'It is a report: use .report("{table}").'
            raise QueryError(f'There is no table "{table}". {hint}')
        groups = table_files(session.store, session.snapshot, tables[table])
        if not groups or any(columns != tables[table].columns for columns, _ in groups):
            return _through_duckdb(session, table)
        frames = []
        for (_, hidden), paths in groups.items():
            frame = pl.scan_parquet(paths, glob=False, hive_partitioning=False)
            frames.append(frame.filter(~pl.col("recording_id").is_in(hidden)) if hidden else frame)
        return pl.concat(frames)

    def duckdb(self) -> duckdb.DuckDBPyConnection:
        """A DuckDB connection with every table and report, for other libraries to use."""
        return self._session.cursor()

    def describe(self, name: str | None = None) -> str:
        """The tables and reports; or one table's columns, or a report's parameters and columns."""
        return describe(name, self._session)

    def provenance(self, report: str | None = None, /, **arguments: Any) -> Provenance:
        """The snapshot, SQL version and parameters behind `.report()` with the same arguments."""
        return provenance(self._session, report, arguments)

    def close(self) -> None:
        """Free its memory. A `with` block does the same."""
        self._session.database.connection.close()

    def __enter__(self) -> Lake:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Lake {self.path}, snapshot {self.snapshot}>"

    def _repr_html_(self) -> str:
        def row(name: str) -> str:
            # Counting a derived table's rows would mean unpacking all of them.
            table = self._session.snapshot.tables[name]
            rows = f"SELECT count(*) FROM {identifier(name)}"
            count = "" if table.is_view else f"{self.sql(rows).item():,}"
            cells = (html.escape(cell) for cell in (name, count, table.description))
            return "<tr><th>{}</th><td>{}</td><td style='text-align:left'>{}</td></tr>".format(
                *cells
            )

        analyses = ", ".join(self._session.snapshot.analyses)
        return (
            f"<p><b>{html.escape(str(self.path))}</b>, snapshot {self.snapshot}</p>"
            "<table><tr><th>table</th><th>rows</th><th></th></tr>"
            f"{''.join(map(row, self.tables))}</table>"
            f"<p>Analyses: {html.escape(analyses)}</p>"
            f"<p>Reports: {html.escape(', '.join(self.reports))}</p>"
        )


def _through_duckdb(session: Session, table: str) -> pl.LazyFrame:
    """For tables that are not plain files. DuckDB's own lazy frame cannot be used twice at once."""
    import polars as pl
    from polars.io.plugins import register_io_source

    with session.relation(f"FROM {identifier(table)} LIMIT 0") as relation:
        schema = relation.pl().schema

    def batches(
        columns: list[str] | None, predicate: pl.Expr | None, most: int | None, _: int | None
    ) -> Iterator[pl.DataFrame]:
        selected = ", ".join(map(identifier, columns)) if columns else "*"
        limit = "" if most is None else f" LIMIT {most}"
        with session.cursor([table]) as cursor, session.explaining():
            relation = cursor.sql(f"SELECT {selected} FROM {identifier(table)}{limit}")
            for batch in relation.to_arrow_reader(_BATCH_ROWS):
                frame = pl.DataFrame(batch)
                yield frame if predicate is None else frame.filter(predicate)

    return register_io_source(batches, schema=schema)


@dataclass(frozen=True)
class Provenance:
    """For a methods section: `str()` gives it as a paragraph."""

    snapshot: int
    created_at: str
    """When the snapshot was published, in UTC."""
    tags: list[str]
    report: str | None
    """With its version, as in `spindle_summary@v1`."""
    sql_fingerprint: str | None
    """Of the report's SQL and of all that it calls."""
    arguments: dict[str, Any]
    """The report's arguments, defaults included."""
    analyses: dict[str, dict[str, Any]]
    """Each analysis's detector, its version, and every parameter."""
    ingested_with: dict[str, str]
    queried_with: dict[str, str]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        tagged = f", tagged {', '.join(self.tags)}" if self.tags else ""
        lines = [
            f"Snapshot {self.snapshot} ({self.created_at} UTC{tagged}), ingested with "
            f"{_listed(self.ingested_with, ' ')} and queried with "
            f"{_listed(self.queried_with, ' ')}."
        ]
        if self.report:
            lines.append(
                f"Report {self.report} (SQL {self.sql_fingerprint}): {_listed(self.arguments)}."
            )
        lines += [
            f"Analysis {name}: {known['detector']} version {known['detector_version']}, "
            f"{_listed(known['parameters'])}."
            for name, known in self.analyses.items()
        ]
        return "\n".join(lines)


def provenance(session: Session, report: str | None, arguments: Mapping[str, Any]) -> Provenance:
    snapshot, library = session.snapshot, session.database.library
    query = None if report is None else library.find(report)
    values: dict[str, Any] = {}
    if query:
        given = checked_arguments(query, arguments)
        for name, parameter in query.parameters.items():
            if name not in given:
                with session.relation(f"SELECT ({parameter.default})::{parameter.type}") as default:
                    given[name] = default.fetchall()[0][0]
            values[name] = given[name]
    tags = read_tags(session.store)
    return Provenance(
        snapshot.number,
        snapshot.created_at,
        sorted(tag for tag, number in tags.items() if number == snapshot.number),
        f"{query.name}@v{query.version}" if query else None,
        library.fingerprint(query) if query else None,
        values,
        {
            name: {
                "detector": d.detector,
                "detector_version": d.detector_version,
                "parameters": d.parameters,
            }
            for name, d in snapshot.analyses.items()
        },
        dict(snapshot.versions),
        {name: version(name) for name in ("sleeplake", "duckdb")},
    )


def _listed(values: Mapping[str, Any], between: str = " = ") -> str:
    return ", ".join(
        f"{name}{between}{value}" for name, value in values.items() if value is not None
    )
