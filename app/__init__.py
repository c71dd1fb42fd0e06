"""Sleep-EEG research on whole cohorts: detect once, store every event, answer in SQL.

The names here are the public interface. They are imported when first used, so that the command
line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sleeplake._opening import connect as connect
    from sleeplake._running import run_study as run_study
    from sleeplake._upkeep import compact as compact
    from sleeplake._upkeep import tag as tag
    from sleeplake._upkeep import vacuum as vacuum
    from sleeplake._upkeep import verify as verify
    from sleeplake.queries.lake import Lake as Lake

_PUBLIC = {
    "_opening": ("connect",),
    "_running": ("run_study",),
    "_upkeep": ("compact", "tag", "vacuum", "verify"),
    "queries.lake": ("Lake",),
    "queries.provenance": ("Provenance",),
    "ingest.outcomes": ("Run",),
    "core.errors": (
        "SleeplakeError",
        "StudyError",
        "InputError",
        "ParameterError",
        "IngestError",
        "StoreError",
        "StoreBusyError",
        "QueryError",
    ),
}
_MODULES = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = [*_MODULES, "stats"]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version(__name__)
    if name == "stats":
        return import_module(f"{__name__}.stats")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
