"""Tables and reports described in Markdown, for `describe` and for the manual alike."""

import re
from collections.abc import Iterable, Mapping, Sequence

from sleeplake.core.errors import QueryError, suggest
from sleeplake.core.tables import Table
from sleeplake.queries.session import Session
from sleeplake.sql.library import Library, built_in
from sleeplake.sql.query import Parameter, Query
from sleeplake.store.schema import tables as built_in_tables


def contents(session: Session | None) -> tuple[Mapping[str, Table], Library]:
    """A store's tables and queries; without a store, the built-in ones."""
    if session is None:
        return built_in_tables(), built_in()
    return session.snapshot.tables, session.database.library


def describe(name: str | None, session: Session | None) -> str:
    """A name can be both a study's own report and a table."""
    tables, library = contents(session)
    if name is None:
        held = [(f"`{t.name}`", _first_sentence(t.description)) for t in tables.values()]
        given = [(f"`{q.name}`", _first_sentence(q.purpose)) for q in library.reports.values()]
        parts = [
            markdown_table(("Table", "Holds"), held),
            markdown_table(("Report", "Gives"), given),
        ]
    else:
        is_report = name.split("@")[0] in library.macros
        parts = [describe_report(library.find(name))] if is_report else []
        parts += [describe_table(tables[name], session)] if name in tables else []
    if not parts:
        hint = suggest(str(name), [*tables, *library.reports], most=80)
        raise QueryError(f'There is no table or report "{name}". {hint}')
    return "\n\n".join(parts)


def describe_table(table: Table, session: Session | None = None) -> str:
    rows = [(f"`{column.name}`", column.type, column.description) for column in table.columns]
    if table.is_open and session is not None:
        with session.relation(f"FROM {table.name}") as relation:
            further = list(zip(relation.columns, relation.types, strict=True))[len(rows) :]
        rows += [(f"`{name}`", str(kind), "From the study's table.") for name, kind in further]
    columns = markdown_table(("Column", "Type", "Meaning"), rows)
    return f"## {table.name}\n\n{table.description}\n\n{columns}"


def describe_report(query: Query) -> str:
    parts = [f"## {query.name}", f"{query.purpose} Version {query.version}.".strip()]
    if query.row:
        parts.append(f"Row: {query.row}")
    if query.parameters:
        rows = [_parameter_row(parameter) for parameter in query.parameters.values()]
        parts.append(markdown_table(("Parameter", "Type", "Default", "Meaning"), rows))
    if query.columns:
        columns = [(f"`{name}`", _sentence(meaning)) for name, meaning in query.columns.items()]
        parts.append(markdown_table(("Column", "Meaning"), columns))
    if query.source:
        parts.append(f"Source: {query.source}")
    return "\n\n".join(parts)


def markdown_table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [head, ["---"] * len(head), *rows]
    cells = ((" ".join(cell.split()).replace("|", "\\|") for cell in line) for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def _parameter_row(parameter: Parameter) -> tuple[str, ...]:
    choices = f" One of {', '.join(parameter.choices)}." if parameter.choices else ""
    default = "required" if parameter.default is None else f"`{parameter.default}`"
    return (
        f"`{parameter.name}`",
        parameter.type,
        default,
        _sentence(parameter.description) + choices,
    )


def _sentence(text: str) -> str:
    starts_with_a_word = re.match(r"[a-z]+\b(?!_)", text)
    return text[0].upper() + text[1:] if starts_with_a_word else text


def _first_sentence(text: str) -> str:
    return re.split(r"(?<!et al\.)(?<=\.)\s", text, maxsplit=1)[0]
