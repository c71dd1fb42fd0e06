"""Write a store's results in the layouts of SpiSOP, Snooz and BIDS."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from sleeplake.api.stores import AnyPath, open_session
from sleeplake.core.errors import QueryError
from sleeplake.queries.exports.export import write_export
from sleeplake.queries.exports.files import Folder
from sleeplake.queries.exports.selection import Selection, Settings
from sleeplake.queries.lake import Lake
from sleeplake.queries.output import Destinations
from sleeplake.queries.session import Session
from sleeplake.store.snapshots import latest_snapshot

_MOST_PARTS = 100


def export(
    store: AnyPath | Lake,
    kind: str,
    folder: AnyPath,
    *,
    analyses: str | Iterable[str] | None = None,
    recordings: str | Iterable[str] | None = None,
    as_of: int | str | None = None,
    onset_rule: str = "S1_XREM",
    bands: Mapping[str, Sequence[float]] | None = None,
    cycles: int = 6,
    hours: int = 9,
    verbatim: bool = False,
    overwrite: bool = False,
) -> list[Path]:
    """Write files that scripts made for another program can read. Returns their paths.

    `store` is a store's folder, its study file or a `Lake`. `kind` is "spisop", "snooz" or "bids",
    or one part: "spisop_events", "spisop_channels", "spisop_power", "spisop_sleep",
    "snooz_events", "snooz_cohort" or "snooz_accessory". `analyses` names analyses or sweeps, and
    `recordings` ids or patterns such as "s0*"; by default, all that fit.

    `onset_rule` and `bands` are for SpiSOP's sleep and power tables, as in the reports. `cycles`
    and `hours` say how many get columns in Snooz's cohort report. `verbatim` puts no apostrophe
    before text that a spreadsheet would run. `overwrite` also replaces files that no export wrote,
    but never one of the study's own.
    """
    for name, count in {"cycles": cycles, "hours": hours}.items():
        if not isinstance(count, int) or not 0 <= count <= _MOST_PARTS:
            raise QueryError(f"{name} is {count}. Give a whole number from 0 to {_MOST_PARTS}.")
    session = session_of(store, as_of)
    selection = Selection.of(
        session, listed("analyses", analyses), listed("recordings", recordings)
    )
    target = Folder.open(Path(folder).expanduser(), _guards(session), overwrite=overwrite)
    settings = Settings(onset_rule, bands, cycles, hours, verbatim)
    return write_export(selection, kind, target, settings)


def session_of(store: AnyPath | Lake, as_of: int | str | None) -> Session:
    if not isinstance(store, Lake):
        return open_session(store, as_of)
    return store._session if as_of is None else open_session(store.path, as_of)


def listed(what: str, names: str | Iterable[str] | None) -> list[str]:
    if names is None:
        return []
    # A filter that matched nothing must not come to mean everything.
    if not (found := [names] if isinstance(names, str) else [str(name) for name in names]):
        raise QueryError(f"{what} is empty. List some, or leave it out to take all.")
    return found


def _guards(session: Session) -> list[Destinations]:
    """An earlier snapshot does not know the inputs that the study has gained since."""
    sessions = [session]
    if (latest := latest_snapshot(session.store)).number != session.snapshot.number:
        sessions.append(Session(session.store, latest, None, None))
    return [Destinations(each) for each in sessions]
