"""A hash of what a query means, which comments and layout do not change."""

import hashlib
import json

from sleeplake.sql.library import Library
from sleeplake.sql.query import Query


def fingerprint(query: Query) -> str:
    """Covers the SELECT's syntax tree, and the parameters' types, defaults and choices."""
    declared = [
        (p.name, p.type.upper(), p.default and _canonical(f"SELECT {p.default}"), p.choices)
        for p in query.parameters.values()
    ]
    return _digest([_canonical(query.body), declared])


def deep_fingerprint(query: Query, library: Library) -> str:
    """As `fingerprint`, with every query that it calls."""
    return _digest([fingerprint(library.macros[name]) for name in library.needed_by([query.macro])])


def _canonical(sql: str) -> str:
    import sqlglot

    return sqlglot.parse_one(sql, read="duckdb").sql("duckdb", comments=False, normalize=True)


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]
