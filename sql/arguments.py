"""Check a report's arguments, and bind them to a call of its macro."""

import ast
import json
import numbers
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from sleeplake.core.errors import QueryError, suggest
from sleeplake.sql.library import Library
from sleeplake.sql.macros import refusal
from sleeplake.sql.query import Parameter, Query
from sleeplake.sql.text import calls, identifier

_WHOLE = ("INTEGER", "BIGINT", "INT", "SMALLINT")
_REAL = ("DOUBLE", "FLOAT", "REAL")
_SWITCHES = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def bind_call(query: Query, arguments: Mapping[str, Any]) -> tuple[str, list[str]]:
    """A SELECT from the query's macro with a `?` for each argument, and the values to bind."""
    values = checked_arguments(query, arguments)
    slots = (f"{identifier(name)} := {_slot(query.parameters[name])}" for name in values)
    sql = f"SELECT * FROM {identifier(query.macro)}({', '.join(slots)})"
    return sql, [json.dumps(value, default=_plain) for value in values.values()]


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _slot(parameter: Parameter) -> str:
    """JSON carries lists, maps and structures alike, whatever DuckDB would make of Python's."""
    if parameter.type.upper() == "JSON":
        return "CAST(? AS JSON)"
    nested = parameter.type.upper().startswith(("MAP", "STRUCT")) or parameter.type.endswith("]")
    value = "CAST(? AS JSON)" if nested else "json_extract_string(?, '$')"
    return f"CAST({value} AS {parameter.type})"


def checked_arguments(query: Query, arguments: Mapping[str, Any]) -> dict[str, Any]:
    values = {name: _checked(query, _parameter(query, name), v) for name, v in arguments.items()}
    _check_names(query, [name for name, value in values.items() if value is not None])
    return values


def _check_names(query: Query, names: Iterable[str]) -> None:
    """Each must be a parameter, and no required one may be absent."""
    given = [_parameter(query, name) for name in names]
    for name, parameter in query.parameters.items():
        if parameter.default is None and parameter not in given:
            raise QueryError(f"{query.name} needs the parameter {name}: {parameter.description}")


def parse_arguments(query: Query, assignments: Iterable[str]) -> dict[str, Any]:
    """Arguments from `KEY=VALUE` texts. Lists are `a,b` or JSON; maps are JSON, TOML or Python."""
    arguments: dict[str, Any] = {}
    for assignment in assignments:
        name, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise QueryError(f'"{assignment}" has no value. Write KEY=VALUE, as in per=stage.')
        parameter = _parameter(query, name)
        parsed = _parsed(parameter, value)
        if name not in arguments:
            arguments[name] = parsed
        elif isinstance(parsed, list) and isinstance(arguments[name], list):
            arguments[name] += parsed
        else:
            raise QueryError(f"{query.name}: {name} is given twice. Give it once.")
    return arguments


def _parameter(query: Query, name: str) -> Parameter:
    if name not in query.parameters:
        hint = suggest(name, query.parameters, most=60)
        raise QueryError(f'{query.name} has no parameter "{name}". {hint}')
    return query.parameters[name]


def _parsed(parameter: Parameter, text: str) -> Any:
    if text in ("NULL", "null"):
        return None
    if text[:1] in ("[", "{") and parameter.type.upper() != "VARCHAR":
        for read in (json.loads, _from_toml, ast.literal_eval):
            with suppress(ValueError, SyntaxError, TypeError):
                value = read(text)
                # Unquoted names stay as written: read as a number, the id 1_2 would become 12.
                if parameter.type.upper() != "VARCHAR[]" or all(type(v) is str for v in value):
                    return value
    if not parameter.is_list:
        return text
    bracketed = text.startswith("[") and text.endswith("]")
    return [item.strip() for item in (text[1:-1] if bracketed else text).split(",")]


def _from_toml(text: str) -> Any:
    return tomllib.loads(f"value = {text}")["value"]


def _checked(query: Query, parameter: Parameter, value: Any) -> Any:
    for method in ("tolist", "to_list"):
        if hasattr(value, method):
            value = getattr(value, method)()
    # A NULL switch would act as true in one place and as false in another.
    is_switch = parameter.type.upper() == "BOOLEAN" and str(parameter.default).upper() != "NULL"
    if value is None and not is_switch:
        return None
    if not parameter.is_list:
        return _scalar(query, parameter, value)
    return [_scalar(query, parameter, item) for item in (value if _is_several(value) else [value])]


def _scalar(query: Query, parameter: Parameter, value: Any) -> Any:
    kind = parameter.type.upper().removesuffix("[]")
    wanted = ""
    if kind == "BOOLEAN":
        value, given = _SWITCHES.get(str(value).lower()), value
        wanted = "true or false" if value is None else ""
    elif kind in (*_WHOLE, *_REAL):
        value, given = _number(value), value
        if value is None or (kind in _WHOLE and not value.is_integer()):
            wanted = "a whole number" if kind in _WHOLE else "a number"
        elif kind in _WHOLE:
            value = int(value)
    elif kind == "VARCHAR":
        value, given = str(value), value
        wanted = "" if isinstance(given, str | numbers.Integral) else "a text"
    elif kind.startswith("MAP") and not _is_map(value, kind):
        raise QueryError(
            f"{query.name}: {parameter.name} cannot be {value!r}. It takes {parameter.description}"
        )
    if wanted:
        raise QueryError(f"{query.name}: {parameter.name} must be {wanted}, not {given!r}.")
    if parameter.choices and str(value) not in parameter.choices:
        raise QueryError(f'{refusal(query, parameter)} It is "{value}".')
    return value


def _is_map(value: Any, kind: str) -> bool:
    if not isinstance(value, Mapping):
        return False
    return not kind.endswith("[])") or all(map(_is_several, value.values()))


def _is_several(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping)


def _number(value: Any) -> float | None:
    with suppress(TypeError, ValueError):
        if not isinstance(value, bool) and float(value) == float(value):
            return float(value)
    return None


def mistake_in_calls(sql: str, library: Library) -> QueryError | None:
    """What is wrong with a failed statement's calls, which DuckDB seldom says. None if nothing."""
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
            _check_names(query, names)
        except QueryError as error:
            return error
    return None


def _spelling(name: str, query: Query) -> str:
    """SQL ignores the case of a parameter's name."""
    return next((known for known in query.parameters if known.lower() == name.lower()), name)
