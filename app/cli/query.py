"""`sleeplake sql`, `report` and `describe`."""

import shutil
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sleeplake.cli.console import AsOfOption, StoreArgument, say
from sleeplake.core.errors import QueryError

if TYPE_CHECKING:
    from sleeplake.queries.session import Session

_TERMINAL_ROWS = 200


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    TSV = "tsv"
    JSON = "json"
    PARQUET = "parquet"


FormatOption = Annotated[
    Format | None,
    typer.Option("--format", help="By default, what the output file's name says, or else table."),
]
OutputOption = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write to this file.")
]
VerbatimOption = Annotated[
    bool,
    typer.Option(
        "--verbatim", help="In CSV and TSV, put no apostrophe before text that starts with = + - @."
    ),
]
MemoryOption = Annotated[
    str | None, typer.Option(metavar="SIZE", help="As in 4GB. Beyond it, DuckDB spills to disk.")
]


def sql(
    store: StoreArgument,
    query: Annotated[str, typer.Argument(help="DuckDB SQL, or - to read it from standard input.")],
    format: FormatOption = None,
    output: OutputOption = None,
    as_of: AsOfOption = None,
    verbatim: VerbatimOption = False,
    memory_limit: MemoryOption = None,
) -> None:
    """Run SQL on a store's tables and reports."""
    from sleeplake.api.stores import open_session

    session = open_session(store, as_of, memory_limit=memory_limit)
    text = sys.stdin.read().removeprefix("\ufeff") if query == "-" else query

    def origin() -> Mapping[str, object]:
        from sleeplake.queries.lake import provenance

        return {**provenance(session, None, {}).to_dict(), "sql": text}

    emit(session, text, format=format, output=output, verbatim=verbatim, origin=origin)


def report(
    store: StoreArgument,
    name: Annotated[str, typer.Argument(metavar="NAME[@vN]", help="`describe` lists them.")],
    parameters: Annotated[
        list[str] | None,
        typer.Option(
            "--parameter", "-p", metavar="KEY=VALUE", help="As in stages=N2,N3. Repeatable."
        ),
    ] = None,
    format: FormatOption = None,
    output: OutputOption = None,
    as_of: AsOfOption = None,
    verbatim: VerbatimOption = False,
    memory_limit: MemoryOption = None,
    show_provenance: Annotated[
        bool,
        typer.Option(
            "--provenance", help="Print the snapshot, SQL version and parameters instead."
        ),
    ] = False,
) -> None:
    """Run a report."""
    import json

    from sleeplake.api.stores import open_session
    from sleeplake.queries.lake import provenance
    from sleeplake.sql.arguments import bind_call, parse_arguments

    session = open_session(store, as_of, memory_limit=memory_limit)
    query = session.database.library.find(name)
    arguments = parse_arguments(query, parameters or ())

    def origin() -> Mapping[str, object]:
        return provenance(session, name, arguments).to_dict()

    if not show_provenance:
        text, values = bind_call(query, arguments)
        emit(session, text, values, format=format, output=output, verbatim=verbatim, origin=origin)
    elif output or format not in (None, Format.JSON):
        raise QueryError("--provenance prints text, or JSON with --format json, and takes no -o.")
    elif format is Format.JSON:
        print(json.dumps(origin(), indent=2, default=str))
    else:
        say(str(provenance(session, name, arguments)))


def emit(
    session: "Session",
    text: str,
    values: Sequence[object] = (),
    *,
    format: Format | None = None,
    output: Path | None = None,
    verbatim: bool = False,
    origin: Callable[[], Mapping[str, object]] = dict,
) -> None:
    """Run the SQL and write its rows. `origin` gives a Parquet file's provenance."""
    from sleeplake.queries import output as writers

    format = format or _format_of(output)
    on_terminal = output is None and sys.stdout.isatty()
    if format is Format.PARQUET and on_terminal:
        raise QueryError("Parquet is not for the screen. Add -o FILE.")
    metadata = origin() if format is Format.PARQUET else {}
    with ExitStack() as stack:
        file = sys.stdout.buffer
        if output:
            path = stack.enter_context(writers.Destinations(session).writing(output))
            file = stack.enter_context(path.open("wb"))
        relation = stack.enter_context(session.relation(text, values))
        if format is Format.TABLE:
            width = shutil.get_terminal_size().columns if on_terminal else None
            most = _TERMINAL_ROWS if on_terminal else None
            file.write(f"{writers.aligned_table(relation, width=width, most_rows=most)}\n".encode())
        elif format is Format.JSON:
            writers.write_json(relation, file)
        elif format is Format.PARQUET:
            writers.write_parquet(relation, file, metadata)
        else:
            separator = "\t" if format is Format.TSV else ","
            writers.write_delimited(relation, file, separator, verbatim=verbatim)
        file.flush()


def _format_of(output: Path | None) -> Format:
    suffix = "txt" if output is None else output.suffix.lower().removeprefix(".")
    if suffix not in ("txt", *Format):
        raise QueryError(
            f"{output}: the name does not say which format. End it in .csv, .tsv, .json, .parquet "
            "or .txt, or add --format."
        )
    return Format.TABLE if suffix == "txt" else Format(suffix)


def describe(
    store: Annotated[
        str | None,
        typer.Argument(
            metavar="[STORE]", help="To include its covariates and its study's queries."
        ),
    ] = None,
    name: Annotated[str | None, typer.Argument(help="A table, report or detector.")] = None,
    as_of: AsOfOption = None,
) -> None:
    """Explain tables, reports and detectors: their columns and parameters."""
    from sleeplake.api.reference import describe_any, known_names
    from sleeplake.api.stores import open_session

    if name is None and store and (store in known_names() or not _looks_like_a_path(store)):
        store, name = None, store
    text = describe_any(name, open_session(store, as_of) if store else None)
    if sys.stdout.isatty():
        from rich.console import Console
        from rich.markdown import Markdown

        Console().print(Markdown(text))
    else:
        say(text)


def _looks_like_a_path(text: str) -> bool:
    return Path(text).exists() or Path(text).name != text or text.lower().endswith(".toml")
