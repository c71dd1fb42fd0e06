"""How the summaries and night_parts divide random nights, against a count of single seconds."""

from collections import Counter

import duckdb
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


EACH_PER = pytest.mark.parametrize("per", ["night", "stage", "cycle", "clock_hour", "stage_hour"])
EACH_LIMIT = pytest.mark.parametrize(
    ("stages", "within", "rule"),
    [
        (None, "night", "aeschbach"),
        (["N2", "N3"], "night", "minimum"),
        (None, "nrem_periods", "feinberg"),
        (["N2", "R"], "rem_periods", "aeschbach"),
        (["W"], "cycles", "minimum"),
    ],
)


@EACH_PER
@EACH_LIMIT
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


@EACH_PER
@EACH_LIMIT
def test_the_stretches_of_night_parts_hold_each_second_of_a_part(nights, per, stages, within, rule):
    report, seconds = nights
    all_cycles = report("sleep_cycles", rule=rule)
    arguments = {"per": per, "stages": stages, "within": within, "cycle_rule": rule}
    for analysed_by in (None, "all"):
        parts = report("night_parts", analysed_by=analysed_by, **arguments)
        assert set(parts["analysis"]) == {analysed_by}
        for name, (hypnogram, times_s, analysed, _) in seconds.items():
            cycles = all_cycles.filter(recording_id=name)
            kept, keys = parts_of_seconds(hypnogram, times_s, cycles, per, stages, within)
            kept &= analysed if analysed_by else hypnogram.epoch_at(times_s) >= 0
            rows = parts.filter(recording_id=name).fill_null(0).fill_null("")
            assert len(rows) > 0
            for (*part, part_min), stretches in rows.group_by("stage", "cycle", "hour", "part_min"):
                is_in = np.all([key == value for key, value in zip(keys, part, strict=True)], 0)
                found = [np.arange(*np.ceil(ends)) for ends in stretches["from_s", "to_s"].rows()]
                np.testing.assert_array_equal(np.concatenate(found), times_s[kept & is_in])
                assert part_min * 60 == pytest.approx(np.sum(kept & is_in))
            assert (rows["to_s"] - rows["from_s"]).sum() == pytest.approx(kept.sum())


def test_neighbouring_epochs_make_one_stretch_and_an_empty_part_keeps_its_row():
    report = Cohort().night("a", "W N2:3 W:2 N2").open()
    parts = report("night_parts", per="stage", stages=["N2", "R"])
    assert parts["stage", "part_min", "from_s", "to_s"].rows() == [
        ("N2", 2, 30 - 1e-7, 120 - 1e-7),
        ("N2", 2, 180 - 1e-7, 210 - 1e-7),
        ("R", 0, None, None),
    ]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"analysed_by": "al"}, 'no analysis called "al". The store has: all'),
        ({"recording_ids": "n99"}, 'no recording "n99"'),
        ({"stages": []}, "stages is empty"),
    ],
)
def test_night_parts_refuses_what_the_store_lacks(nights, arguments, said):
    with pytest.raises(duckdb.Error, match=said):
        nights[0]("night_parts", **arguments)


def test_an_event_in_a_part_without_analysed_time_is_counted_under_its_pooled_stages():
    cohort = Cohort().analysis("all", "spindles").night("a", "N2:4 W:2")
    cohort.result("a", "all", without=Intervals([0], [120]), spindles={"onset_s": [10.0]})
    cohort.night("b", "W N2:40 R:20 N2:2")
    cohort.result("b", "all", without=Intervals([1830], [1890]), spindles={"onset_s": [1840.0]})
    rows = cohort.open()("spindle_summary", per="cycle", stages=["N2", "N3"])
    assert rows.filter(n=1)["stage", "analysed_min"].rows() == [("N2+N3", 0)] * 2
