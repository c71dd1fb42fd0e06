"""Sleep-EEG research on whole cohorts: detect once, store every event, answer in SQL.

The names here are the public interface. They are imported when first used, so that the command
line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sleeplake._alone import DetectorResult as DetectorResult
    from sleeplake._alone import artifacts as artifacts
    from sleeplake._alone import frequency_peaks as frequency_peaks
    from sleeplake._alone import martin_spindles as martin_spindles
    from sleeplake._alone import non_events as non_events
    from sleeplake._alone import spectra as spectra
    from sleeplake._alone import spectrogram as spectrogram
    from sleeplake._alone import spisop_slow_oscillations as spisop_slow_oscillations
    from sleeplake._alone import spisop_spindles as spisop_spindles
    from sleeplake._alone import tf_peaks as tf_peaks
    from sleeplake._annotating import mne_annotations as mne_annotations
    from sleeplake._exporting import export as export
    from sleeplake._opening import connect as connect
    from sleeplake._running import run_study as run_study
    from sleeplake._samples import read_spectrogram as read_spectrogram
    from sleeplake._site import write_html as write_html
    from sleeplake._upkeep import compact as compact
    from sleeplake._upkeep import tag as tag
    from sleeplake._upkeep import vacuum as vacuum
    from sleeplake._upkeep import verify as verify
    from sleeplake.queries.lake import Lake as Lake

_PUBLIC = {
    "_opening": ("connect",),
    "_running": ("run_study",),
    "_samples": ("read_spectrogram",),
    "_site": ("Site", "write_html"),
    "_upkeep": ("compact", "tag", "vacuum", "verify"),
    "_exporting": ("export",),
    "_annotating": ("mne_annotations",),
    "_alone": (
        "DetectorResult",
        "artifacts",
        "frequency_peaks",
        "martin_spindles",
        "non_events",
        "spectra",
        "spectrogram",
        "spisop_slow_oscillations",
        "spisop_spindles",
        "tf_peaks",
    ),
    "queries.lake": ("Lake", "Provenance"),
    "ingest.outcomes": ("Run",),
    "core.errors": (
        "SleeplakeError",
        "StudyError",
        "InputError",
        "ParameterError",
        "DetectorError",
        "IngestError",
        "StoreError",
        "StoreBusyError",
        "QueryError",
    ),
}
_MODULES = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = [*_MODULES, "plot", "stats"]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version(__name__)
    if name in ("plot", "stats"):
        return import_module(f"{__name__}.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
