"""Ingest a study."""

import os
from collections.abc import Sequence
from pathlib import Path

from sleeplake.core.errors import ParameterError
from sleeplake.ingest.compute.workers import available_cores
from sleeplake.ingest.outcomes import Run
from sleeplake.ingest.plan.preview import preview
from sleeplake.ingest.runner import ingest
from sleeplake.ingest.study import load_study


def run_study(
    study: str | os.PathLike[str],
    jobs: int | None = None,
    *,
    dry_run: bool = False,
    only: str | Sequence[str] = (),
    recordings: str | Sequence[str] = (),
    prune: bool = False,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Run:
    """Bring a study's store up to date, doing only what has changed.

    `jobs` is the number of cores to use; by default, all. `only` names analyses, and `recordings`
    ids or patterns such as "s0*". `prune` drops what has left the study. `scheduler` is the address
    of a Dask scheduler. `progress` shows a bar; by default, only on a terminal.

    Recordings that fail are in the result's `failures`, and the others are stored. If nothing can
    be done, a `SleeplakeError` is raised and the store stays as it was.
    """
    if jobs is not None and jobs < 1:
        raise ParameterError(f"jobs is {jobs}. Give 1 or more, or leave it out to use every core.")
    path = Path(study).expanduser()
    loaded = load_study(path / "study.toml" if path.is_dir() else path)
    only, recordings = (
        [each] if isinstance(each, str) else each or () for each in (only, recordings)
    )
    if dry_run:
        return preview(loaded, only=only, recordings=recordings, prune=prune, bar=progress)
    return ingest(
        loaded,
        jobs=jobs or available_cores(),
        only=only,
        recordings=recordings,
        prune=prune,
        scheduler=scheduler,
        bar=progress,
    )
