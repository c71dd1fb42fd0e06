"""Which recordings and analyses a run is about."""

from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase

from sleeplake.core.errors import StudyError, suggest
from sleeplake.ingest.study import RecordingSpec, Study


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


def select_analyses(
    study: Study, names: Sequence[str], published: Iterable[str], changed: set[str]
) -> set[str]:
    """The named analyses or sweeps, what they build on, and what builds on a changed one of those.

    The last would otherwise be left pointing at events that no longer exist.
    """
    if not names:
        return set(study.analyses)
    chosen: set[str] = set()
    for name in names:
        matches = {a.name for a in study.analyses.values() if name in (a.name, a.sweep)}
        if not matches:
            raise StudyError(
                f'{study.path}: there is no analysis "{name}". {suggest(name, study.analyses)}'
            )
        chosen |= matches
    upstream = {name: analysis.upstream for name, analysis in study.analyses.items()}
    kept = set(published) & upstream.keys()
    while True:
        grown = with_upstream(chosen, upstream) | {
            n for n in kept if chosen & changed & set(upstream[n])
        }
        if grown == chosen:
            return chosen
        chosen = grown


def with_upstream(names: Iterable[str], upstream: Mapping[str, Sequence[str]]) -> set[str]:
    return {found for name in names for found in (name, *with_upstream(upstream[name], upstream))}
