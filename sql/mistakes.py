"""Say what is wrong with a call of a report, which DuckDB's own message seldom does."""

from sleeplake.core.errors import QueryError
from sleeplake.sql.arguments import check_names
from sleeplake.sql.library import Library
from sleeplake.sql.query import Query
from sleeplake.sql.text import calls


def mistake_in_calls(sql: str, library: Library) -> QueryError | None:
    """For a statement that has failed. None if its calls look right."""
    if not calls(sql) & library.macros.keys():
        return None
    import sqlglot
    from sqlglot import exp

    try:
        statements = sqlglot.parse(sql, read="duckdb")
    except sqlglot.errors.SqlglotError:
        return None
    for call in (c for tree in statements if tree for c in tree.find_all(exp.Anonymous)):
        query = library.macros.get(call.name.lower())
        if query is None or not isinstance(call.parent, exp.Table):
            continue
        names = []
        for by_position, argument in zip(query.parameters, call.expressions, strict=False):
            if isinstance(argument, exp.EQ) and isinstance(argument.this, exp.Column):
                name = argument.this.name
                return QueryError(f"{query.name}: write {name} := ..., with a colon before the =.")
            is_named = isinstance(argument, exp.PropertyEQ | exp.Kwarg)
            names.append(_spelling(argument.this.name, query) if is_named else by_position)
            value = argument.expression if is_named else argument
            if isinstance(value, exp.Column) and not value.table and value.this.quoted:
                return QueryError(f"{query.name}: text needs single quotes, as in '{value.name}'.")
        try:
            check_names(query, names)
        except QueryError as error:
            return error
    return None


def _spelling(name: str, query: Query) -> str:
    """SQL ignores the case of a parameter's name."""
    return next((known for known in query.parameters if known.lower() == name.lower()), name)
