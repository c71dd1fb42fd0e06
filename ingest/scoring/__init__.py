"""Read a night's stages and scored events, and place them on the signal's time axis.

Start at `loading.load_scoring`. It calls these in turn:

- `formats` reads the file into a `draft` of its own labels and times;
- `stages` tells the stages from other events, and says which stage each label means;
- `alignment` places the times on the signal, and checks that the two fit;
- `epochs` cuts the stages into a hypnogram.

They share `context` (the study's keys and the signal), `vocabulary` (words) and `times`.
"""

from sleeplake.ingest.scoring.context import ScoringOptions
from sleeplake.ingest.scoring.draft import StageCodesError, StageColumnError
from sleeplake.ingest.scoring.loading import Scoring, is_scoring, load_scoring, scoring_files

__all__ = [
    "Scoring",
    "ScoringOptions",
    "StageCodesError",
    "StageColumnError",
    "is_scoring",
    "load_scoring",
    "scoring_files",
]
