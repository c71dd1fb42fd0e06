"""Lay a scoring along its signal, and say where the two do not match."""

from collections.abc import Sequence

import numpy as np

from sleeplake.core.intervals import Intervals
from sleeplake.core.stages import UNSCORED, Hypnogram
from sleeplake.ingest.scoring.draft import Entry
from sleeplake.ingest.scoring.night import (
    JITTER_S,
    USUAL_EPOCHS_S,
    Night,
    is_whole_epochs,
    seconds,
)

TOLERANCE_S = 1800.0
# A scoring that has its own times is not misplaced by covering only the night of a longer signal.
TIMED_UNSCORED_TOLERANCE_S = 86_400.0


def time_epochs(stages: Sequence[Entry], stated_s: float | None, night: Night) -> float:
    """Give times to stages that have only their place in a list. Returns the epoch length."""
    epoch_s = stated_s or night.options.epoch_s or USUAL_EPOCHS_S[0]
    count = max(stage.onset_s for stage in stages) + 1
    if stated_s is None and night.options.epoch_s is None:
        _refuse_other_epoch_length(count, night)
    onsets_s = np.array([stage.onset_s for stage in stages]) * epoch_s
    if _counts_recorded_time(count * epoch_s, epoch_s, night):
        before_s = np.cumsum(night.recorded.durations_s) - night.recorded.durations_s
        piece = np.searchsorted(before_s, onsets_s + JITTER_S, "right") - 1
        onsets_s += night.recorded.starts[piece] - before_s[piece]
    for stage, onset_s in zip(stages, onsets_s.tolist(), strict=True):
        stage.onset, stage.duration_s = onset_s, epoch_s
    return epoch_s


def _lead_in_s(night: Night) -> float:
    return (night.options.scoring_start_s or 0.0) + night.options.scoring_offset_s


def _refuse_other_epoch_length(count: float, night: Night) -> None:
    def fits(epoch_s: float) -> bool:
        return abs(_lead_in_s(night) + count * epoch_s - night.duration_s) < epoch_s

    usual_s = USUAL_EPOCHS_S[0]
    if _lead_in_s(night) + count * usual_s <= night.duration_s + 2 * usual_s:
        return
    for epoch_s in filter(fits, (*USUAL_EPOCHS_S, 15.0, 5.0, 1.0)):
        raise night.error(
            f"its {count:.0f} stages outlast the signal ({seconds(night.duration_s)}) as epochs of "
            f"30 s, but fit it as epochs of {seconds(epoch_s)}. Set epoch_s to the right length."
        )


def _counts_recorded_time(length_s: float, epoch_s: float, night: Night) -> bool:
    """Whether the list skips the signal's gaps, as one scored on the joined pieces does."""
    recorded_s = night.recorded.total_s
    if len(night.recorded) < 2 or night.options.scoring_start_s is not None:
        return False
    end_s = _lead_in_s(night) + length_s
    gaps_within_s = (Intervals(0, min(end_s, night.duration_s)) - night.recorded).total_s
    runs_through = abs(end_s - night.duration_s) < epoch_s or length_s >= recorded_s + epoch_s
    if runs_through or gaps_within_s < epoch_s / 2:
        return False
    whole = all(is_whole_epochs(piece_s, epoch_s) for piece_s in night.recorded.durations_s[:-1])
    if whole and abs(length_s - recorded_s) < epoch_s and not _lead_in_s(night):
        night.note(
            "scoring_skips_gaps",
            "The list of stages is as long as the signal without its gaps, so each piece of the "
            "signal got the next epochs. To run it through the gaps, set scoring_start_s = 0.",
        )
        return True
    raise night.error(
        f"the signal has {seconds(night.duration_s - recorded_s)} of gaps, and nothing shows where "
        "this list of stages skips them. Give each stage its onset, or, if the list runs through "
        "the gaps, set scoring_start_s = 0."
    )


