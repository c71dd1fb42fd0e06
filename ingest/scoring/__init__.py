"""Read a night's stages and scored events, and place them on the signal's time axis."""

from sleeplake.ingest.scoring.draft import StageCodesError, StageColumnError
from sleeplake.ingest.scoring.loading import Scoring, is_scoring, load_scoring, scoring_files
from sleeplake.ingest.scoring.options import ScoringOptions

__all__ = [
    "Scoring",
    "ScoringOptions",
    "StageCodesError",
    "StageColumnError",
    "is_scoring",
    "load_scoring",
    "scoring_files",
]
