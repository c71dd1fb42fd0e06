"""`sleeplake status`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sleeplake.cli.console import AsOfOption, StoreArgument, say
from sleeplake.core.errors import SleeplakeError
from sleeplake.core.text import counted

if TYPE_CHECKING:
    from sleeplake.queries.session import Session

_ROWS_SHOWN = 10

_ANALYSES = """
SELECT analysis, detector, count(DISTINCT recording_id) AS recordings,
    count(*) FILTER (status = 'ok') AS channels_ok,
    count(*) FILTER (status <> 'ok') AS channels_not_analysed
FROM analyses LEFT JOIN results USING (analysis) GROUP BY ALL ORDER BY analysis
"""
_FINDINGS = """
SELECT severity, code, count(DISTINCT recording_id) AS recordings,
    min(recording_id || ': ' || message) AS example
FROM findings WHERE severity <> 'info' GROUP BY ALL ORDER BY severity, code
"""
_SNAPSHOTS = """
SELECT snapshot, created_at AS created_at_utc, action, array_to_string(tags, ', ') AS tags
FROM snapshots
QUALIFY ? OR len(snapshots.tags) > 0 OR row_number() OVER (ORDER BY snapshot DESC) <= ?
ORDER BY snapshot
"""


def status(
    store: StoreArgument,
    as_of: AsOfOption = None,
    since: Annotated[
        str | None,
        typer.Option(metavar="N", help="List what changed from this snapshot to the one shown."),
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="List every snapshot.")] = False,
) -> None:
    """Show what a store holds, its snapshots, its problems, and what is stale and why."""
    from sleeplake.api.stores import open_session, study_file
    from sleeplake.ingest.study import study_folders
    from sleeplake.store.folder import Store

    study = study_file(store)
    if study and not Store.at(study_folders(study)[0]).exists:
        say(f"There is no store yet.\n\n{_staleness(study, None)}")
        return
    session = open_session(store, as_of)
    if since is not None:
        say(_changes(session, since))
        return
    sections = [
        _headline(session),
        _table(session, _ANALYSES),
        _findings(session),
        _table(session, _SNAPSHOTS, everything, _ROWS_SHOWN),
    ]
    if as_of is None:
        recorded = (session.store.root / session.snapshot.study_path).resolve()
        sections.append(_staleness(study or recorded, session))
    say("\n\n".join(sections))


def _table(session: "Session", sql: str, *values: object) -> str:
    from sleeplake.queries.output import aligned_table

    with session.relation(sql, values) as relation:
        return aligned_table(relation)


def _headline(session: "Session") -> str:
    sql = "FROM recordings SELECT count(*), count(DISTINCT subject), ifnull(sum(recorded_s), 0)"
    with session.relation(sql) as relation:
        recordings, subjects, seconds = relation.fetchall()[0]
    return (
        f"{session.store.root}, snapshot {session.snapshot.number}: "
        f"{counted(recordings, 'recording')} of {counted(subjects, 'subject')}, "
        f"{seconds / 3600:,.1f} h."
    )


def _findings(session: "Session") -> str:
    with session.relation(_FINDINGS) as relation:
        lines = [
            f"{severity}: {code}, in {counted(count, 'recording')}. {example}"
            for severity, code, count, example in relation.fetchall()
        ]
    return (
        "\n".join([*lines, "The table `findings` has them all."])
        if lines
        else "No warnings or failures."
    )


def _staleness(study: Path, session: "Session | None") -> str:
    from sleeplake.ingest.outcomes import described, grouped
    from sleeplake.ingest.plan.preview import preview
    from sleeplake.ingest.study import load_study

    try:
        loaded = load_study(study)
        if session and loaded.store.resolve() != session.store.root:
            return f"{study} now names another store, so what is stale here is unknown."
        run = preview(loaded, check_files=False)
    except SleeplakeError as error:
        return f"What is stale is unknown, because the study cannot be used: {error}"
    lines = [*described(run.work), *grouped([*run.failures, *run.warnings], _ROWS_SHOWN)]
    is_stale = run.work or run.failures or run.waiting
    head = f"Stale, by {study}:" if is_stale else f"Up to date with {study}."
    return "\n".join([head, *lines, *run.notes])


def _changes(session: "Session", since: str) -> str:
    from sleeplake.core.text import some_of
    from sleeplake.store.changes import changes
    from sleeplake.store.inventory import Inventory
    from sleeplake.store.snapshots import find_snapshot

    old, new = find_snapshot(session.store, since), session.snapshot
    groups: dict[str, list[str]] = {}
    for change in changes(Inventory(session.store), old, new):
        name = f' "{change.analysis}"' if change.analysis else ""
        detail = f" ({change.detail})" if change.detail else ""
        recordings = groups.setdefault(f"{change.kind}{name} {change.change}{detail}", [])
        recordings += [change.recording_id] if change.recording_id else []
    lines = [f"{what}: {some_of(ids, 50)}" if ids else what for what, ids in groups.items()]
    return "\n".join(
        [f"From snapshot {old.number} to {new.number}:", *(lines or ["no rows changed"])]
    )
