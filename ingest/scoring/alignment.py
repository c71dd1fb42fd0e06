"""Place a scoring's times on its signal, and say where the two do not match."""

from collections.abc import Sequence
from datetime import date, datetime
from itertools import compress

import numpy as np

from sleeplake.core.arrays import Bools, Floats
from sleeplake.core.intervals import Intervals
from sleeplake.core.stages import UNSCORED, Hypnogram
from sleeplake.ingest.scoring.context import ScoringContext
from sleeplake.ingest.scoring.draft import Draft, DraftEntry
from sleeplake.ingest.scoring.times import (
    DAY_S,
    JITTER_S,
    USUAL_EPOCHS_S,
    ClockTime,
    clock_text,
    is_whole_epochs,
    seconds,
)
from sleeplake.ingest.scoring.vocabulary import DEFINITE, digits, named_stage

_TOLERANCE_S = 1800.0
# A scoring that has its own times is not misplaced by covering only the night of a longer signal.
_TIMED_UNSCORED_TOLERANCE_S = DAY_S
# MNE writes times that have no date as that long after this day began.
_UNIX_DAY = date(1970, 1, 1).toordinal()
# Scoring mostly starts with the signal, or at the half minute next to its start.
_SAME_START_S = 30.0
_HOUR_S = 3600.0
# Clocks go forward at one, two or three in the morning, according to the country.
_SPRING_CHANGES_S = (_HOUR_S, 2 * _HOUR_S, 3 * _HOUR_S)


# Clock times, and seconds that count from a start of the scoring's own


def place_clock_times(draft: Draft, context: ScoringContext) -> None:
    """Turn clock times into seconds from the first sample. Afterwards every onset is a number."""
    if clocked := [(e, e.onset) for e in draft.entries if isinstance(e.onset, ClockTime)]:
        entries, clocks = zip(*clocked, strict=True)
        onsets_s = _clock_onsets_s(entries, clocks, draft, context).tolist()
        for entry, onset_s in zip(entries, onsets_s, strict=True):
            entry.onset = round(onset_s, 6)
    elif draft.origin is not None and (shift_s := _origin_shift(draft, draft.origin, context)):
        for entry in draft.entries:
            entry.onset = entry.onset_s + shift_s
    if draft.stated_start_s is not None:
        _compare_start(draft.stated_start_s, context)


def _clock_onsets_s(
    entries: Sequence[DraftEntry],
    clocks: Sequence[ClockTime],
    draft: Draft,
    context: ScoringContext,
) -> Floats:
    staged = np.array([_looks_staged(entry) for entry in entries])
    staged |= not staged.any()
    times_s = np.array([clock.time_s for clock in clocks]) - _zone_changes(clocks, context)
    dated = all(clock.dates for clock in clocks)
    if dated:
        times_s = _with_dates(times_s, clocks, context)
        if times_s.min() // DAY_S == _UNIX_DAY and _signal_day(context) != _UNIX_DAY:
            return times_s - _UNIX_DAY * DAY_S
    elif times_s.max() > DAY_S and draft.may_be_elapsed:
        return times_s
    else:
        times_s = _across_midnight(times_s, staged)

    first_s, last_s = float(times_s[staged].min()), float(times_s[staged].max())
    surely_clock = dated or not draft.may_be_elapsed or clocks[0].am_or_pm
    if surely_clock or first_s:
        epochs = staged | np.array([named_stage(entry.label) is not None for entry in entries])
        _refuse_spring_change(list(compress(entries, epochs)), times_s[epochs], context)
    if context.options.scoring_start_s is not None:
        return times_s - first_s
    if not surely_clock and _is_elapsed(first_s, last_s, context):
        return times_s
    lead_in_s = _clock_lead_in_s(first_s, last_s - first_s, context, dated=dated)
    _hint_at_clocks(first_s, lead_in_s, context)
    return times_s - first_s + lead_in_s


def _zone_changes(clocks: Sequence[ClockTime], context: ScoringContext) -> Floats:
    """How far the clock has been put forward since the first row, as on a summer-time night."""
    zones_s = [clock.zone_s for clock in clocks if clock.zone_s is not None]
    if len(zones_s) < len(clocks):
        return np.zeros(len(clocks))
    context.note(
        "scoring_time_zone",
        "The scoring's times name a time zone. They were taken to be on the signal's clock, which "
        "names none. If they are not, set scoring_offset_s.",
    )
    return np.array(zones_s) - zones_s[0]


