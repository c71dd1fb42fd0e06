"""All queries that a store knows: sleeplake's own, and those of its study."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path

from sleeplake.core.errors import QueryError, suggest
from sleeplake.sql.macros import define_macro
from sleeplake.sql.names import out_of_the_way, with_calls_renamed
from sleeplake.sql.query import Query, parse_query

_FOLDER = Path(__file__).parent
_VERSIONED = re.compile(r"(\w+)@v?(\d+)")


class Library:
    """Queries by macro name: `name_vN` for each version, and `name` for the newest."""

    def __init__(self, queries: Iterable[Query], renamed: Mapping[str, str] | None = None) -> None:
        self.renamed = renamed or {}
        """What the built-in macros are called whose names the study uses for its own."""
        self.macros: dict[str, Query] = {}
        for query in sorted(queries, key=lambda query: (query.name, query.version)):
            if taken := self.macros.get(query.macro):
                raise QueryError(
                    f"{query.path} and {taken.path} both define {query.macro}. Rename one."
                )
            self.macros[query.macro] = query
            if not query.is_private:
                self.macros[query.name] = query

    @property
    def queries(self) -> list[Query]:
        return [query for name, query in self.macros.items() if name == query.macro]

    @property
    def reports(self) -> dict[str, Query]:
        """The newest version of each public query."""
        return {name: query for name, query in self.macros.items() if name == query.name}

    def find(self, name: str) -> Query:
        """The report called `name`, `name@vN` or `name_vN`."""
        versioned = _VERSIONED.fullmatch(name)
        query = self.macros.get(f"{versioned[1]}_v{versioned[2]}" if versioned else name)
        if query is not None and not query.is_private:
            return query
        if versioned and versioned[1] in self.reports:
            versions = [f"v{q.version}" for q in self.queries if q.name == versioned[1]]
            raise QueryError(f'There is no "{name}". Its versions are: {", ".join(versions)}.')
        raise QueryError(f'There is no report "{name}". {suggest(name, self.reports, most=60)}')

    def needed_by(self, names: Iterable[str]) -> list[str]:
        """These macros and all that they call, each after the ones that it needs."""
        ordered: dict[str, None] = {}

        def visit(name: str, callers: tuple[str, ...]) -> None:
            if name in callers:
                raise QueryError(
                    f"{self.macros[name].path}: queries call each other in a circle "
                    f"({' -> '.join((*callers, name))}). Remove one of the calls."
                )
            if name in self.macros and name not in ordered:
                for called in sorted(self.macros[name].calls):
                    visit(called, (*callers, name))
                ordered.update(dict.fromkeys([self.macros[name].macro, name]))

        for name in sorted(names):
            visit(name, ())
        return list(ordered)

    def fingerprint(self, query: Query) -> str:
        """A hash of the query and all that it calls, which comments and layout do not change.

        It is for provenance only. Any other rewording changes it, so no result key may use it.
        """
        called = (self.macros[name] for name in self.needed_by([query.macro]))
        return _digest([_own_fingerprint(each) for each in called])

    def definitions(self, names: Iterable[str]) -> list[str]:
        return [statement for name in names for statement in define_macro(self.macros[name], name)]


@cache
def built_in() -> Library:
    return Library(
        parse_query(path.relative_to(_FOLDER).as_posix(), path.read_text("utf-8"), is_built_in=True)
        for path in _FOLDER.glob("*/*.v*.sql")
    )


def with_study_queries(files: Mapping[str, str]) -> Library:
    """The built-in queries and a study's own, given as text by file name."""
    if not files:
        return built_in()
    own = [parse_query(path, content) for path, content in files.items()]
    others = built_in().queries
    if renamed := out_of_the_way(others, own):
        others = [
            replace(q, name=renamed.get(q.name, q.name), body=with_calls_renamed(q.body, renamed))
            for q in others
        ]
    return Library([*own, *others], renamed)


def view_select(table: str) -> str:
    """The SELECT behind a table that is derived from stored ones."""
    return (_FOLDER / "views" / f"{table}.sql").read_text(encoding="utf-8").strip().rstrip(";")


def _own_fingerprint(query: Query) -> str:
    """Covers the SELECT's syntax tree, and the parameters' types, defaults and choices."""
    declared = [
        (p.name, p.type.upper(), p.default and _canonical(f"SELECT {p.default}"), p.choices)
        for p in query.parameters.values()
    ]
    return _digest([_canonical(query.body), declared])


def _canonical(sql: str) -> str:
    import sqlglot

    return sqlglot.parse_one(sql, read="duckdb").sql("duckdb", comments=False, normalize=True)


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]
