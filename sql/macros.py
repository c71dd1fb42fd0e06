"""Turn queries into DuckDB table macros."""

from collections.abc import Sequence

from sleeplake.sql.query import Parameter, Query
from sleeplake.sql.text import fill_placeholders, identifier, literal


def define_macro(query: Query, name: str) -> list[str]:
    """The statements that create the query under this name.

    DuckDB puts an argument in the place of any column of the same name, so `stage = $stage` would
    always hold. The SELECT therefore lives in an inner macro whose parameters no column is named
    like, and the outer one only casts and checks the arguments. A report's plain name shares the
    inner macro of its versioned one, which must have been created.
    """
    parameters = query.parameters.values()
    inner = identifier(f"_{query.macro}_select")
    hidden = [_hidden(parameter.name) for parameter in parameters]
    shown = [identifier(parameter.name) for parameter in parameters]
    signature = ", ".join(
        identifier(p.name) + ("" if p.default is None else f" := {p.default}") for p in parameters
    )
    arguments = ", ".join(_cast(p, lenient=not query.is_private) for p in parameters)
    refusals = [
        f"WHEN NOT {_is_allowed(p)} THEN error({literal(refusal(query, p))})"
        for p in parameters
        if p.choices
    ]
    statements = []
    if name == query.macro:
        statements.append(
            f"CREATE OR REPLACE MACRO {inner}({', '.join(hidden)}) AS TABLE\n"
            + _bound_late(fill_placeholders(query.body, _hidden), hidden, [])
        )
    statements.append(
        f"CREATE OR REPLACE MACRO {identifier(name)}({signature}) AS TABLE\n"
        + _bound_late(f"FROM {inner}({arguments})", shown, refusals)
    )
    if not query.is_private:
        statements.append(f"COMMENT ON MACRO TABLE {identifier(name)} IS {literal(query.purpose)}")
    return statements


def refusal(query: Query, parameter: Parameter) -> str:
    several = ", or a list of them" if parameter.is_list else ""
    return f"{query.name}: {parameter.name} must be one of {', '.join(parameter.choices)}{several}."


def _bound_late(select: str, parameters: Sequence[str], refusals: Sequence[str]) -> str:
    """The same SELECT, behind a table name that depends on an argument.

    DuckDB binds a macro when it is created, unless it meets such a name; for nested reports that
    would take longer than running them. The name is worked out while a call is bound, so a bad
    argument is refused even if there are no rows, and the plan is the SELECT's own.
    """
    if not parameters:
        return f"{select}\n"
    cases = " ".join([f"WHEN typeof({parameters[0]}) = '' THEN NULL", *refusals])
    return (
        f"WITH _macro_rows AS NOT MATERIALIZED (\n{select}\n)\n"
        f"FROM query_table(CASE {cases} ELSE '_macro_rows' END)"
    )


def _hidden(name: str) -> str:
    return identifier(f"${name}")


def _cast(parameter: Parameter, *, lenient: bool) -> str:
    name = identifier(parameter.name)
    cast = f"CAST({name} AS {parameter.type})"
    if lenient and parameter.type.upper() == "VARCHAR[]":
        return (
            f"CASE WHEN typeof({name}) = 'VARCHAR' THEN [CAST({name} AS VARCHAR)] ELSE {cast} END"
        )
    return cast


def _is_allowed(parameter: Parameter) -> str:
    choices = f"[{', '.join(map(literal, parameter.choices))}]"
    value = _cast(parameter, lenient=True)
    if parameter.is_list:
        check = f"list_has_all({choices}, CAST({value} AS VARCHAR[]))"
    else:
        check = f"list_contains({choices}, CAST({value} AS VARCHAR))"
    return f"coalesce({check}, {(parameter.default or '').upper() == 'NULL'})"
