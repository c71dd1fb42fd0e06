"""One versioned `.sql` file: its header and its SELECT."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path, PurePosixPath

from sleeplake.core.errors import QueryError, suggest
from sleeplake.sql import text

_FILE_NAME = re.compile(r"(?P<name>[a-z_][a-z0-9_]*)(?:\.v(?P<version>[1-9]\d*))?\.sql")
_FIELD = re.compile(r"(Row|Parameter|Column|Source):\s*(.*)", re.IGNORECASE)
_DECLARATION = re.compile(
    r"(?P<name>[A-Za-z_]\w*)\s+(?P<type>[^={]+?)\s*(?:=\s*(?P<default>.+?))?"
    r"(?:\s*\{(?P<choices>[^{}:']+)\})?\s*",
    re.DOTALL,
)
_NAMES = re.compile(r"\w+(?:\s*,\s*\w+)*")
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


def parse_query(path: str, content: str, *, is_built_in: bool = False) -> Query:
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
    fields = _fields(lines[:length])
    parameters = [p for line in fields["parameter"] for p in _parameters(path, line)]
    columns = _columns(fields["column"])
    if is_built_in:
        columns = _with_shared_columns(columns)
        if named["name"].startswith("_"):
            # The report that calls a block has checked the choices, and binding a check takes time.
            parameters = [replace(parameter, choices=()) for parameter in parameters]
    query = Query(
        path,
        named["name"],
        int(named["version"] or 1),
        purpose=" ".join(fields["purpose"]),
        row=" ".join(fields["row"]),
        source=" ".join(fields["source"]),
        # DuckDB wants required parameters first.
        parameters={p.name: p for p in sorted(parameters, key=lambda p: p.default is not None)},
        columns=columns,
        body=text.without_final_semicolon("\n".join(lines[length:])),
    )
    if undeclared := sorted(text.placeholders(query.body) - set(query.parameters)):
        raise QueryError(
            f"{path}: ${undeclared[0]} is not declared. Add a line such as "
            f"\"-- Parameter: {undeclared[0]} VARCHAR = 'x': what it means\" at the top."
        )
    return query


def _fields(header: list[str]) -> dict[str, list[str]]:
    """The header's entries by kind. An indented line continues an entry; any other is purpose."""
    fields: dict[str, list[str]] = defaultdict(list)
    entries = fields["purpose"]
    entries.append("")
    for line in header:
        comment = line.strip()[2:]
        if comment.strip().startswith(("noqa", "sqlfluff:")):
            continue
        if comment.startswith("  "):
            entries[-1] = f"{entries[-1]} {comment.strip()}".strip()
        else:
            field = _FIELD.fullmatch(comment.strip())
            entries = fields[field[1].lower() if field else "purpose"]
            entries.append(field[2] if field else comment.strip())
    return defaultdict(list, {kind: list(filter(None, found)) for kind, found in fields.items()})


@cache
def _shared() -> tuple[dict[str, Parameter], dict[str, str]]:
    """The parameters and the columns that a header may take by name."""
    path = Path(__file__).with_name("shared.sql")
    fields = _fields(path.read_text(encoding="utf-8").splitlines())
    parameters = (_declared(path.name, line) for line in fields["parameter"])
    return {p.name: p for p in parameters}, _columns(fields["column"])


def _columns(lines: list[str]) -> dict[str, str]:
    columns = (line.partition(":") for line in lines)
    return {name.strip(): meaning.strip() for name, _, meaning in columns}


def _with_shared_columns(columns: Mapping[str, str]) -> dict[str, str]:
    _, shared = _shared()
    return {
        name: meaning or shared[name]
        for names, meaning in columns.items()
        for name in names.split(", ")
    }


def _parameters(path: str, line: str) -> list[Parameter]:
    """One parameter that is declared in full, or the names of shared ones."""
    names, _, description = (part.strip() for part in line.partition(":"))
    if not _NAMES.fullmatch(names):
        return [_declared(path, line)]
    shared, _ = _shared()
    found = []
    for name in re.findall(r"\w+", names):
        if name not in shared:
            raise QueryError(
                f'{path}: the parameter "{name}" has no type, and is not one of the shared ones. '
                f"{suggest(name, shared, most=30)} Or declare it on a line of its own, as in "
                f"\"-- Parameter: {name} VARCHAR = 'x': what it means\"."
            )
        found.append(replace(shared[name], description=description or shared[name].description))
    return found


def _declared(path: str, line: str) -> Parameter:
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
