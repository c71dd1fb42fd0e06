"""The summaries' division of random nights, against a count of single seconds."""

from collections import Counter

import numpy as np
import pytest

from sleeplake.core.intervals import Intervals
from sleeplake.core.stages import STAGES
from support.scored_nights import Cohort, random_stages

PERIODS = {
    "night": ("onset_s", "end_s"),
    "cycles": ("onset_s", "end_s"),
    "nrem_periods": ("onset_s", "nrem_end_s"),
    "rem_periods": ("nrem_end_s", "end_s"),
}


@pytest.fixture(scope="module")
def nights():
    """Epochs of 7 s do not fit an hour, and events on whole seconds often lie on a boundary."""
    rng = np.random.default_rng(3)
    cohort = Cohort().analysis("all", "spindles", STAGES)
    seconds = {}
    for index in range(12):
        name = f"n{index}"
        cohort.night(name, random_stages(rng), rng.choice([7, 30, 70]), rng.choice([0, 45]))
        times_s = np.arange(cohort.hypnograms[name].ends_s[-1])
        starts_s = rng.choice(times_s, 8)
        lost = Intervals(starts_s, starts_s + rng.integers(1, 600, 8))
        analysed = ~lost.contains(times_s)
        has_event = analysed & ((rng.random(len(times_s)) < 0.01) | (times_s % 300 == 0))
        cohort.result(name, "all", without=lost, spindles={"onset_s": times_s[has_event]})
        seconds[name] = (cohort.hypnograms[name], times_s, analysed, has_event)
    return cohort.open(), seconds


def parts_of_seconds(hypnogram, times_s, cycles, per, stages, within):
    """Which seconds count, and the (stage, cycle, hour) of each. 0 stands for none."""
    stage = hypnogram.stage_at(times_s)
    cycle = np.zeros(len(times_s), int)
    for number, start_s, end_s in cycles.select("cycle", *PERIODS[within]).rows():
        cycle[int(start_s) : int(end_s)] = number
    kept = np.isin(stage, stages or STAGES) & ((cycle > 0) | (within == "night"))
    by_stage = per == "stage" or (per == "stage_hour" and not stages)
    label = stage if by_stage else np.full(len(times_s), "+".join(stages or []))
    hour = np.zeros(len(times_s), int)
    if per == "clock_hour" and cycle.any():
        hour = np.maximum((times_s - np.argmax(cycle > 0)) // 3600 + 1, 0).astype(int)
    if per == "stage_hour":
        for name in np.unique(label):
            counted = kept & (label == name) & (hypnogram.epoch_at(times_s) >= 0)
            hour[counted] = np.arange(counted.sum()) // 3600 + 1
    return kept, (label, cycle * (per == "cycle"), hour)


@pytest.mark.parametrize("per", ["night", "stage", "cycle", "clock_hour", "stage_hour"])
@pytest.mark.parametrize(
    ("stages", "within", "rule"),
    [
        (None, "night", "aeschbach"),
        (["N2", "N3"], "night", "minimum"),
        (None, "nrem_periods", "feinberg"),
        (["N2", "R"], "rem_periods", "aeschbach"),
        (["W"], "cycles", "minimum"),
    ],
)
def test_every_second_and_event_is_in_exactly_its_part(nights, per, stages, within, rule):
    report, seconds = nights
    all_cycles = report("sleep_cycles", rule=rule)
    summary = report("spindle_summary", per=per, stages=stages, within=within, cycle_rule=rule)
    assert not summary["recording_id", "stage", "cycle", "hour"].is_duplicated().any()
    assert summary["n"].sum() > 0
    for name, (hypnogram, times_s, analysed, has_event) in seconds.items():
        cycles = all_cycles.filter(recording_id=name)
        kept, keys = parts_of_seconds(hypnogram, times_s, cycles, per, stages, within)
        rows = summary.filter(recording_id=name).fill_null(0).fill_null("")
        assert len(rows) > 0
        for column, chosen in (rows["analysed_min"] * 60, analysed), (rows["n"], has_event):
            expected = Counter(zip(*(key[kept & chosen].tolist() for key in keys), strict=True))
            found = dict(zip(rows["stage", "cycle", "hour"].rows(), column, strict=True))
            assert {key: value for key, value in found.items() if value} == pytest.approx(expected)
