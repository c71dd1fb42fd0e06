"""Run one export: find what writes its kind, check what was asked for, and write the files."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

from sleeplake.core.errors import QueryError, suggest
from sleeplake.queries.exports import bids, snooz, spisop
from sleeplake.queries.exports.files import Files, Folder
from sleeplake.queries.exports.selection import Selection, Settings

_SPISOP_EVENTS = " or ".join(spisop.DETECTORS)
_SNOOZ_EVENTS = f"{', or '.join(snooz.DETECTORS)} that are spindles"
_ANY = "any detector of events"
# What writes each, and the analyses that it takes. A first word alone means all that begin so.
_KINDS: dict[str, tuple[Callable[[Selection, Settings], Iterator[Files]], str | None]] = {
    "spisop_events": (spisop.event_tables, _SPISOP_EVENTS),
    "spisop_channels": (spisop.channel_tables, _SPISOP_EVENTS),
    "spisop_power": (spisop.power_tables, "spectra"),
    "spisop_sleep": (spisop.sleep_table, None),
    "snooz_events": (snooz.event_files, _SNOOZ_EVENTS),
    "snooz_cohort": (snooz.cohort_reports, _SNOOZ_EVENTS),
    "snooz_accessory": (snooz.accessory_files, _ANY),
    "bids_events": (bids.event_files, _ANY),
}


def write_export(selection: Selection, kind: str, folder: Folder, settings: Settings) -> list[Path]:
    kinds = _kinds_named(kind)
    if not selection.ids:
        raise QueryError("The store holds no recordings. `sleeplake status` says why.")
    groups = [files for name in kinds for files in _KINDS[name][0](selection, settings)]
    _require_fitting(selection, kind, kinds, groups)
    if kinds[0].startswith("spisop"):
        groups.append(spisop.dataset_list(selection, settings))
    selection.warn_of_absent_results()
    origin = {
        "kind": kind,
        "sleeplake": version("sleeplake"),
        "snapshot": selection.session.snapshot.number,
        "settings": asdict(settings),
        "analyses": {name: each.description() for name, each in selection.used.items()},
    }
    return folder.write(groups, origin)


def _kinds_named(kind: str) -> list[str]:
    wanted = kind.strip().lower().replace("-", "_")
    if kinds := [name for name in _KINDS if wanted in (name, name.partition("_")[0])]:
        return kinds
    known = [*dict.fromkeys(name.partition("_")[0] for name in _KINDS), *_KINDS]
    raise QueryError(f'"{kind}" is not a kind of export. {suggest(wanted, known)}')


def _require_fitting(
    selection: Selection, kind: str, kinds: Sequence[str], groups: Sequence[Files]
) -> None:
    taken = "; ".join(dict.fromkeys(filter(None, (_KINDS[name][1] for name in kinds))))
    rule = f"{kind} takes analyses of {taken}." if taken else f"{kind} takes no analysis."
    for analysis in selection.named:
        if analysis.name not in selection.used:
            raise QueryError(f'{rule} "{analysis.name}" runs {analysis.detector}: leave it out.')
    if not groups:
        raise QueryError(f"{rule} The store has none: add one to the study, and ingest it.")
