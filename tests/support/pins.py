"""Everything that a program may depend on, as flat names and values. `make pins` records them."""

import dataclasses
import inspect
import json
from functools import cache
from pathlib import Path

import typer

import sleeplake
import sleeplake.demo
from sleeplake.cli import app
from sleeplake.detectors.registry import BUILT_IN, find_detector
from sleeplake.ingest.channels import ChannelOptions
from sleeplake.ingest.scoring import ScoringOptions
from sleeplake.ingest.study.entries import NightKeys, SourceKeys, StudyKeys
from sleeplake.ingest.study.load import SECTIONS
from sleeplake.sql.library import built_in
from sleeplake.store.schema import tables
from support.report_pins import frozen_lake, record_new_calls

PATH = Path(__file__).parents[1] / "promises" / "pins.json"


def pinned():
    return json.loads(PATH.read_text(encoding="utf-8")) if PATH.exists() else {}


def current():
    return dict([*_python(sleeplake), *_python(sleeplake.demo), *_commands(), *_study(), *_store()])


def _python(module):
    for name in module.__all__:
        value, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(value):
            yield from _python(value)
        elif inspect.isclass(value):
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            members = [*vars(value), *(field.name for field in fields)]
            yield f"python {path}", "class"
            for member in (member for member in members if member[0] != "_"):
                yield from _callable(f"{path}.{member}", getattr(value, member, None))
        else:
            yield from _callable(path, value)


def _callable(path, value):
    yield f"python {path}", "function" if inspect.isfunction(value) else "value"
    if inspect.isfunction(value):
        for position, parameter in enumerate(inspect.signature(value).parameters.values()):
            place = "keyword" if parameter.kind > parameter.POSITIONAL_OR_KEYWORD else position
            default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
            yield f"python {path}({parameter.name})", f"{place}{default}"


def _commands():
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        for position, argument in enumerate(arguments):
            yield f"command {name} {position}", argument.name
        for option in (p for p in command.params if p not in arguments):
            yield from ((f"command {name} {flag}", "option") for flag in option.opts)


def _study():
    yield from ((f"study [{name}]", "table") for name in SECTIONS)
    models = {name: find_detector(name).parameters for name in BUILT_IN}
    models |= {"top": StudyKeys, "source": SourceKeys, "night": NightKeys}
    for name, model in {**models, "scoring": ScoringOptions, "signal": ChannelOptions}.items():
        for key, field in model.model_fields.items():
            default = "" if field.is_required() else field.get_default(call_default_factory=True)
            plain = default.model_dump(mode="json") if hasattr(default, "model_dump") else default
            yield f"study {name}.{key}", json.dumps(plain, default=str)


def _store():
    for table in tables().values():
        for position, column in enumerate(table.columns):
            yield f"table {table.name}.{column.name}", f"{position} {column.type}"
    yield from _reports().items()


@cache
def _reports():
    """Each version's parameters and columns. `report_pins` holds its rows."""
    found = {}
    with frozen_lake() as lake:
        for query in (query for query in built_in().queries if not query.is_private):
            for position, p in enumerate(query.parameters.values()):
                default = "" if p.default is None else f" = {p.default}"
                choices = f" {{{', '.join(p.choices)}}}" if p.choices else ""
                found[f"report {query.macro}({p.name})"] = f"{position} {p.type}{default}{choices}"
            required = ", ".join("'so'" for p in query.parameters.values() if p.default is None)
            columns = lake.sql(f"DESCRIBE FROM {query.macro}({required})")
            for position, (name, kind, *_) in enumerate(columns.rows()):
                found[f"report {query.macro}.{name}"] = f"{position} {kind}"
    return found


if __name__ == "__main__":
    text = json.dumps({**current(), **pinned()}, indent=0, sort_keys=True, ensure_ascii=False)
    PATH.write_text(text + "\n", encoding="utf-8")
    with frozen_lake() as lake:
        record_new_calls(lake)
