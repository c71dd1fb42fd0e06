"""Find the scoring file of each signal file. In doubt, a scoring belongs to none."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

from sleeplake.core.errors import InputError
from sleeplake.ingest.init.inventory import (
    SCORING_WORD,
    FolderInventory,
    core_name,
    folders_of,
    sleep_edf_name,
)
from sleeplake.ingest.scoring import (
    ScoringOptions,
    StageCodesError,
    StageColumnError,
    is_scoring,
    load_scoring,
)
from sleeplake.ingest.signals import open_recording
from sleeplake.ingest.study.entries import some_quoted
from sleeplake.ingest.study.paths import fold, stem

_TRIALS_PER_KIND = 3

T = TypeVar("T")
_Words = tuple[str, ...]
_Index = dict[Hashable, list[str]]


class _Pair(NamedTuple):
    signal: str
    scoring: str
    is_guess: bool
    """Whether the names agree only in their numbers, or the files only share a folder."""


def choose_scorings(inventory: FolderInventory, remarks: list[str]) -> dict[str, str | None]:
    """The scoring of each signal file. Where there are several, all nights get the same kind."""
    signals = _SignalIndex.of(inventory.signals)
    scorings = [name for name in inventory.others if is_scoring(inventory.path(name))]
    pairs = {name: signals.pair(name) for name in scorings}
    kinds: dict[_Words, list[_Pair]] = defaultdict(list)
    for pair in filter(None, pairs.values()):
        kinds[_kind_of_name(pair.scoring, pair.signal)].append(pair)
    chosen: dict[str, _Pair] = {}
    rivals: list[tuple[_Pair, _Pair]] = []
    ranks = {kind: _rank(kind, found, inventory) for kind, found in kinds.items()}
    for kind in sorted(kinds, key=lambda kind: ranks[kind], reverse=True):
        fit = ranks[kind][0]
        for pair in sorted(kinds[kind], key=lambda pair: (pair.is_guess, len(pair.scoring))):
            if fit and (first := chosen.setdefault(pair.signal, pair)) is not pair and fit > 1:
                rivals.append((first, pair))
    if rivals:
        first, other = rivals[0]
        remarks.append(
            f"Some nights have more than one scoring. {first.scoring} is used, not "
            f"{other.scoring}: change that if it is the wrong one."
        )
    if guess := next((pair for pair in chosen.values() if pair.is_guess), None):
        remarks.append(f"Check the pairs of files: {guess.scoring} is taken for {guess.signal}.")
    if len(chosen) < len(inventory.signals) and (left := [n for n, p in pairs.items() if not p]):
        remarks.append(f"No signal file was found for the scoring in {some_quoted(left)}.")
    return {s: chosen[s].scoring if s in chosen else None for s in inventory.signals}


def _kind_of_name(scoring: str, signal: str) -> _Words:
    """What sets a scoring's path apart from its night's other files, alike for all nights."""
    own = set(_words(signal))
    folder, _, name = scoring.rpartition("/")
    if sleep_edf_name(scoring):
        name = name.partition("-")[2]
    found = (*_words(folder), *_words(name))
    return tuple(word for word in found if word not in own and not word.isdecimal())


def _rank(kind: _Words, pairs: list[_Pair], inventory: FolderInventory) -> tuple[int, ...]:
    """First 2 if such files give stages, 1 if they fail but are the only hope, else 0."""
    trials = [
        try_scoring(inventory.path(pair.signal), inventory.path(pair.scoring))
        for pair in spread(pairs, _TRIALS_PER_KIND)
    ]
    fit = 2 if any(trial.has_stages for trial in trials) else int(_is_only_hope(pairs, inventory))
    return (
        fit,
        not all(pair.is_guess for pair in pairs),
        len({pair.signal for pair in pairs}),
        not any(trial.needs_codes for trial in trials),
        any(map(SCORING_WORD.search, kind)),
        -len(kind),
    )


def _is_only_hope(pairs: list[_Pair], inventory: FolderInventory) -> bool:
    """A file that fails may still be the scoring, unless the signal has stages of its own."""
    if all(pair.is_guess for pair in pairs):
        return False
    return not try_scoring(inventory.path(pairs[0].signal), None).has_stages


# Read a night as `ingest` would, to learn what the study file has to say


@dataclass(frozen=True)
class ScoringTrial:
    has_stages: bool = False
    needs_codes: bool = False
    stage_columns: tuple[str, ...] = ()
    """The columns to choose from, if several hold stages."""
    problem: str | None = None


def try_scoring(
    signal: Path, scoring: Path | None, options: ScoringOptions | None = None
) -> ScoringTrial:
    options = options or ScoringOptions()
    try:
        recording = open_recording(signal)
        loaded = load_scoring(
            scoring,
            options,
            start_time=recording.start_time,
            duration_s=recording.duration_s,
            recorded=recording.recorded,
            embedded=recording.annotations() if scoring is None else (),
        )
    except StageCodesError:
        return ScoringTrial(has_stages=True, needs_codes=True)
    except StageColumnError as error:
        if options.stage_column or not error.columns:
            return ScoringTrial(problem=str(error))
        chosen = options.model_copy(update={"stage_column": error.columns[0]})
        return replace(try_scoring(signal, scoring, chosen), stage_columns=error.columns)
    except InputError as error:
        return ScoringTrial(problem=str(error))
    return ScoringTrial(has_stages=len(loaded.hypnogram) > 0)


def spread(items: Sequence[T], most: int) -> Sequence[T]:
    """At most so many, evenly spaced."""
    return items[:: -(-len(items) // most) or 1]


# Match a scoring file to a signal file by their paths


@dataclass(frozen=True)
class _SignalIndex:
    """The signal files, under each thing that a scoring's path may share with theirs."""

    by_path: _Index
    by_name: _Index
    by_numbers: _Index
    within: _Index
    """By each folder above them."""
    by_folder: _Index
    """By the name of a numbered folder that holds no other signal."""

    @classmethod
    def of(cls, paths: Sequence[str]) -> "_SignalIndex":
        within = _index(paths, _ancestors)
        by_folder: _Index = defaultdict(list)
        for folder, found in within.items():
            if len(found) == 1 and _numbers(name := str(folder).rpartition("/")[2]):
                by_folder[_words(name)] += found
        return cls(
            by_path=_index(paths, lambda path: [path.rpartition(".")[0]]),
            by_name=_index(paths, lambda path: {_words(stem(path)), _words(core_name(path))}),
            by_numbers=_index(paths, lambda path: [_numbers(stem(path))]),
            within=within,
            by_folder=by_folder,
        )

    def pair(self, scoring: str) -> _Pair | None:
        if len(twins := self.by_path.get(scoring.rpartition(".")[0], [])) == 1:
            return _Pair(twins[0], scoring, is_guess=False)
        for rule, is_guess in (
            (self._named, False),
            (self._named_after_folder, False),
            (self._numbered, True),
            (self._beside, True),
        ):
            if found := rule(scoring):
                signal = _nearest(scoring, found)
                return _Pair(signal, scoring, is_guess) if signal else None
        return None

    def _named(self, scoring: str) -> list[str]:
        name = sleep_edf_name(scoring) or stem(scoring)
        return self._agreeing(scoring, _longest(name, self.by_name))

    def _named_after_folder(self, scoring: str) -> list[str]:
        """As scoring/s01.txt or scoring/s01/stages.txt is for s01/night.edf."""
        for name in [stem(scoring), *reversed(folders_of(scoring))]:
            if found := self._agreeing(scoring, _longest(name, self.by_folder)):
                return found
        return []

    def _numbered(self, scoring: str) -> list[str]:
        """As hypnogram7.txt is for PSG_007.edf, but not patient_07.txt for control_07.edf."""
        if not (digits := _numbers(stem(scoring))):
            return []
        own = {w for w in _words(stem(scoring)) if not (w.isdecimal() or SCORING_WORD.search(w))}
        found = [p for p in self.by_numbers.get(digits, []) if own <= set(_words(p))]
        return self._agreeing(scoring, found)

    def _beside(self, scoring: str) -> list[str]:
        """The only signal in the scoring's folder, or in the one above."""
        for folder in _ancestors(scoring)[-2:][::-1]:
            if found := self.within.get(folder):
                return self._agreeing(scoring, found) if len(found) == 1 else []
        return []

    def _agreeing(self, scoring: str, signals: list[str]) -> list[str]:
        near = [p for p in signals if folders_of(p) == folders_of(scoring)]
        return [signal for signal in near or signals if not _contradict(signal, scoring)]


