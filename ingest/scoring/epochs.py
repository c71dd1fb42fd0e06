"""From stages with times of their own, one for each epoch or each run, to a hypnogram."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sleeplake.core.stages import UNSCORED, Hypnogram
from sleeplake.ingest.scoring.context import ScoringContext
from sleeplake.ingest.scoring.draft import DraftEntry
from sleeplake.ingest.scoring.times import JITTER_S, USUAL_EPOCHS_S, is_whole_epochs, seconds

MAX_EPOCHS = 1_000_000
_LONGEST_SHOWN_EPOCH_S = 60.0


class _Span(NamedTuple):
    start_s: float
    end_s: float
    label: str
    flagged: bool


def build_hypnogram(
    stages: Sequence[DraftEntry], stated_s: float | None, context: ScoringContext
) -> Hypnogram:
    """`stated_s` is the epoch length according to the file."""
    ordered = _without_repeats(sorted(stages, key=lambda stage: stage.onset_s), context)
    _drop_marker_lengths(ordered)
    own_s = stated_s or _shown_epoch_s(ordered)
    epoch_s = _choose_epoch_s(own_s, ordered, context)
    spans = _spans(ordered, own_s, epoch_s, context)
    if (spans[-1].end_s - spans[0].start_s) / epoch_s > MAX_EPOCHS:
        raise context.error(
            f"it spans more than {MAX_EPOCHS:,} epochs, which is the limit. Check its times."
        )
    spans = _with_holes(spans, context)
    if own_s is not None and own_s < epoch_s:
        spans = _joined(spans)
    starts, ends, labels, flagged = zip(*_cut(spans, epoch_s), strict=True)
    durations_s = np.round(np.subtract(ends, starts), 8)
    if short := int(np.sum(durations_s[:-1] < epoch_s - JITTER_S)):
        context.note(
            "short_epochs",
            f"{short} epochs are shorter than {seconds(epoch_s)}, because the stage changes "
            "within an epoch's length. Each keeps the times that the scoring gives.",
            "info",
        )
    return Hypnogram(
        np.array(starts), durations_s, np.array(labels, "<U2"), np.array(flagged), epoch_s
    )


def _without_repeats(ordered: Sequence[DraftEntry], context: ScoringContext) -> list[DraftEntry]:
    """Some systems list an epoch once for each channel."""
    kept = [ordered[0]]
    for entry in ordered[1:]:
        last = kept[-1]
        same_times = (entry.onset, entry.duration_s) == (last.onset, last.duration_s)
        if same_times and entry.label == last.label:
            last.flagged |= entry.flagged
        else:
            kept.append(entry)
    if repeats := len(ordered) - len(kept):
        context.note(
            "repeated_stages", f"{repeats} stages were listed again and count once.", "info"
        )
    return kept


def _drop_marker_lengths(ordered: Sequence[DraftEntry]) -> None:
    """BrainVision and EEGLAB give a marker the length of one sample, which is not its stage's."""
    steps_s = [then.onset_s - one.onset_s for one, then in pairwise(ordered)]
    are_instants = all((entry.duration_s or 0) <= JITTER_S for entry in ordered)
    if are_instants and min(steps_s, default=0) >= min(USUAL_EPOCHS_S) - JITTER_S:
        for entry in ordered:
            entry.duration_s = None


def _lengths_s(ordered: Sequence[DraftEntry]) -> list[float]:
    """Of all but the last stage, which is often cut short."""
    return [one.duration_s or then.onset_s - one.onset_s for one, then in pairwise(ordered)]


def _shown_epoch_s(ordered: Sequence[DraftEntry]) -> float | None:
    """The length of the rows of a file with one row for each epoch; None if its rows are runs."""
    lengths_s = np.array(_lengths_s(ordered))
    if not len(lengths_s):
        return None
    common_s: float = Counter(lengths_s.round(1).tolist()).most_common(1)[0][0]
    common = lengths_s.round(1) == common_s
    repeats = np.array([one.label == then.label for one, then in pairwise(ordered)])
    longest_s = USUAL_EPOCHS_S[0] if USUAL_EPOCHS_S[0] in lengths_s else _LONGEST_SHOWN_EPOCH_S
    if common.mean() < 0.5 or not (common & repeats).any() or not 0 < common_s <= longest_s:
        return None
    # Lengths such as 20.48 s come from counting an epoch in samples.
    return common_s if common_s.is_integer() else round(float(np.median(lengths_s[common])), 4)


