"""One versioned `.sql` file: its header and its SELECT."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePosixPath

from sleeplake.core.errors import QueryError
from sleeplake.sql import text

_FILE_NAME = re.compile(r"(?P<name>[a-z_][a-z0-9_]*)(?:\.v(?P<version>[1-9]\d*))?\.sql")
_FIELD = re.compile(r"(Row|Parameter|Column|Source):\s*(.*)", re.IGNORECASE)
_DECLARATION = re.compile(
    r"(?P<name>[A-Za-z_]\w*)\s+(?P<type>[^={]+?)\s*(?:=\s*(?P<default>.+?))?"
    r"(?:\s*\{(?P<choices>[^{}:']+)\})?\s*",
    re.DOTALL,
)
_PIECES = re.compile(r"'(?:[^']|'')*'|::|.", re.DOTALL)


@dataclass(frozen=True)
class Parameter:
    name: str
    type: str
    default: str | None
    """As SQL. None where the parameter is required."""
    choices: tuple[str, ...]
    description: str

    @property
    def is_list(self) -> bool:
        return self.type.endswith("[]")


@dataclass(frozen=True)
class Query:
    path: str
    name: str
    version: int
    purpose: str
    row: str
    source: str
    parameters: Mapping[str, Parameter]
    columns: Mapping[str, str]
    body: str

    @property
    def macro(self) -> str:
        return f"{self.name}_v{self.version}"

    @property
    def is_private(self) -> bool:
        return self.name.startswith("_")

    @cached_property
    def words(self) -> set[str]:
        return text.words(self.body)

    @cached_property
    def calls(self) -> set[str]:
        return text.calls(self.body)


def parse_query(path: str, content: str) -> Query:
    """`path` gives the name and the version, and is what errors call the file."""
    named = _FILE_NAME.fullmatch(PurePosixPath(path).name.lower())
    if named is None:
        raise QueryError(
            f"{path}: the file's name cannot be a report's. Use letters, digits and _, "
            'then the version, as in "my_report.v1.sql".'
        )
    lines = content.splitlines()
    length = next((i for i, line in enumerate(lines) if line.strip()[:2] not in ("--", "")), None)
    if length is None:
        raise QueryError(f"{path}: there is no SQL in this file. Write one SELECT.")
    fields = list(_fields(lines[:length]))

    def all_of(kind: str) -> list[str]:
        return [value for key, value in fields if key == kind]

    parameters = [_parameter(path, line) for line in all_of("parameter")]
    columns = (line.partition(":") for line in all_of("column"))
    query = Query(
        path,
        named["name"],
        int(named["version"] or 1),
        purpose=" ".join(all_of("purpose")),
        row=" ".join(all_of("row")),
        source=" ".join(all_of("source")),
        # DuckDB wants required parameters first.
        parameters={p.name: p for p in sorted(parameters, key=lambda p: p.default is not None)},
        columns={name.strip(): meaning.strip() for name, _, meaning in columns},
        body=text.without_final_semicolon("\n".join(lines[length:])),
    )
    if undeclared := sorted(text.placeholders(query.body) - set(query.parameters)):
        raise QueryError(
            f"{path}: ${undeclared[0]} is not declared. Add a line such as "
            f"\"-- Parameter: {undeclared[0]} VARCHAR = 'x': what it means\" at the top."
        )
    return query


def _fields(header: list[str]) -> Iterator[tuple[str, str]]:
    """The header's entries. An indented line continues an entry; any other is the purpose."""
    key, value = "purpose", ""
    for line in header:
        comment = line.strip()[2:]
        if comment.strip().startswith(("noqa", "sqlfluff:")):
            continue
        if comment.startswith("  "):
            value = f"{value} {comment.strip()}"
            continue
        if value:
            yield key, value
        field = _FIELD.fullmatch(comment.strip())
        key, value = (field[1].lower(), field[2]) if field else ("purpose", comment.strip())
    if value:
        yield key, value


def _parameter(path: str, line: str) -> Parameter:
    declaration, description = _split_at_colon(line)
    declared = _DECLARATION.fullmatch(declaration)
    if declared is None:
        raise QueryError(
            f'{path}: cannot read the parameter "{line}". '
            "Write its name, type and default, as in \"stage VARCHAR = 'N2': what it means\"."
        )
    choices = declared["choices"].split(",") if declared["choices"] else []
    return Parameter(
        declared["name"],
        declared["type"],
        declared["default"],
        tuple(choice.strip() for choice in choices),
        description.strip(),
    )


def _split_at_colon(line: str) -> tuple[str, str]:
    """Split at the first colon that is not part of a default such as `{'a': 1}`."""
    depth = 0
    for piece in _PIECES.finditer(line):
        depth += (piece[0] in ("(", "[", "{")) - (piece[0] in (")", "]", "}"))
        if piece[0] == ":" and depth == 0:
            return line[: piece.start()], line[piece.end() :]
    return line, ""