def refuse_possible_ends(stages: Sequence[Entry], night: Night) -> None:
    """Times that begin after 0 and run to the signal's very end may be where each stage ends."""
    times_s = [stage.onset_s + night.options.scoring_offset_s for stage in stages]
    steps_s = np.diff(sorted(times_s))
    epoch_s = steps_s.min(initial=USUAL_EPOCHS_S[0])
    are_runs = 4 * np.sum(steps_s > epoch_s + JITTER_S) > len(steps_s)
    # The first row would then be one epoch, or, where the rows are runs, any number of them.
    first_fits = min(times_s) == epoch_s or (min(times_s) > epoch_s and are_runs)
    if first_fits and abs(night.duration_s - max(times_s)) < epoch_s - JITTER_S:
        raise night.error(
            "its times run up to the signal's end, so they could be where the stages end. "
            'Name the column "end" or "onset".'
        )


def fit_to_signal(hypnogram: Hypnogram, night: Night, *, counted: bool) -> Hypnogram:
    """Report or refuse each mismatch, and drop what lies before the first sample."""
    scored = hypnogram.labels != UNSCORED
    if not scored.any():
        night.note("no_stages", "Every epoch of the scoring is unscored.")
        return _from_first_sample(hypnogram)
    staged = Intervals(hypnogram.onsets_s[scored], hypnogram.ends_s[scored])
    first_s, last_s = float(staged.starts[0]), float(staged.ends[-1])
    if last_s <= 0 or first_s >= night.duration_s:
        raise night.error(
            f"its stages ({seconds(first_s)} to {seconds(last_s)}) lie outside the signal (0 to "
            f"{seconds(night.duration_s)}). Check that the files belong together, and their clocks."
            + night.clock_hint
        )
    chosen_s = night.options.scoring_tolerance_s
    outside_s = TOLERANCE_S if chosen_s is None else chosen_s
    unscored_s = outside_s if counted or chosen_s is not None else TIMED_UNSCORED_TOLERANCE_S
    # A lead-in that the study itself asks for needs no second permission.
    late_s = float(hypnogram.onsets_s[0])
    short_s = night.duration_s - float(hypnogram.ends_s[-1])
    mismatches = (
        ("scoring_starts_early", -first_s, outside_s),
        ("scoring_starts_late", late_s, unscored_s + max(_lead_in_s(night), 0)),
        ("scoring_longer", last_s - night.duration_s, outside_s),
        # A last piece of less than an epoch is not usually scored.
        ("scoring_shorter", short_s if short_s >= hypnogram.epoch_s else 0.0, unscored_s),
    )
    for code, amount_s, tolerance_s in mismatches:
        if amount_s > JITTER_S:
            _report(code, amount_s, tolerance_s, hypnogram.epoch_s, night)
    return _from_first_sample(hypnogram)


_MISMATCHES = {
    "scoring_starts_early": ("starts {} before the signal", "That part was left out."),
    "scoring_starts_late": ("starts {} after the signal", "The time before it is unscored."),
    "scoring_longer": (
        "ends {} after the signal",
        "Those epochs count in sleep measures, but have no signal to analyse. "
        "If pieces were cut out of the signal, the stages after them are misplaced.",
    ),
    "scoring_shorter": ("ends {} before the signal", "The time after it is unscored."),
}


def _report(code: str, amount_s: float, tolerance_s: float, epoch_s: float, night: Night) -> None:
    fact, outcome = _MISMATCHES[code]
    fact = fact.format(seconds(amount_s))
    if amount_s > tolerance_s + JITTER_S:
        raise night.error(
            f"the scoring {fact}, more than the {seconds(tolerance_s)} allowed. Check that the "
            "files belong together, and check epoch_s and scoring_offset_s. To accept it, raise "
            f"scoring_tolerance_s.{night.clock_hint}"
        )
    night.note(code, f"The scoring {fact}. {outcome}", "warning" if amount_s >= epoch_s else "info")


def _from_first_sample(hypnogram: Hypnogram) -> Hypnogram:
    kept = hypnogram.ends_s > JITTER_S
    cut_s = np.maximum(-hypnogram.onsets_s[kept], 0.0)
    return Hypnogram(
        hypnogram.onsets_s[kept] + cut_s,
        hypnogram.durations_s[kept] - cut_s,
        hypnogram.labels[kept],
        hypnogram.flagged[kept],
        hypnogram.epoch_s,
    )
