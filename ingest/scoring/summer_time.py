"""Notice the hour that zone-less clock times skip when summer time begins."""

from collections.abc import Sequence

import numpy as np

from sleeplake.core.arrays import Floats
from sleeplake.core.intervals import Intervals
from sleeplake.ingest.scoring.draft import Entry
from sleeplake.ingest.scoring.night import JITTER_S, Night
from sleeplake.ingest.scoring.stamps import DAY_S, clock_text

_HOUR_S = 3600.0
# Clocks go forward at one, two or three in the morning, according to the country.
_CHANGES_S = (_HOUR_S, 2 * _HOUR_S, 3 * _HOUR_S)


def refuse_spring_change(stages: Sequence[Entry], times_s: Floats, night: Night) -> None:
    """Every later stage would be an hour late. `times_s` count from a midnight."""
    steps_s = np.diff(times_s)
    # A recorder that follows its clock leaves the same hour out of the signal.
    gaps_s = (Intervals(0, night.duration_s) - night.recorded).durations_s
    if not len(steps_s) or (np.abs(gaps_s - _HOUR_S) < 1).any():
        return
    usual_s = float(np.median(steps_s))
    is_regular = np.mean(steps_s == usual_s) > 0.5
    for index in np.flatnonzero(steps_s > _HOUR_S).tolist():
        length_s = usual_s if is_regular else stages[index].duration_s or 0.0
        before_s, step_s = times_s[index] % DAY_S, steps_s[index]
        skips = any(before_s < at_s <= before_s + step_s - _HOUR_S for at_s in _CHANGES_S)
        if skips and abs(step_s - length_s - _HOUR_S) <= JITTER_S:
            raise night.error(
                f"its clock jumps by an hour, to {clock_text(before_s + step_s)}, as when summer "
                "time begins. Give this night's times in seconds, or with their zones, as in "
                '03:00:00+02:00. If the hour really passed, add a row that scores it as "?".',
                stages[index + 1],
            )
