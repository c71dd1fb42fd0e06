"""The publishing rules: what a snapshot shows, given the last one and what came of each night.

A snapshot never mixes parameters or inputs. So an analysis whose parameters have changed shows its
old results until the run ends, and then switches over for all nights at once. And a result is
withdrawn once the signal, the scoring or another result that it came from is no longer shown.

Nothing here reads or writes a file.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sleeplake.ingest.outcomes import Outcome
from sleeplake.store.bundles import CHANNELS, NIGHT, UPSTREAM, ResultKey, StoredResult
from sleeplake.store.inventory import Contents
from sleeplake.store.snapshots import Definition, changed_analyses


class Withdrawal(NamedTuple):
    recording_id: str
    analysis: str
    cause: str


@dataclass(frozen=True)
class Goal:
    """What the study asks for."""

    recordings: Collection[str]
    definitions: Mapping[str, Definition]
    """Each after those that it builds on."""
    upstream: Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Ending:
    """What only the last snapshot of a run takes into account."""

    kept: Collection[str] | None = None
    """When pruning, the recordings to keep. Analyses that have left the study then go too."""
    earlier: Mapping[str, Contents] = field(default_factory=dict)
    """For a changed analysis, the last snapshot that showed it with the study's parameters."""


@dataclass
class Shown:
    """The content of a snapshot, and what its user should be told about it."""

    contents: Contents
    definitions: dict[str, Definition]
    withdrawals: list[Withdrawal] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)
    """Those that it takes in. The others' failures and sources are not recorded yet."""

    def result(self, analysis: str, recording_id: str) -> StoredResult | None:
        return self.contents.get(analysis, {}).get(recording_id)

    def withdraw(self, key: ResultKey, cause: str) -> None:
        del self.contents[key.analysis][key.recording_id]
        self.withdrawals.append(Withdrawal(key.recording_id, key.analysis, cause))


def decide(
    before: Shown,
    goal: Goal,
    outcomes: Sequence[Outcome],
    misread: Mapping[str, Collection[str]],
    ending: Ending | None,
) -> Shown:
    """What to show after these outcomes: at the run's end, or without `ending` as its progress.

    `misread` has, by recording, the analyses shown `before` that used a channel whose unit or
    reference has changed since. The arguments are left as they are.
    """
    contents = {name: dict(results) for name, results in before.contents.items()}
    shown = Shown(contents, dict(before.definitions), [*before.withdrawals], [*before.notes])
    held: Contents = {name: {} for name in held_back(before, goal)}
    for outcome in outcomes:
        # Replacing its results now would withdraw some whose successors are still held back.
        is_early = ending is None and held and _replaces_results(outcome, before, held)
        if not outcome.is_waiting and not is_early:
            _take(outcome, shown, held, goal, misread.get(outcome.recording_id, ()))
    if ending is not None:
        unseen = set(goal.recordings) - {outcome.recording_id for outcome in outcomes}
        _switch_over(shown, held, goal, unseen, ending.earlier)
        if ending.kept is not None:
            _prune(shown, ending.kept, goal.definitions)
    _withdraw_misfits(shown)
    return shown


def held_back(before: Shown, goal: Goal) -> list[str]:
    """The analyses that have changed, and any new ones that build on those."""
    changed = changed_analyses(before.definitions, goal.definitions)
    held: list[str] = []
    for name in goal.definitions:
        if name in changed or set(held) & set(goal.upstream[name]):
            held.append(name)
    return held


def _replaces_results(outcome: Outcome, before: Shown, held: Collection[str]) -> bool:
    return any(
        (before.result(name, outcome.recording_id) or new).key != new.key
        for name, new in outcome.stored.items()
        if name not in held
    )


def _take(
    outcome: Outcome, shown: Shown, held: Contents, goal: Goal, misread: Collection[str]
) -> None:
    """A night that failed as a whole keeps all that it had."""
    shown.outcomes.append(outcome)
    if NIGHT not in outcome.stored or any(f.analysis is None for f in outcome.failures):
        return
    # Rows from a channel's old unit or reference must not stand beside its new ones.
    for name in misread:
        old = shown.result(name, outcome.recording_id)
        if old and (name in held or name not in outcome.stored):
            shown.withdraw(old.key, "a channel is now read differently")
    for name, stored in outcome.stored.items():
        if name in held:
            held[name][outcome.recording_id] = stored
            continue
        shown.contents.setdefault(name, {})[outcome.recording_id] = stored
        if name in goal.definitions:
            shown.definitions[name] = goal.definitions[name]


def _switch_over(
    shown: Shown, held: Contents, goal: Goal, unseen: set[str], earlier: Mapping[str, Contents]
) -> None:
    kept_back: set[str] = set()
    for name, results in held.items():
        old = shown.contents.get(name, {})
        if not results or kept_back.intersection(goal.upstream[name]):
            why = "no recording has a result with the new ones yet"
        elif behind := unseen & old.keys():
            why = f"{len(behind)} of its recordings were not in this run; the work done is kept"
        else:
            shown.contents[name] = _restored(name, earlier.get(name, {}), shown) | results
            shown.definitions[name] = goal.definitions[name]
            shown.withdrawals += [
                Withdrawal(recording_id, name, "the analysis has changed")
                for recording_id in old.keys() - shown.contents[name].keys()
            ]
            continue
        kept_back.add(name)
        if name in shown.definitions:
            shown.notes.append(f'"{name}" still shows its earlier parameters: {why}.')


def _restored(name: str, then: Contents, shown: Shown) -> dict[str, StoredResult]:
    """Going back to earlier parameters brings back the nights that can no longer be computed too.

    A night's key cannot be worked out once its files are archived. It is enough that its signal,
    scoring and channels are what they were then.
    """
    return {
        recording_id: stored
        for recording_id, stored in then.get(name, {}).items()
        if (was := then.get(CHANNELS, {}).get(recording_id))
        and (now := shown.result(CHANNELS, recording_id))
        and was.key == now.key
    }


def _prune(shown: Shown, recordings: Collection[str], analyses: Collection[str]) -> None:
    shown.definitions = {n: known for n, known in shown.definitions.items() if n in analyses}
    shown.contents = {
        name: {i: stored for i, stored in results.items() if i in recordings}
        for name, results in shown.contents.items()
        if name in analyses or name in (NIGHT, CHANNELS)
    }


def _withdraw_misfits(shown: Shown) -> None:
    while misfits := [
        stored.key
        for results in shown.contents.values()
        for stored in results.values()
        if not _fits(stored.key, shown)
    ]:
        for key in misfits:
            shown.withdraw(key, "what it was computed from has changed or gone")


def _fits(key: ResultKey, shown: Shown) -> bool:
    """Whether it comes from the signal, scoring and upstream results that are shown."""
    night = shown.result(NIGHT, key.recording_id)
    if night is None:
        return False
    for part, value in key.inputs.items():
        if part in ("signal", "scoring") and night.key.inputs[part] != value:
            return False
        if part.startswith(UPSTREAM):
            upstream = shown.result(part.removeprefix(UPSTREAM), key.recording_id)
            if upstream is None or upstream.key.digest != value:
                return False
    return True
