"""The reference manual, from the code: what `describe` prints and `docs/reference/` holds."""

import inspect
import json
import sys
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from sleeplake.core.errors import QueryError, suggest
from sleeplake.detectors.registry import DETECTORS, find_detector
from sleeplake.queries import descriptions
from sleeplake.queries.session import Session
from sleeplake.sql.library import built_in
from sleeplake.store.schema import tables


def known_names() -> list[str]:
    return [*tables(), *built_in().reports, *DETECTORS]


def describe_any(name: str | None, session: Session | None) -> str:
    stored, library = descriptions.contents(session)
    if name is None:
        detectors = ", ".join(f"`{detector}`" for detector in DETECTORS)
        return (
            f"{descriptions.describe(None, session)}\n\nDetectors: {detectors}.\n\n"
            "`sleeplake describe NAME` explains one."
        )
    parts = []
    if name in stored or name.split("@")[0] in library.macros:
        parts.append(descriptions.describe(name, session))
    if name in DETECTORS:
        parts.append(describe_detector(name, "Detector "))
    if not parts:
        hint = suggest(name, [*stored, *library.reports, *DETECTORS], most=80)
        raise QueryError(f'There is no table, report or detector "{name}". {hint}')
    return "\n\n".join(parts)


def describe_detector(name: str, prefix: str = "") -> str:
    detector = find_detector(name)
    defaults = _defaults(detector.parameters)
    rows = descriptions.markdown_table(
        ("Parameter", "Default", "Meaning"), _parameter_rows(detector.parameters, defaults)
    )
    purpose = inspect.cleandoc(detector.parameters.__doc__ or "")
    return "\n\n".join(
        filter(None, [f"## {prefix}{name}", purpose, f"Version {detector.version}.", rows])
    )


def _describe_keys(title: str, *models: type[BaseModel]) -> str:
    rows = (row for model in models for row in _parameter_rows(model, _defaults(model)))
    return f"## {title}\n\n{descriptions.markdown_table(('Key', 'Default', 'Meaning'), rows)}"


def _study_keys() -> list[str]:
    from sleeplake.ingest.channels import ChannelOptions
    from sleeplake.ingest.scoring import ScoringOptions
    from sleeplake.ingest.study.entries import NightKeys, SourceKeys, StudyKeys

    entry = SourceKeys, NightKeys, ScoringOptions, ChannelOptions
    return [_describe_keys("At the top", StudyKeys), _describe_keys("Under [[recordings]]", *entry)]


def _defaults(model: type[BaseModel]) -> dict[str, Any]:
    """With the default preset resolved, where the model needs no parameter to be made."""
    try:
        return model().model_dump(mode="json")
    except ValueError:
        optional = {name: f for name, f in model.model_fields.items() if not f.is_required()}
        return to_jsonable_python(
            {n: f.get_default(call_default_factory=True) for n, f in optional.items()}
        )


def _parameter_rows(
    model: type[BaseModel], defaults: dict[str, Any], prefix: str = ""
) -> Iterator[tuple[str, str, str]]:
    for name, field in model.model_fields.items():
        parts = list(_parts(field.annotation))
        choices = [a for p in parts if typing.get_origin(p) is Literal for a in typing.get_args(p)]
        meaning = field.description or ""
        if not all(str(choice) in meaning for choice in choices):
            meaning += f" One of {', '.join(map(str, choices))}."
        groups = [p for p in parts if isinstance(p, type) and issubclass(p, BaseModel)]
        value = defaults.get(name)
        shown = (
            ""
            if value is None or (groups and isinstance(value, dict))
            else f"`{json.dumps(value)}`"
        )
        yield f"`{prefix}{name}`", shown if name in defaults else "required", meaning
        for group in groups:
            inner = value if isinstance(value, dict) else _defaults(group)
            yield from _parameter_rows(group, inner, f"{prefix}{name}.")


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    if typing.get_origin(annotation) is not Literal:
        for argument in typing.get_args(annotation):
            yield from _parts(argument)


def pages() -> dict[str, str]:
    """The text of each file in `docs/reference/`."""
    sections = {
        "tables": map(descriptions.describe_table, tables().values()),
        "reports": map(descriptions.describe_report, built_in().reports.values()),
        "detectors": map(describe_detector, DETECTORS),
        "keys": _study_keys(),
    }
    note = "`make docs` writes this page from the code."
    return {
        f"{name}.md": "\n\n".join([f"# {name.capitalize()}", note, *parts]) + "\n"
        for name, parts in sections.items()
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for file_name, text in pages().items():
        (folder / file_name).write_text(text, encoding="utf-8")
