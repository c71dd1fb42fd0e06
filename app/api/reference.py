"""The reference manual, from the code: what `describe` prints and `docs/reference/` holds."""

import inspect
import json
import sys
from collections.abc import Iterable
from pathlib import Path

from pydantic import BaseModel

from sleeplake import arrays
from sleeplake.arrays.signatures import Entry, parameter_entries, stub_text
from sleeplake.core.errors import QueryError, suggest
from sleeplake.detectors.registry import BUILT_IN, detector_names, registered
from sleeplake.queries import descriptions
from sleeplake.queries.session import Session
from sleeplake.sql.library import built_in
from sleeplake.store.schema import tables


def known_names() -> list[str]:
    return [*tables(), *built_in().reports, *detector_names()]


def describe_any(name: str | None, session: Session | None) -> str:
    stored, library = descriptions.contents(session)
    if name is None:
        detectors = ", ".join(f"`{detector}`" for detector in detector_names())
        return (
            f"{descriptions.describe(None, session)}\n\nDetectors: {detectors}.\n\n"
            "`sleeplake describe NAME` explains one."
        )
    parts = []
    if name in stored or name.split("@")[0] in library.macros:
        parts.append(descriptions.describe(name, session))
    if name in detector_names():
        parts.append(describe_detector(name, "Detector "))
    if not parts:
        hint = suggest(name, [*stored, *library.reports, *detector_names()], most=80)
        raise QueryError(f'There is no table, report or detector "{name}". {hint}')
    return "\n\n".join(parts)


def describe_detector(name: str, prefix: str = "") -> str:
    detector, package = registered(name)
    parts = [
        f"## {prefix}{name}",
        inspect.cleandoc(detector.parameters.__doc__ or ""),
        f"Version {detector.version}{f', from {package}' if package else ''}.",
        _parameter_table("Parameter", parameter_entries(detector.parameters)),
        detector.sentence and f"For a paper's methods: {detector.sentence}",
        "\n".join(f"- {citation}" for citation in detector.citations),
    ]
    return "\n\n".join(filter(None, parts))


def _describe_keys(title: str, *models: type[BaseModel]) -> str:
    entries = (entry for model in models for entry in parameter_entries(model))
    return f"## {title}\n\n{_parameter_table('Key', entries)}"


def _study_keys() -> list[str]:
    from sleeplake.ingest.channels import ChannelOptions
    from sleeplake.ingest.scoring import ScoringOptions
    from sleeplake.ingest.study.entries import NightKeys, SourceKeys, StudyKeys

    entry = SourceKeys, NightKeys, ScoringOptions, ChannelOptions
    return [_describe_keys("At the top", StudyKeys), _describe_keys("Under [[recordings]]", *entry)]


def _parameter_table(title: str, entries: Iterable[Entry]) -> str:
    def shown(entry: Entry) -> str:
        if entry.is_required:
            return "required"
        return "" if entry.default is None else f"`{json.dumps(entry.default)}`"

    rows = ((f"`{entry.name}`", shown(entry), entry.meaning) for entry in entries)
    return descriptions.markdown_table((title, "Default", "Meaning"), rows)


def pages() -> dict[str, str]:
    """The text of each file in `docs/reference/`."""
    sections = {
        "tables": map(descriptions.describe_table, tables().values()),
        "reports": map(descriptions.describe_report, built_in().reports.values()),
        "detectors": map(describe_detector, BUILT_IN),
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
    Path(arrays.__file__).with_suffix(".pyi").write_text(stub_text(arrays.NAMES), encoding="utf-8")