def _choose_epoch_s(
    own_s: float | None, ordered: Sequence[DraftEntry], context: ScoringContext
) -> float:
    wanted_s, lengths_s = context.options.epoch_s, _lengths_s(ordered)
    typical_s = own_s or (float(np.median(lengths_s)) if any(lengths_s) else None)
    if typical_s and typical_s < 1 and not (own_s and wanted_s):
        raise context.error(
            f"its stages last {seconds(typical_s)}. If the times are not seconds, put the unit in "
            'the column\'s name, as in "onset_min". If they are, set epoch_s.'
        )
    if own_s is None:
        return wanted_s or _dividing_epoch_s(lengths_s or [ordered[0].duration_s or 0.0])
    sampled = own_s < min(USUAL_EPOCHS_S)
    if (
        wanted_s
        and not sampled
        and not (wanted_s <= own_s + JITTER_S and is_whole_epochs(own_s, wanted_s))
    ):
        raise context.error(
            f"its epochs last {seconds(own_s)}, but the study says epoch_s = {wanted_s:g}. "
            "Remove or correct epoch_s."
        )
    if sampled and not wanted_s:
        context.note(
            "sampled_stages",
            f"The scoring gives a stage every {seconds(own_s)}, and each is stored as an epoch. "
            "Set epoch_s = 30 to join them, for analyses and rules that need longer epochs.",
        )
    return wanted_s or own_s


def _dividing_epoch_s(lengths_s: Sequence[float]) -> float:
    for epoch_s in USUAL_EPOCHS_S:
        whole = sum(is_whole_epochs(length_s, epoch_s) for length_s in lengths_s)
        if whole >= 0.9 * len(lengths_s):
            return epoch_s
    return USUAL_EPOCHS_S[0]


def _spans(
    ordered: Sequence[DraftEntry], own_s: float | None, epoch_s: float, context: ScoringContext
) -> list[_Span]:
    """A stage without a duration is one epoch, or, where only changes are marked, a whole run."""
    spans = []
    for entry, following in zip(ordered, [*ordered[1:], None], strict=True):
        room_s = following.onset_s - entry.onset_s if following else math.inf
        assumed_s = min(own_s, room_s) if own_s else room_s if following else epoch_s
        length_s = entry.duration_s or assumed_s
        if following and (length_s > room_s + JITTER_S or room_s < 1e-3):
            line = f" (line {entry.line})" if entry.line else ""
            raise context.error(
                f"{following.label} at {seconds(following.onset_s)} overlaps {entry.label} from "
                f"{seconds(entry.onset_s)}{line}. Keep one stage for each moment. Two scorings in "
                "one file, or clocks put back in the night, can cause this.",
                following,
            )
        end_s = entry.onset_s + length_s
        if following and room_s - length_s <= JITTER_S:
            end_s = following.onset_s
        spans.append(_Span(entry.onset_s, end_s, entry.label, entry.flagged))
    return spans


def _with_holes(spans: Sequence[_Span], context: ScoringContext) -> list[_Span]:
    holes = [
        _Span(first.end_s, then.start_s, UNSCORED, False)
        for first, then in pairwise(spans)
        if then.start_s > first.end_s
    ]
    if len(holes) > 10 and len(holes) > 0.9 * len(spans):
        raise context.error(
            "nearly every stage ends before the next begins. Check that its durations are seconds, "
            "and that it lists the stages themselves and not only events within them."
        )
    if holes:
        longest = max(holes, key=lambda hole: hole.end_s - hole.start_s)
        total_s = sum(hole.end_s - hole.start_s for hole in holes)
        longest_s = longest.end_s - longest.start_s
        hint = " Were the clocks put forward that night?" if round(longest_s) == 3600 else ""
        context.note(
            "scoring_holes",
            f"The scoring leaves {seconds(total_s)} without a stage, in {len(holes)} place(s); the "
            f"longest starts at {seconds(longest.start_s)}. That time is unscored.{hint}",
        )
    return sorted([*spans, *holes])


def _joined(spans: Sequence[_Span]) -> list[_Span]:
    runs = [spans[0]]
    for span in spans[1:]:
        if (span.label, span.flagged) == (runs[-1].label, runs[-1].flagged):
            runs[-1] = runs[-1]._replace(end_s=span.end_s)
        else:
            runs.append(span)
    return runs


def _cut(spans: Sequence[_Span], epoch_s: float) -> Iterator[_Span]:
    for start_s, end_s, label, flagged in spans:
        count = max(1, math.ceil((end_s - start_s - 2 * JITTER_S) / epoch_s))
        edges = [start_s + index * epoch_s for index in range(count)]
        for first_s, last_s in pairwise([*edges, end_s]):
            yield _Span(first_s, last_s, label, flagged)
