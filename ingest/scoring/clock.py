"""Turn a scoring's clock times into seconds from the signal's first sample."""

from collections.abc import Sequence
from datetime import date, datetime
from itertools import compress

import numpy as np

from sleeplake.core.arrays import Bools, Floats
from sleeplake.ingest.scoring.draft import Draft, Entry, Stamp
from sleeplake.ingest.scoring.night import Night, seconds
from sleeplake.ingest.scoring.stamps import DAY_S, clock_text, nearest_s
from sleeplake.ingest.scoring.summer_time import refuse_spring_change
from sleeplake.ingest.scoring.vocabulary import DEFINITE, digits, named_stage

# MNE writes times that have no date as that long after this day began.
_UNIX_DAY = date(1970, 1, 1).toordinal()
# Scoring mostly starts with the signal, or at the half minute next to its start.
_SAME_START_S = 30.0


def place_on_signal(draft: Draft, night: Night) -> None:
    """Afterwards every onset is a number."""
    stamped = [(entry, entry.onset) for entry in draft.entries if isinstance(entry.onset, Stamp)]
    if stamped:
        entries, stamps = zip(*stamped, strict=True)
        onsets_s = _onsets(entries, stamps, draft, night).tolist()
        for entry, onset_s in zip(entries, onsets_s, strict=True):
            entry.onset = round(onset_s, 6)
    elif draft.origin is not None and (shift_s := _origin_shift(draft, draft.origin, night)):
        for entry in draft.entries:
            entry.onset = entry.onset_s + shift_s
    if draft.stated_start_s is not None:
        _compare_start(draft.stated_start_s, night)


def _onsets(
    entries: Sequence[Entry], stamps: Sequence[Stamp], draft: Draft, night: Night
) -> Floats:
    staged = np.array([_looks_staged(entry) for entry in entries])
    staged |= not staged.any()
    times_s = np.array([stamp.time_s for stamp in stamps]) - _zone_changes(stamps, night)
    dated = all(stamp.dates for stamp in stamps)
    if dated:
        times_s = _with_dates(times_s, stamps, night)
        if times_s.min() // DAY_S == _UNIX_DAY and _signal_day(night) != _UNIX_DAY:
            return times_s - _UNIX_DAY * DAY_S
    elif times_s.max() > DAY_S and draft.stamps != "clock":
        return times_s
    else:
        times_s = _across_midnight(times_s, staged)

    first_s, last_s = float(times_s[staged].min()), float(times_s[staged].max())
    surely_clock = dated or draft.stamps == "clock" or stamps[0].am_or_pm
    if surely_clock or first_s:
        epochs = staged | np.array([named_stage(entry.label) is not None for entry in entries])
        refuse_spring_change(list(compress(entries, epochs)), times_s[epochs], night)
    if night.options.scoring_start_s is not None:
        return times_s - first_s
    if not surely_clock and _is_elapsed(first_s, last_s, night):
        return times_s
    lead_in_s = _lead_in(first_s, last_s - first_s, night, dated=dated)
    _hint_at_clocks(first_s, lead_in_s, night)
    return times_s - first_s + lead_in_s


def _hint_at_clocks(first_s: float, lead_in_s: float, night: Night) -> None:
    if abs(lead_in_s) > _SAME_START_S:
        night.clock_hint = (
            f" The scoring's clock starts at {clock_text(first_s)} and the signal's at "
            f"{night.start_time:%H:%M:%S}. If one is wrong, set scoring_start_s to the seconds "
            "from the first sample to the first epoch."
        )


def _looks_staged(entry: Entry) -> bool:
    if entry.is_stage is not None:
        return entry.is_stage
    return named_stage(entry.label) in DEFINITE or digits(entry.label) is not None


def _zone_changes(stamps: Sequence[Stamp], night: Night) -> Floats:
    """How far the clock has been put forward since the first row, as on a summer-time night."""
    zones_s = [stamp.zone_s for stamp in stamps if stamp.zone_s is not None]
    if len(zones_s) < len(stamps):
        return np.zeros(len(stamps))
    night.note(
        "scoring_time_zone",
        "The scoring's times name a time zone. They were taken to be on the signal's clock, which "
        "names none. If they are not, set scoring_offset_s.",
    )
    return np.array(zones_s) - zones_s[0]


def _with_dates(times_s: Floats, stamps: Sequence[Stamp], night: Night) -> Floats:
    """Seconds since the calendar began.

    Of the orders of day, month and year that suit every row, the right one keeps the night in one
    piece. If several do, the night lies within one day, and the signal's date decides.
    """
    readings = []
    for days in zip(*(stamp.dates for stamp in stamps if stamp.dates), strict=True):
        if None not in days:
            readings.append(np.array(days) * DAY_S + times_s)
    if not readings:
        raise night.error("its dates follow no one order of day, month and year. Export it again.")
    signal_s = _signal_day(night) * DAY_S
    return min(readings, key=lambda times: (round(np.ptp(times)), abs(times[0] - signal_s)))


