"""Choose each night's scoring file."""

from collections import defaultdict

from sleeplake.ingest.init import names
from sleeplake.ingest.init.inventory import Inventory
from sleeplake.ingest.init.pairing import Pair, Signals
from sleeplake.ingest.init.trials import spread, try_scoring
from sleeplake.ingest.scoring import is_scoring
from sleeplake.ingest.study.entries import some

_TRIALS_PER_KIND = 3


def choose_scorings(inventory: Inventory, remarks: list[str]) -> dict[str, str | None]:
    """The scoring of each signal file. Where there are several, all nights get the same kind."""
    signals = Signals(inventory.signals)
    pairs = {name: signals.pair(name) for name in inventory.others if _is_scoring(name, inventory)}
    kinds: dict[names.Words, list[Pair]] = defaultdict(list)
    for pair in filter(None, pairs.values()):
        kinds[names.kind_of_name(pair.scoring, pair.signal)].append(pair)
    chosen: dict[str, Pair] = {}
    rivals: list[tuple[Pair, Pair]] = []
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
        remarks.append(f"No signal file was found for the scoring in {some(left)}.")
    return {s: chosen[s].scoring if s in chosen else None for s in inventory.signals}


def _is_scoring(name: str, inventory: Inventory) -> bool:
    return is_scoring(inventory.path(name)) is not None


def _rank(kind: names.Words, pairs: list[Pair], inventory: Inventory) -> tuple[int, ...]:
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
        any(map(names.SCORING_WORD.search, kind)),
        -len(kind),
    )


def _is_only_hope(pairs: list[Pair], inventory: Inventory) -> bool:
    """A file that fails may still be the scoring, unless the signal has stages of its own."""
    if all(pair.is_guess for pair in pairs):
        return False
    return not try_scoring(inventory.path(pairs[0].signal), None).has_stages
