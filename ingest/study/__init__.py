"""The study file and the nights it names."""

from sleeplake.ingest.study.load import load_study, study_folders
from sleeplake.ingest.study.model import Analysis, RecordingSpec, Study

__all__ = ["Analysis", "RecordingSpec", "Study", "load_study", "study_folders"]
