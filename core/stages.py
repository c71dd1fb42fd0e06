"""Sleep stages, and a night's sequence of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sleeplake.core.arrays import Bools, Floats, Ints, Texts
from sleeplake.core.errors import ParameterError
from sleeplake.core.intervals import TIME_TOLERANCE_S, Intervals

UNSCORED = "?"
STAGES = ("W", "N1", "N2", "N3", "R", "MT", UNSCORED)

# A label is a stage, except that Rechtschaffen and Kales' S3 and S4 are told apart within N3.
LABELS = (*STAGES, "S3", "S4")

_RK_NAMES = {"N1": "S1", "N2": "S2", "N3": None}
_SYNONYMS = {
    **{label: (label,) for label in LABELS},
    "WAKE": ("W",),
    "S1": ("N1",),
    "S2": ("N2",),
    "SWS": ("N3",),
    "REM": ("R",),
}


def stage_selection(names: Iterable[str]) -> tuple[str, ...]:
    """The labels that a user's list of stages means, in a fixed order."""
    chosen: set[str] = set()
    for name in names:
        if name.strip().upper() not in _SYNONYMS:
            raise ParameterError(f'"{name}" is not a stage. List any of {", ".join(LABELS)}.')
        chosen.update(_SYNONYMS[name.strip().upper()])
    return tuple(label for label in LABELS if label in chosen)


@dataclass(frozen=True, eq=False)
class Hypnogram:
    """Scored epochs in time order, not overlapping. Time outside them is unscored.

    `labels` are from `LABELS`. `flagged` marks epochs that the scorer called artifact or arousal.
    `epoch_s` is the nominal length; single epochs, such as the last, may be shorter.
    """

    onsets_s: Floats
    durations_s: Floats
    labels: Texts
    flagged: Bools
    epoch_s: float = 30.0

    @classmethod
    def regular(
        cls,
        labels: Sequence[str] | Texts,
        epoch_s: float = 30.0,
        *,
        onset_s: float = 0.0,
        flagged: ArrayLike | None = None,
    ) -> "Hypnogram":
        """Epochs of equal length, back to back from `onset_s`."""
        count = len(labels)
        if unknown := sorted(set(map(str, labels)) - set(LABELS)):
            raise ParameterError(f'"{unknown[0]}" is not a stage. Use {", ".join(LABELS)}.')
        return cls(
            onset_s + epoch_s * np.arange(count, dtype=np.float64),
            np.full(count, float(epoch_s)),
            np.asarray(labels, dtype="<U2"),
            np.zeros(count, bool) if flagged is None else np.asarray(flagged, bool),
            float(epoch_s),
        )

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def ends_s(self) -> Floats:
        return self.onsets_s + self.durations_s

    @cached_property
    def stages(self) -> Texts:
        return np.where(np.isin(self.labels, ("S3", "S4")), "N3", self.labels)

    @property
    def rk_stages(self) -> list[str | None]:
        """The Rechtschaffen and Kales stage; None for an N3 that the scorer did not split."""
        return [_RK_NAMES.get(label, label) for label in self.labels.tolist()]

    def spans(self, stages: Iterable[str], *, skip_flagged: bool = True) -> Intervals:
        """The time in these stages. `?` includes all time outside the scoring."""
        wanted = list(stages)
        chosen = np.isin(self.stages, wanted) | np.isin(self.labels, wanted)
        if skip_flagged:
            chosen &= ~self.flagged
        spans = Intervals(self.onsets_s[chosen], self.ends_s[chosen])
        return spans | ~Intervals(self.onsets_s, self.ends_s) if UNSCORED in wanted else spans

    def epoch_at(self, times_s: ArrayLike) -> Ints:
        """The epoch holding each time, or -1. A time on a boundary belongs to the later epoch."""
        times = np.asarray(times_s, dtype=np.float64) + TIME_TOLERANCE_S
        epochs = np.searchsorted(self.onsets_s, times, "right") - 1
        return np.where(times < np.append(self.ends_s, -np.inf)[epochs], epochs, -1)

    def epoch_edges_s(self, until_s: float) -> Floats:
        """Where epochs start and end, beyond this time. Unscored time is cut at the same length."""
        grid_s = np.arange(0, until_s + 2 * self.epoch_s, self.epoch_s)
        unscored_s = grid_s[self.epoch_at(grid_s) < 0]
        edges_s = np.sort(np.concatenate([self.onsets_s, self.ends_s, unscored_s]))
        return edges_s[np.diff(edges_s, append=np.inf) > TIME_TOLERANCE_S]

    def stage_at(self, times_s: ArrayLike) -> Texts:
        return np.append(self.stages, UNSCORED)[self.epoch_at(times_s)]

    @cached_property
    def _spans_by_stage(self) -> list[Intervals]:
        return [self.spans([stage], skip_flagged=False) for stage in STAGES]

    def split(self, spans: Intervals) -> tuple[Floats, Floats]:
        """Starts and ends of `spans`, cut wherever the stage changes."""
        parts = [spans & in_stage for in_stage in self._spans_by_stage if len(in_stage)]
        starts = np.concatenate([part.starts for part in parts])
        order = np.argsort(starts)
        return starts[order], np.concatenate([part.ends for part in parts])[order]
