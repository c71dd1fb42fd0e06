"""Find the signal file that each scoring file belongs to. In doubt, it belongs to none."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

from sleeplake.ingest.init import names
from sleeplake.ingest.study.files import stem


class Pair(NamedTuple):
    signal: str
    scoring: str
    is_guess: bool
    """Whether the names agree only in their numbers, or the files only share a folder."""


class Signals:
    def __init__(self, paths: Sequence[str]) -> None:
        self._by_path = _index(paths, lambda path: [path.rpartition(".")[0]])
        self._by_name = _index(paths, lambda path: {names.words(n) for n in _names(path)})
        self._by_numbers = _index(paths, lambda path: [names.numbers(stem(path))])
        self._within = _index(paths, _ancestors)
        alone = {folder: found[0] for folder, found in self._within.items() if len(found) == 1}
        self._by_folder: dict[Hashable, list[str]] = defaultdict(list)
        for folder, path in alone.items():
            if names.numbers(name := str(folder).rpartition("/")[2]):
                self._by_folder[names.words(name)].append(path)

    def pair(self, scoring: str) -> Pair | None:
        if len(twins := self._by_path.get(scoring.rpartition(".")[0], [])) == 1:
            return Pair(twins[0], scoring, is_guess=False)
        for rule, is_guess in (
            (self._named, False),
            (self._named_after_folder, False),
            (self._numbered, True),
            (self._beside, True),
        ):
            if found := rule(scoring):
                signal = _nearest(scoring, found)
                return Pair(signal, scoring, is_guess) if signal else None
        return None

    def _named(self, scoring: str) -> list[str]:
        name = names.sleep_edf_name(scoring) or stem(scoring)
        return self._agreeing(scoring, _longest(name, self._by_name))

    def _named_after_folder(self, scoring: str) -> list[str]:
        """As scoring/s01.txt or scoring/s01/stages.txt is for s01/night.edf."""
        for name in [stem(scoring), *reversed(names.folders_of(scoring))]:
            if found := self._agreeing(scoring, _longest(name, self._by_folder)):
                return found
        return []

    def _numbered(self, scoring: str) -> list[str]:
        """As hypnogram7.txt is for PSG_007.edf, but not patient_07.txt for control_07.edf."""
        if not (digits := names.numbers(stem(scoring))):
            return []
        own = {w for w in names.words(stem(scoring)) if not (w.isdecimal() or _is_generic(w))}
        found = [p for p in self._by_numbers.get(digits, []) if own <= set(names.words(p))]
        return self._agreeing(scoring, found)

    def _beside(self, scoring: str) -> list[str]:
        """The only signal in the scoring's folder, or in the one above."""
        for folder in _ancestors(scoring)[-2:][::-1]:
            if found := self._within.get(folder):
                return self._agreeing(scoring, found) if len(found) == 1 else []
        return []

    def _agreeing(self, scoring: str, signals: list[str]) -> list[str]:
        near = [p for p in signals if names.folders_of(p) == names.folders_of(scoring)]
        return [signal for signal in near or signals if not _contradict(signal, scoring)]


def _names(path: str) -> list[str]:
    return [stem(path), names.core_name(path)]


def _index(
    paths: Iterable[str], keys: Callable[[str], Iterable[Hashable]]
) -> dict[Hashable, list[str]]:
    index = defaultdict(list)
    for path in paths:
        for key in keys(path):
            index[key].append(path)
    return dict(index)


def _ancestors(path: str) -> list[str]:
    folders = names.folders_of(path)
    return ["/".join(folders[:depth]) for depth in range(len(folders) + 1)]


def _longest(name: str, index: dict[Hashable, list[str]]) -> list[str]:
    """The files under the longest, then earliest, run of this name's words."""
    found = max((run for run in names.runs(name) if run in index), key=len, default=None)
    return index[found] if found else []


def _is_generic(word: str) -> bool:
    return bool(names.SCORING_WORD.search(word))


def _contradict(signal: str, scoring: str) -> bool:
    """Whether both paths number the same thing, such as s or night, and number it differently."""
    ours, theirs = _numbered_things(signal), _numbered_things(scoring)
    return any(ours[thing].isdisjoint(theirs[thing]) for thing in ours.keys() & theirs.keys())


def _numbered_things(path: str) -> dict[str, set[str]]:
    things = defaultdict(set)
    for name in [*names.folders_of(path), stem(path)]:
        for thing, number in re.findall(r"(^|[^\W\d_]+)[-_ ]?(\d+)", name.lower()):
            things[thing].add(number.lstrip("0"))
    return things


def _nearest(scoring: str, signals: list[str]) -> str | None:
    """The one signal whose path has the most in common with the scoring's."""
    if len(signals) == 1:
        return signals[0]
    runs = {run for name in scoring.split("/") for run in names.runs(name)}

    def likeness(signal: str) -> tuple[bool, int]:
        shared = sum(names.words(folder) in runs for folder in names.folders_of(signal))
        return stem(scoring).startswith(stem(signal)), shared

    best, second = sorted(signals, key=likeness, reverse=True)[:2]
    return best if likeness(best) > likeness(second) else None
