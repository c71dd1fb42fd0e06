"""The study file and the nights it names. Start reading at `load`."""

from sleeplake.ingest.analysis import Analysis
from sleeplake.ingest.study.load import Study, load_study, study_folders
from sleeplake.ingest.study.recordings import RecordingSpec

__all__ = ["Analysis", "RecordingSpec", "Study", "load_study", "study_folders"]
