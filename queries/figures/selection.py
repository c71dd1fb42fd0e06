"""Which recordings, analyses and channel a figure shows."""

import re
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

from sleeplake.core.errors import QueryError, suggest
from sleeplake.queries.lake import Lake
from sleeplake.store.snapshots import Definition

Names = str | Sequence[str] | None

_CENTRAL = re.compile(r"(eeg\W*)?c[34z](?![a-z\d])", re.IGNORECASE)
# Tables of events that are no activity of the brain. A figure that shows them asks for them.
_NOT_ACTIVITY = ("artifacts", "non_events")


def name_list(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names or ()))


def definitions(lake: Lake) -> Mapping[str, Definition]:
    return lake._session.snapshot.analyses


def event_tables(
    lake: Lake,
    *,
    first: Sequence[str] = ("spindles", "slow_oscillations"),
    without: Iterable[str] = (),
) -> list[str]:
    """The store's tables of events, other packages' too, but for artifacts and non-events.

    Their order decides what a figure shows by default: those `first`, then the others by name.
    """
    found = [name for name, table in lake._session.snapshot.tables.items() if table.is_events]
    left_out = {*_NOT_ACTIVITY, *without}
    return [name for name in dict.fromkeys([*first, *found]) if name not in left_out]


def event_noun(table: str) -> str:
    return "TF-peaks" if table == "tf_peaks" else table.replace("_", " ").capitalize()


def analyses_of(lake: Lake, tables: Sequence[str], wanted: Names = None) -> list[str]:
    """Those that write one of these tables, in the order of the tables; or those wanted."""
    known = definitions(lake)
    fitting = [name for table in tables for name in known if known[name].main_table == table]
    for name in name_list(wanted):
        if name not in fitting:
            raise QueryError(
                f'{lake.path}: there is no analysis "{name}" of {" or ".join(tables)}. '
                f"{suggest(name, fitting)}"
            )
    return name_list(wanted) or fitting


def required_analyses(lake: Lake, tables: Sequence[str], wanted: Names = None) -> list[str]:
    if found := analyses_of(lake, tables, wanted):
        return found
    raise QueryError(
        f"{lake.path}: this figure needs an analysis of {' or '.join(tables)}, and there is none. "
        "Add one to the study, and ingest again. `sleeplake describe` lists the detectors."
    )


def non_events_of(lake: Lake, analysis: str) -> str | None:
    names, known = analyses_of(lake, ["non_events"]), definitions(lake)
    return next((name for name in names if known[name].parameters.get("of") == analysis), None)


def report_parameters(parameters: Mapping[str, Any] | None, *fixed: str) -> dict[str, Any]:
    """A user's arguments to a figure's report, unless the figure sets them itself."""
    if taken := {"recording_ids", "analyses", "channels", *fixed}.intersection(parameters or ()):
        raise QueryError(
            f'The figure sets "{min(taken)}" itself. Leave it out of the parameters, and use the '
            "figure's own options to choose recordings, analyses and channels."
        )
    return dict(parameters or {})


def choose_recordings(lake: Lake, wanted: Names) -> list[str]:
    """Ids, or patterns such as `s0*`. By default all."""
    known = lake.sql("SELECT recording_id FROM recordings ORDER BY ALL")["recording_id"].to_list()
    if wanted is None:
        chosen = known
    else:
        chosen, ids = [], set(known)
        for name in name_list(wanted):
            found = [name] if name in ids else [each for each in known if fnmatchcase(each, name)]
            if not found:
                raise QueryError(_no_recording(lake, name, known))
            chosen += found
    if not chosen:
        raise QueryError(f"{lake.path}: there is no recording to draw. Name at least one.")
    return list(dict.fromkeys(chosen))


def _no_recording(lake: Lake, name: str, known: Iterable[str]) -> str:
    failures = lake.sql(
        "SELECT message FROM findings WHERE recording_id = ? AND severity = 'error'", [name]
    )
    if len(failures):
        return f'"{name}" could not be ingested: {failures["message"][0]}'
    return f'{lake.path}: there is no recording "{name}". {suggest(name, known, most=8)}'


def choose_channel(available: Sequence[str], wanted: str | None, where: str) -> str:
    """By default a central one, where both spindles and slow waves show, or else the first."""
    if not available:
        raise QueryError(f"{where} has no usable channel. The table `findings` says why.")
    if wanted is None:
        return next(filter(_CENTRAL.match, available), available[0])
    if wanted not in available:
        raise QueryError(f'{where} has no usable channel "{wanted}". {suggest(wanted, available)}')
    return wanted


def choose_result(
    lake: Lake, analyses: Sequence[str], ids: Sequence[str], channel: str | None
) -> tuple[str, str]:
    """The first of these analyses that worked on the channel, and that channel.

    By default it is one of those that the most of these recordings have.
    """
    counts = lake.sql(
        """SELECT analysis, channel, count(*) AS nights FROM results
        WHERE status = 'ok' AND list_contains($analyses, analysis)
            AND recording_id IN (SELECT unnest($ids))
        GROUP BY analysis, channel
        ORDER BY nights DESC, list_position($analyses, analysis), channel""",
        {"analyses": list(analyses), "ids": list(ids)},
    )
    if counts.is_empty():
        raise QueryError(
            f'"{analyses[0]}" analysed no time in the chosen recordings: they lack its stages or '
            "channels. The tables `results` and `findings` say which."
        )
    if channel is None:
        counts = counts.filter(nights=counts["nights"][0])
    available = list(dict.fromkeys(counts["channel"]))
    channel = choose_channel(available, channel, f'The analysis "{counts["analysis"][0]}"')
    return counts.filter(channel=channel)["analysis"][0], channel
