"""Which recordings and analyses a run is about."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from sleeplake.core.errors import StudyError, suggest
from sleeplake.ingest.plan.keys import definitions
from sleeplake.ingest.study import RecordingSpec, Study
from sleeplake.store.snapshots import Snapshot, changed_analyses


def select_recordings(study: Study, patterns: Sequence[str]) -> list[RecordingSpec]:
    """Those whose id is one of the patterns, or matches it; all, if there are no patterns."""
    ids = [spec.id for spec in study.recordings]
    chosen: set[str] = set()
    for pattern in patterns:
        matches = [pattern] if pattern in ids else [i for i in ids if fnmatchcase(i, pattern)]
        if not matches:
            raise StudyError(
                f'{study.path}: no recording matches "{pattern}". {suggest(pattern, ids)}'
            )
        chosen.update(matches)
    return [spec for spec in study.recordings if not patterns or spec.id in chosen]


@dataclass(frozen=True)
class Scope:
    """The analyses of a run."""

    chosen: set[str]
    changed: set[str]
    """Those that the store shows with other parameters, whether chosen or not."""


def select_analyses(study: Study, names: Sequence[str], snapshot: Snapshot) -> Scope:
    """The named analyses or sweeps, what they build on, and what builds on a changed one of those.

    The last would otherwise be left pointing at events that no longer exist.
    """
    changed = changed_analyses(snapshot.analyses, definitions(study))
    if not names:
        return Scope(set(study.analyses), changed)
    chosen: set[str] = set()
    for name in names:
        matches = {a.name for a in study.analyses.values() if name in (a.name, a.sweep)}
        if not matches:
            raise StudyError(
                f'{study.path}: there is no analysis "{name}". {suggest(name, study.analyses)}'
            )
        chosen |= matches
    kept = [study.analyses[name] for name in snapshot.analyses.keys() & study.analyses.keys()]
    while True:
        following = {each.name for each in kept if chosen & changed & set(each.upstream)}
        if (grown := with_upstream(chosen, study) | following) == chosen:
            return Scope(chosen, changed)
        chosen = grown


def with_upstream(names: Iterable[str], study: Study) -> set[str]:
    return {
        found
        for name in names
        for found in (name, *with_upstream(study.analyses[name].upstream, study))
    }