def _with_dates(times_s: Floats, clocks: Sequence[ClockTime], context: ScoringContext) -> Floats:
    """Seconds since the calendar began.

    Of the orders of day, month and year that suit every row, the right one keeps the night in one
    piece. If several do, the night lies within one day, and the signal's date decides.
    """
    readings = []
    for days in zip(*(clock.dates for clock in clocks if clock.dates), strict=True):
        if None not in days:
            readings.append(np.array(days) * DAY_S + times_s)
    if not readings:
        raise context.error(
            "its dates follow no one order of day, month and year. Export it again."
        )
    signal_s = _signal_day(context) * DAY_S
    return min(readings, key=lambda times: (round(np.ptp(times)), abs(times[0] - signal_s)))


def _across_midnight(times_s: Floats, staged: Bools) -> Floats:
    """Add the days that have passed. Other events may be listed apart from the stages."""
    stages_s = np.unwrap(times_s[staged], period=DAY_S)
    if np.ptp(stages_s) >= DAY_S - _HOUR_S:
        return np.unwrap(times_s, period=DAY_S)
    middle_s = (stages_s.min() + stages_s.max()) / 2
    placed_s = times_s + DAY_S * np.round((middle_s - times_s) / DAY_S)
    return placed_s - DAY_S * (stages_s.min() // DAY_S)


def _refuse_spring_change(
    stages: Sequence[DraftEntry], times_s: Floats, context: ScoringContext
) -> None:
    """Every later stage would be an hour late. `times_s` count from a midnight."""
    steps_s = np.diff(times_s)
    # A recorder that follows its clock leaves the same hour out of the signal.
    gaps_s = (Intervals(0, context.duration_s) - context.recorded).durations_s
    if not len(steps_s) or (np.abs(gaps_s - _HOUR_S) < 1).any():
        return
    usual_s = float(np.median(steps_s))
    is_regular = np.mean(steps_s == usual_s) > 0.5
    for index in np.flatnonzero(steps_s > _HOUR_S).tolist():
        length_s = usual_s if is_regular else stages[index].duration_s or 0.0
        before_s, step_s = times_s[index] % DAY_S, steps_s[index]
        skips = any(before_s < at_s <= before_s + step_s - _HOUR_S for at_s in _SPRING_CHANGES_S)
        if skips and abs(step_s - length_s - _HOUR_S) <= JITTER_S:
            raise context.error(
                f"its clock jumps by an hour, to {clock_text(before_s + step_s)}, as when summer "
                "time begins. Give this night's times in seconds, or with their zones, as in "
                '03:00:00+02:00. If the hour really passed, add a row that scores it as "?".',
                stages[index + 1],
            )


def _is_elapsed(first_s: float, last_s: float, context: ScoringContext) -> bool:
    """Whether times such as 00:05:00, under a title that does not say, count from the start."""
    if context.start_time is None or _is_blank(context.start_time):
        return first_s == 0
    lead_in_s = _lead_in_by_time_of_day(first_s, last_s - first_s, context)
    if abs(lead_in_s) <= _SAME_START_S and first_s != 0:
        return False
    fits_elapsed = last_s <= context.duration_s
    fits_clock = 0 <= lead_in_s <= context.duration_s - (last_s - first_s)
    if fits_elapsed and fits_clock and lead_in_s != first_s:
        raise context.error(
            f"times such as {clock_text(first_s)} could be clock times or time since the start. "
            'Name the column "clock time" or "elapsed time", or set scoring_start_s.'
        )
    return not fits_clock and (fits_elapsed or first_s == 0)


def _clock_lead_in_s(
    first_s: float, span_s: float, context: ScoringContext, *, dated: bool
) -> float:
    """How long after the first sample the clock showed `first_s`."""
    if context.start_time is None or (_is_blank(context.start_time) and first_s % DAY_S):
        raise context.error(
            "it gives clock times, but the signal's start time is unknown. Set scoring_start_s to "
            "the seconds from the first sample to the first epoch."
        )
    by_time_s = _lead_in_by_time_of_day(first_s, span_s, context)
    if dated and not context.options.ignore_scoring_date:
        day, signal_day = int(first_s // DAY_S), _signal_day(context)
        by_date_s = first_s - signal_day * DAY_S - _time_of_day_s(context.start_time)
        if -span_s - DAY_S / 2 < by_date_s < max(context.duration_s, DAY_S / 2):
            return by_date_s
        if not (_is_placeholder(day) or _is_placeholder(signal_day)):
            side = "after" if by_date_s > 0 else "before"
            raise context.error(
                f"it is dated {abs(day - signal_day)} day(s) {side} the signal. Check that they "
                "are of the same night. If one file's date was changed on purpose, set "
                "ignore_scoring_date = true."
            )
        context.note(
            "scoring_date_ignored",
            "The dates of the scoring and the signal differ, and one looks anonymised. "
            "They were aligned by time of day.",
            "info",
        )
    if by_time_s + DAY_S + span_s <= context.duration_s:
        raise context.error(
            "its clock times fit more than one day of the signal. Set scoring_start_s to the "
            "seconds from the first sample to the first epoch."
        )
    return by_time_s


def _lead_in_by_time_of_day(first_s: float, span_s: float, context: ScoringContext) -> float:
    """Of the days on which the scoring could start, take the one that overlaps the signal most."""
    later_s = (first_s - _time_of_day_s(context.start_time or datetime.min)) % DAY_S

    def overlap_s(lead_in_s: float) -> tuple[float, float]:
        shared_s = min(lead_in_s + span_s, context.duration_s) - max(lead_in_s, 0)
        return round(shared_s, 3), -abs(lead_in_s)

    return max(later_s, later_s - DAY_S, key=overlap_s)


def _hint_at_clocks(first_s: float, lead_in_s: float, context: ScoringContext) -> None:
    if abs(lead_in_s) > _SAME_START_S:
        context.clock_hint = (
            f" The scoring's clock starts at {clock_text(first_s)} and the signal's at "
            f"{context.start_time:%H:%M:%S}. If one is wrong, set scoring_start_s to the seconds "
            "from the first sample to the first epoch."
        )


def _origin_shift(draft: Draft, origin: datetime, context: ScoringContext) -> float:
    """How long after the signal a scoring file that has its own start begins."""
    start = context.start_time
    if context.options.scoring_start_s is not None or origin == start:
        return 0.0
    if start is None or _is_blank(start) or _is_blank(origin):
        context.note(
            "scoring_start_assumed",
            "The scoring file and the signal were taken to start together, since one of them has "
            "no start time. If they do not, set scoring_offset_s.",
            "info" if _is_blank(origin) else "warning",
        )
        return 0.0
    origin_s = origin.toordinal() * DAY_S + _time_of_day_s(origin)
    ends_s = _ends_s(draft)
    days_apart = abs((origin - start).total_seconds()) > max(context.duration_s, DAY_S)
    fits = any(abs(end_s - context.duration_s) < _SAME_START_S for end_s in ends_s)
    only_dates_changed = abs(_nearest_s(origin_s - _time_of_day_s(start))) <= _SAME_START_S and (
        context.options.ignore_scoring_date
        or any(_is_placeholder(moment.toordinal()) for moment in (origin, start))
    )
    if days_apart and fits and not only_dates_changed:
        # Programs that write such files often stamp them with the time of writing.
        context.note(
            "scoring_start_assumed",
            "The scoring file's header names another day than the signal's. The two are "
            "equally long, so they were taken to start together. Check that they are of one night.",
        )
        return 0.0
    span_s = max(ends_s, default=0.0)
    shift_s = round(_clock_lead_in_s(origin_s, span_s, context, dated=True), 5)
    _hint_at_clocks(origin_s, shift_s, context)
    if shift_s:
        side = "after" if shift_s > 0 else "before"
        context.note(
            "scoring_start_differs",
            f"The scoring file starts {seconds(abs(shift_s))} {side} the signal, and its times "
            "were moved to match. If its header is wrong, set scoring_start_s.",
            "warning" if abs(shift_s) >= 1 else "info",
        )
    return shift_s


def _ends_s(draft: Draft) -> list[float]:
    """Where the scoring ends, without and with the unscored padding that Sleep-EDF adds."""
    groups = (list(filter(_looks_staged, draft.entries)), draft.entries)
    return [max(entry.end_s for entry in group) for group in groups if group]


def _compare_start(stated_s: float, context: ScoringContext) -> None:
    if context.start_time is None or _is_blank(context.start_time) or stated_s == 0:
        return
    if abs(_nearest_s(stated_s - _time_of_day_s(context.start_time))) > 1:
        context.note(
            "scoring_start_differs",
            f"The scoring is of a signal that starts at {clock_text(stated_s)}, but this one "
            f"starts at {context.start_time:%H:%M:%S}. Its times were counted from the first "
            "sample. Check that the files belong together; if the signal was cut, set "
            "scoring_offset_s.",
        )


def _looks_staged(entry: DraftEntry) -> bool:
    if entry.is_stage is not None:
        return entry.is_stage
    return named_stage(entry.label) in DEFINITE or digits(entry.label) is not None


def _signal_day(context: ScoringContext) -> int:
    return context.start_time.toordinal() if context.start_time else 0


def _time_of_day_s(moment: datetime) -> float:
    return 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6


def _nearest_s(difference_s: float) -> float:
    """The difference of two times of day, taken the short way round the clock."""
    return (difference_s + DAY_S / 2) % DAY_S - DAY_S / 2


def _is_placeholder(day: int) -> bool:
    """De-identification sets dates to a first of January, most often EDF's earliest, in 1985."""
    if not 0 < day <= date.max.toordinal():
        return False
    stated = date.fromordinal(day)
    return (stated.month, stated.day) == (1, 1) or stated.year < 1985


def _is_blank(moment: datetime) -> bool:
    """What a header holds when its writer was given no start."""
    return moment.replace(microsecond=0) == datetime(1985, 1, 1)


# Stages that have only their place in a list


def place_listed_epochs(
    stages: Sequence[DraftEntry], stated_s: float | None, context: ScoringContext
) -> float:
    """Give times to stages that have only their place in a list. Returns the epoch length."""
    epoch_s = stated_s or context.options.epoch_s or USUAL_EPOCHS_S[0]
    count = max(stage.onset_s for stage in stages) + 1
    if stated_s is None and context.options.epoch_s is None:
        _refuse_other_epoch_length(count, context)
    onsets_s = np.array([stage.onset_s for stage in stages]) * epoch_s
    if _counts_recorded_time(count * epoch_s, epoch_s, context):
        before_s = np.cumsum(context.recorded.durations_s) - context.recorded.durations_s
        piece = np.searchsorted(before_s, onsets_s + JITTER_S, "right") - 1
        onsets_s += context.recorded.starts[piece] - before_s[piece]
    for stage, onset_s in zip(stages, onsets_s.tolist(), strict=True):
        stage.onset, stage.duration_s = onset_s, epoch_s
    return epoch_s


def _refuse_other_epoch_length(count: float, context: ScoringContext) -> None:
    def fits(epoch_s: float) -> bool:
        return abs(_chosen_lead_in_s(context) + count * epoch_s - context.duration_s) < epoch_s

    usual_s = USUAL_EPOCHS_S[0]
    if _chosen_lead_in_s(context) + count * usual_s <= context.duration_s + 2 * usual_s:
        return
    for epoch_s in filter(fits, (*USUAL_EPOCHS_S, 15.0, 5.0, 1.0)):
        raise context.error(
            f"its {count:.0f} stages outlast the signal ({seconds(context.duration_s)}) as epochs "
            f"of 30 s, but fit it as epochs of {seconds(epoch_s)}. Set epoch_s to the right length."
        )


def _counts_recorded_time(length_s: float, epoch_s: float, context: ScoringContext) -> bool:
    """Whether the list skips the signal's gaps, as one scored on the joined pieces does."""
    recorded_s = context.recorded.total_s
    if len(context.recorded) < 2 or context.options.scoring_start_s is not None:
        return False
    end_s = _chosen_lead_in_s(context) + length_s
    gaps_within_s = (Intervals(0, min(end_s, context.duration_s)) - context.recorded).total_s
    runs_through = abs(end_s - context.duration_s) < epoch_s or length_s >= recorded_s + epoch_s
    if runs_through or gaps_within_s < epoch_s / 2:
        return False
    whole = all(is_whole_epochs(piece_s, epoch_s) for piece_s in context.recorded.durations_s[:-1])
    if whole and abs(length_s - recorded_s) < epoch_s and not _chosen_lead_in_s(context):
        context.note(
            "scoring_skips_gaps",
            "The list of stages is as long as the signal without its gaps, so each piece of the "
            "signal got the next epochs. To run it through the gaps, set scoring_start_s = 0.",
        )
        return True
    raise context.error(
        f"the signal has {seconds(context.duration_s - recorded_s)} of gaps, and nothing shows "
        "where this list of stages skips them. Give each stage its onset, or, if the list runs "
        "through the gaps, set scoring_start_s = 0."
    )


def _chosen_lead_in_s(context: ScoringContext) -> float:
    """How long after the first sample the study puts the first epoch."""
    return (context.options.scoring_start_s or 0.0) + context.options.scoring_offset_s


# Whether the scoring fits the signal


def refuse_possible_ends(stages: Sequence[DraftEntry], context: ScoringContext) -> None:
    """Times that begin after 0 and run to the signal's very end may be where each stage ends."""
    times_s = [stage.onset_s + context.options.scoring_offset_s for stage in stages]
    steps_s = np.diff(sorted(times_s))
    epoch_s = steps_s.min(initial=USUAL_EPOCHS_S[0])
    are_runs = 4 * np.sum(steps_s > epoch_s + JITTER_S) > len(steps_s)
    # The first row would then be one epoch, or, where the rows are runs, any number of them.
    first_fits = min(times_s) == epoch_s or (min(times_s) > epoch_s and are_runs)
    if first_fits and abs(context.duration_s - max(times_s)) < epoch_s - JITTER_S:
        raise context.error(
            "its times run up to the signal's end, so they could be where the stages end. "
            'Name the column "end" or "onset".'
        )


def fit_to_signal(hypnogram: Hypnogram, context: ScoringContext, *, counted: bool) -> Hypnogram:
    """Report or refuse each mismatch, and drop what lies before the first sample."""
    scored = hypnogram.labels != UNSCORED
    if not scored.any():
        context.note("no_stages", "Every epoch of the scoring is unscored.")
        return _from_first_sample(hypnogram)
    staged = Intervals(hypnogram.onsets_s[scored], hypnogram.ends_s[scored])
    first_s, last_s = float(staged.starts[0]), float(staged.ends[-1])
    if last_s <= 0 or first_s >= context.duration_s:
        raise context.error(
            f"its stages ({seconds(first_s)} to {seconds(last_s)}) lie outside the signal (0 to "
            f"{seconds(context.duration_s)}). Check that the files belong together, and their "
            f"clocks.{context.clock_hint}"
        )
    chosen_s = context.options.scoring_tolerance_s
    outside_s = _TOLERANCE_S if chosen_s is None else chosen_s
    unscored_s = outside_s if counted or chosen_s is not None else _TIMED_UNSCORED_TOLERANCE_S
    # A lead-in that the study itself asks for needs no second permission.
    late_s = float(hypnogram.onsets_s[0])
    short_s = context.duration_s - float(hypnogram.ends_s[-1])
    mismatches = (
        ("scoring_starts_early", -first_s, outside_s),
        ("scoring_starts_late", late_s, unscored_s + max(_chosen_lead_in_s(context), 0)),
        ("scoring_longer", last_s - context.duration_s, outside_s),
        # A last piece of less than an epoch is not usually scored.
        ("scoring_shorter", short_s if short_s >= hypnogram.epoch_s else 0.0, unscored_s),
    )
    for code, amount_s, tolerance_s in mismatches:
        if amount_s > JITTER_S:
            _report_mismatch(code, amount_s, tolerance_s, hypnogram.epoch_s, context)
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


def _report_mismatch(
    code: str, amount_s: float, tolerance_s: float, epoch_s: float, context: ScoringContext
) -> None:
    fact, outcome = _MISMATCHES[code]
    fact = fact.format(seconds(amount_s))
    if amount_s > tolerance_s + JITTER_S:
        raise context.error(
            f"the scoring {fact}, more than the {seconds(tolerance_s)} allowed. Check that the "
            "files belong together, and check epoch_s and scoring_offset_s. To accept it, raise "
            f"scoring_tolerance_s.{context.clock_hint}"
        )
    message = f"The scoring {fact}. {outcome}"
    context.note(code, message, "warning" if amount_s >= epoch_s else "info")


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