def _contradict(signal: str, scoring: str) -> bool:
    """Whether both paths number the same thing, such as s or night, and number it differently."""
    ours, theirs = _numbered_things(signal), _numbered_things(scoring)
    return any(ours[thing].isdisjoint(theirs[thing]) for thing in ours.keys() & theirs.keys())


def _numbered_things(path: str) -> dict[str, set[str]]:
    things = defaultdict(set)
    for name in [*folders_of(path), stem(path)]:
        for thing, number in re.findall(r"(^|[^\W\d_]+)[-_ ]?(\d+)", name.lower()):
            things[thing].add(number.lstrip("0"))
    return things


def _nearest(scoring: str, signals: list[str]) -> str | None:
    """The one signal whose path has the most in common with the scoring's."""
    if len(signals) == 1:
        return signals[0]
    runs = {run for name in scoring.split("/") for run in _runs(name)}

    def likeness(signal: str) -> tuple[bool, int]:
        shared = sum(_words(folder) in runs for folder in folders_of(signal))
        return stem(scoring).startswith(stem(signal)), shared

    best, second = sorted(signals, key=likeness, reverse=True)[:2]
    return best if likeness(best) > likeness(second) else None


def _longest(name: str, index: _Index) -> list[str]:
    """The files under the longest, then earliest, run of this name's words."""
    found = max((run for run in _runs(name) if run in index), key=len, default=None)
    return index[found] if found else []


def _index(paths: Iterable[str], keys: Callable[[str], Iterable[Hashable]]) -> _Index:
    index = defaultdict(list)
    for path in paths:
        for key in keys(path):
            index[key].append(path)
    return dict(index)


def _ancestors(path: str) -> list[str]:
    folders = folders_of(path)
    return ["/".join(folders[:depth]) for depth in range(len(folders) + 1)]


def _words(text: str) -> _Words:
    """Runs of letters and of digits, so that s1 is no part of s10."""
    return tuple(re.findall(r"\d+|[^\W\d_]+", fold(text)))


def _runs(text: str) -> Iterator[_Words]:
    """Every unbroken run of a name's words."""
    found = _words(text)
    return (found[i:j] for i in range(len(found)) for j in range(i + 1, len(found) + 1))


def _numbers(text: str) -> _Words:
    return tuple(word.lstrip("0") for word in _words(text) if word.isdecimal())