def _across_midnight(times_s: Floats, staged: Bools) -> Floats:
    """Add the days that have passed. Other events may be listed apart from the stages."""
    stages_s = np.unwrap(times_s[staged], period=DAY_S)
    if np.ptp(stages_s) >= DAY_S - 3600:
        return np.unwrap(times_s, period=DAY_S)
    middle_s = (stages_s.min() + stages_s.max()) / 2
    placed_s = times_s + DAY_S * np.round((middle_s - times_s) / DAY_S)
    return placed_s - DAY_S * (stages_s.min() // DAY_S)


def _is_elapsed(first_s: float, last_s: float, night: Night) -> bool:
    """Whether times such as 00:05:00, under a title that does not say, count from the start."""
    if night.start_time is None or _is_blank(night.start_time):
        return first_s == 0
    lead_in_s = _lead_in_by_time_of_day(first_s, last_s - first_s, night)
    if abs(lead_in_s) <= _SAME_START_S and first_s != 0:
        return False
    fits_elapsed = last_s <= night.duration_s
    fits_clock = 0 <= lead_in_s <= night.duration_s - (last_s - first_s)
    if fits_elapsed and fits_clock and lead_in_s != first_s:
        raise night.error(
            f"times such as {clock_text(first_s)} could be clock times or time since the start. "
            'Name the column "clock time" or "elapsed time", or set scoring_start_s.'
        )
    return not fits_clock and (fits_elapsed or first_s == 0)


def _lead_in(first_s: float, span_s: float, night: Night, *, dated: bool) -> float:
    """How long after the first sample the clock showed `first_s`."""
    if night.start_time is None or (_is_blank(night.start_time) and first_s % DAY_S):
        raise night.error(
            "it gives clock times, but the signal's start time is unknown. Set scoring_start_s to "
            "the seconds from the first sample to the first epoch."
        )
    by_time_s = _lead_in_by_time_of_day(first_s, span_s, night)
    if dated and not night.options.ignore_scoring_date:
        day, signal_day = int(first_s // DAY_S), _signal_day(night)
        by_date_s = first_s - signal_day * DAY_S - _time_of_day_s(night.start_time)
        if -span_s - DAY_S / 2 < by_date_s < max(night.duration_s, DAY_S / 2):
            return by_date_s
        if not (_is_placeholder(day) or _is_placeholder(signal_day)):
            side = "after" if by_date_s > 0 else "before"
            raise night.error(
                f"it is dated {abs(day - signal_day)} day(s) {side} the signal. Check that they "
                "are of the same night. If one file's date was changed on purpose, set "
                "ignore_scoring_date = true."
            )
        night.note(
            "scoring_date_ignored",
            "The dates of the scoring and the signal differ, and one looks anonymised. "
            "They were aligned by time of day.",
            "info",
        )
    if by_time_s + DAY_S + span_s <= night.duration_s:
        raise night.error(
            "its clock times fit more than one day of the signal. Set scoring_start_s to the "
            "seconds from the first sample to the first epoch."
        )
    return by_time_s


def _lead_in_by_time_of_day(first_s: float, span_s: float, night: Night) -> float:
    """Of the days on which the scoring could start, take the one that overlaps the signal most."""
    later_s = (first_s - _time_of_day_s(night.start_time or datetime.min)) % DAY_S

    def overlap_s(lead_in_s: float) -> tuple[float, float]:
        shared_s = min(lead_in_s + span_s, night.duration_s) - max(lead_in_s, 0)
        return round(shared_s, 3), -abs(lead_in_s)

    return max(later_s, later_s - DAY_S, key=overlap_s)


def _origin_shift(draft: Draft, origin: datetime, night: Night) -> float:
    """How long after the signal a scoring file that has its own start begins."""
    start = night.start_time
    if night.options.scoring_start_s is not None or origin == start:
        return 0.0
    if start is None or _is_blank(start) or _is_blank(origin):
        night.note(
            "scoring_start_assumed",
            "The scoring file and the signal were taken to start together, since one of them has "
            "no start time. If they do not, set scoring_offset_s.",
            "info" if _is_blank(origin) else "warning",
        )
        return 0.0
    origin_s = origin.toordinal() * DAY_S + _time_of_day_s(origin)
    ends_s = _ends_s(draft)
    days_apart = abs((origin - start).total_seconds()) > max(night.duration_s, DAY_S)
    fits = any(abs(end_s - night.duration_s) < _SAME_START_S for end_s in ends_s)
    only_dates_changed = abs(nearest_s(origin_s - _time_of_day_s(start))) <= _SAME_START_S and (
        night.options.ignore_scoring_date
        or any(_is_placeholder(moment.toordinal()) for moment in (origin, start))
    )
    if days_apart and fits and not only_dates_changed:
        # Programs that write such files often stamp them with the time of writing.
        night.note(
            "scoring_start_assumed",
            "The scoring file's header names another day than the signal's. The two are "
            "equally long, so they were taken to start together. Check that they are of one night.",
        )
        return 0.0
    span_s = max(ends_s, default=0.0)
    shift_s = round(_lead_in(origin_s, span_s, night, dated=True), 5)
    _hint_at_clocks(origin_s, shift_s, night)
    if shift_s:
        side = "after" if shift_s > 0 else "before"
        night.note(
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


def _compare_start(stated_s: float, night: Night) -> None:
    if night.start_time is None or _is_blank(night.start_time) or stated_s == 0:
        return
    if abs(nearest_s(stated_s - _time_of_day_s(night.start_time))) > 1:
        night.note(
            "scoring_start_differs",
            f"The scoring is of a signal that starts at {clock_text(stated_s)}, but this one "
            f"starts at {night.start_time:%H:%M:%S}. Its times were counted from the first sample. "
            "Check that the files belong together; if the signal was cut, set scoring_offset_s.",
        )


def _time_of_day_s(moment: datetime) -> float:
    return 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6


def _signal_day(night: Night) -> int:
    return night.start_time.toordinal() if night.start_time else 0


def _is_placeholder(day: int) -> bool:
    """De-identification sets dates to a first of January, most often EDF's earliest, in 1985."""
    if not 0 < day <= date.max.toordinal():
        return False
    stated = date.fromordinal(day)
    return (stated.month, stated.day) == (1, 1) or stated.year < 1985


def _is_blank(moment: datetime) -> bool:
    """What a header holds when its writer was given no start."""
    return moment.replace(microsecond=0) == datetime(1985, 1, 1)
