"""The `[analyses]` of a study: detectors, parameters and sweeps."""

from collections.abc import Collection, Iterator
from typing import Any

from sleeplake.core.errors import suggest
from sleeplake.detectors.registry import DETECTORS, find_detector
from sleeplake.ingest.study.dependencies import Placed, linked
from sleeplake.ingest.study.document import Place
from sleeplake.ingest.study.model import Analysis
from sleeplake.ingest.study.patterns import Pattern
from sleeplake.ingest.study.sweeps import expand_sweep
from sleeplake.ingest.study.validation import as_table, fold_keys, shown, validated


def read_analyses(
    tables: object, channels: tuple[str, ...] | None, columns: Collection[str], place: Place
) -> dict[str, Analysis]:
    """Checked analyses in dependency order. `columns` are those of manifests and subjects."""
    found: dict[str, Placed] = {}
    for name, table in _named_tables(tables, place).items():
        for item in _members(name, table, place.at(name)):
            member = item.analysis.name
            if rival := found.get(member.casefold()):
                raise item.place.error(
                    f'the name "{member}" is already taken, letter case aside ({rival.place}). '
                    "Rename one of the two analyses."
                )
            found[member.casefold()] = item
    return linked(found.values(), channels, columns)


def _named_tables(tables: object, place: Place) -> dict[str, dict[str, Any]]:
    if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
        raise place.error(
            "each analysis needs a table with a name of its own, such as [analyses.fast], "
            "and its keys below that."
        )
    for name in tables:
        if not name or name != name.strip() or not name.isprintable():
            raise place.error(
                f"{shown(name)} cannot name an analysis. Use visible text with no space around it."
            )
    return tables


def _members(name: str, written: object, place: Place) -> Iterator[Placed]:
    table = fold_keys(as_table(written, place), ("detector", "sweep"), place)
    detector = _detector_name(table.pop("detector", None), place)
    if "sweep" not in table:
        yield Placed(_analysis(name, detector, table, place, sweep=None), place)
        return
    sweep = table.pop("sweep")
    for member, parameters in expand_sweep(name, table, sweep, place.at("sweep")).items():
        yield Placed(_analysis(member, detector, parameters, place, sweep=name), place)


def _detector_name(written: object, place: Place) -> str:
    if not isinstance(written, str):
        raise place.at("detector").error(
            f'the analysis needs a line detector = "name". {suggest("", DETECTORS)}'
        )
    return written.lower() if written.lower() in DETECTORS else written


def _analysis(
    name: str, detector_name: str, table: dict[str, Any], place: Place, sweep: str | None
) -> Analysis:
    with place.at("detector").blamed():
        detector = find_detector(detector_name)
    parameters = validated(detector.parameters, table, place, also=("detector", "sweep"))
    if (event_file := parameters.event_file()) is not None:
        with place.blamed():
            Pattern(event_file, "")
    main_table = detector.main_table(parameters)
    return Analysis(name, detector_name, detector.version, parameters, main_table, sweep)
