"""Write the static site, drawing only the nights that have changed."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import as_completed
from contextlib import closing
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from sleeplake.api.stores import connect
from sleeplake.core.errors import ParameterError, StoreError
from sleeplake.ingest.compute.workers import Processes, available_cores
from sleeplake.ingest.progress import progress_of
from sleeplake.queries.figures.night_data import nights_of
from sleeplake.queries.figures.selection import Names, name_list
from sleeplake.queries.lake import Lake
from sleeplake.queries.output import Destinations
from sleeplake.queries.site import files
from sleeplake.queries.site.index_page import index_page
from sleeplake.store.files import digest

_MOST_AT_ONCE = 16
# A worker takes about as long to start as a few nights take to draw.
_FEWEST_FOR_A_WORKER = 3

_Keys = Mapping[str, str]
_Outcomes = dict[str, str | None]
"""By recording: why its page could not be drawn, or None."""


@dataclass(frozen=True)
class Site:
    """What `write_html` did."""

    index: Path
    """The page to open."""
    drawn: list[str]
    """The recordings whose pages were written."""
    unchanged: int
    removed: int
    failures: dict[str, str]
    """By recording, why its page has no figures and tables. The next run tries again."""


def write_html(
    lake: Lake,
    folder: str | os.PathLike[str],
    *,
    channels: Names = None,
    jobs: int | None = None,
    progress: bool | None = None,
) -> Site:
    """Write a static, offline site: a table of the cohort, and a page for each night.

    Only pages whose night has changed are drawn again. `channels` are those to draw; by default,
    a central one. `jobs` is the number of cores to use; by default, all. `progress` shows a bar; by
    default, only on a terminal. No file that it did not write is ever replaced or deleted.
    """
    if jobs is not None and jobs < 1:
        raise ParameterError(f"jobs is {jobs}. Give 1 or more, or leave it out to use every core.")
    folder, channels = Path(folder).expanduser(), name_list(channels)
    plan = files.plan_site(lake, folder, channels)
    # The table comes first: it can be read while a large cohort's nights are being drawn.
    html, index = index_page(lake), folder / files.INDEX
    if files.read_stamp(index) != (stamp := files.Stamp(digest(html))):
        files.write_page(Destinations(lake._session), index, html, stamp)
    for path in plan.to_remove:
        path.unlink(missing_ok=True)

    outcomes: _Outcomes = {}
    with progress_of(len(plan.to_draw), "Drawing nights", bar=progress) as advance:
        for done in _draw_all(lake, folder.absolute(), plan.to_draw, channels, jobs):
            outcomes |= done
            for _ in done:
                advance()
    failures = {name: why for name, why in sorted(outcomes.items()) if why is not None}
    return Site(index, sorted(outcomes), plan.unchanged, len(plan.to_remove), failures)


def _draw_all(
    lake: Lake, folder: Path, keys: _Keys, channels: Sequence[str], jobs: int | None
) -> Iterator[_Outcomes]:
    if not keys:
        return
    count = max(min(jobs or available_cores(), len(keys) // _FEWEST_FOR_A_WORKER), 1)
    size, pairs = min(math.ceil(len(keys) / count), _MOST_AT_ONCE), list(keys.items())
    batches = [dict(pairs[first : first + size]) for first in range(0, len(pairs), size)]
    if count == 1:
        artist = _Artist(lake)
        yield from (artist.draw(folder, batch, channels) for batch in batches)
        return
    with closing(Processes(count)) as workers:
        futures = [
            workers.submit(_draw_elsewhere, lake.path, lake.snapshot, folder, batch, channels)
            for batch in batches
        ]
        yield from (future.result() for future in as_completed(futures))


def _draw_elsewhere(
    store: Path, snapshot: int, folder: Path, keys: _Keys, channels: Sequence[str]
) -> _Outcomes:
    return _worker_artist(store, snapshot).draw(folder, keys, channels)


@lru_cache(maxsize=1)
def _worker_artist(store: Path, snapshot: int) -> "_Artist":
    return _Artist(connect(store, snapshot, threads=1))


class _Artist:
    """Imports matplotlib only when there is something to draw."""

    def __init__(self, lake: Lake) -> None:
        from sleeplake.api.recordings import FileReader

        self._lake, self._reader = lake, FileReader(lake)
        self._destinations = Destinations(lake._session)

    def draw(self, folder: Path, keys: _Keys, channels: Sequence[str]) -> _Outcomes:
        from sleeplake.queries.site.night_page import bare_page, night_page

        outcomes: _Outcomes = dict.fromkeys(keys)
        for night in nights_of(self._lake, list(keys)):
            try:
                html = night_page(night, self._reader, channels)
                stamp = files.Stamp(keys[night.id], night.id in self._reader.unreadable)
            except StoreError:
                raise
            except Exception as error:  # One odd night must not cost a cohort its site.
                outcomes[night.id] = why = f"{type(error).__name__}: {error}"
                html = bare_page(night, f"This page could not be drawn. {why}")
                stamp = files.Stamp("")
            files.write_page(self._destinations, folder / files.page_name(night.id), html, stamp)
        return outcomes
