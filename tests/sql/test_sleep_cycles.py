import duckdb
import numpy as np
import polars as pl
import pytest

from support.scored_nights import Cohort, random_stages

# Epochs last a minute, so that lengths and times read as minutes.
NIGHTS = {
    "plain": "W:5 N1:2 N2:50 R:10 W:3 N2:40 R:4 N2:6 R:10 N2:10 W:5",
    "gap_14": "N2:20 R:10 W:14 R:10",
    "gap_15": "N2:20 R:10 W:15 R:10",
    "soremp": "R:5 N2:30 R:10 N2:5",
    "short_rem": "N2:20 R:10 N2:20 R:2 N2:20 R:2 N2:20 R:10",
    "short_last_rem": "N2:20 R:10 N2:20 R:2",
    "short_nrem": "N2:20 R:10 W:12 N2:5 R:10 W:12 N2:5 R:10 N2:20 R:10 N2:4",
    "nap": "W:5 N2:3 W:5",
    "no_rem": "N2:30 W:20 N3:30",
    "awake": "W:30",
    "unscored": "",
}


@pytest.fixture(scope="module")
def report():
    cohort = Cohort()
    for name, stages in NIGHTS.items():
        cohort.night(name, stages, epoch_s=60)
    return cohort.night("inexact", "N2:9000 R:3000 N2:9000 R:3000 N2:3000", 0.1, 0.7).open()


def cycles(report, name, **arguments):
    rows = report("sleep_cycles", recording_ids=name, **arguments)
    assert rows["cycle"].to_list() == list(range(1, len(rows) + 1))
    minutes = (pl.col("onset_s", "rem_onset_s", "end_s") / 60).round(6)
    return rows.select(minutes, "complete").rows()


@pytest.mark.parametrize(
    ("name", "arguments", "expected"),
    [
        ("plain", {}, [(7, 57, 70, True), (70, 110, 130, True), (130, 140, 140, False)]),
        (
            "plain",
            {"rule": "minimum"},
            [(5, 57, 67, True), (70, 110, 130, True), (130, 140, 140, False)],
        ),
        ("gap_14", {}, [(0, 20, 54, False)]),
        ("gap_15", {}, [(0, 20, 45, True), (45, 45, 55, False)]),
        ("soremp", {}, [(0, 0, 5, False), (5, 35, 45, True), (45, 50, 50, False)]),
        ("short_rem", {}, [(0, 20, 74, True), (74, 94, 104, False)]),
        ("short_last_rem", {}, [(0, 20, 30, True), (30, 50, 52, False)]),
        ("short_last_rem", {"rule": "feinberg"}, [(0, 20, 52, False)]),
        ("nap", {}, [(5, None, 8, False)]),
        ("no_rem", {}, [(0, 80, 80, False)]),
        ("awake", {}, []),
        ("unscored", {}, []),
    ],
)
def test_cycles_are_those_worked_out_by_hand(report, name, arguments, expected):
    assert cycles(report, name, **arguments) == expected


@pytest.mark.parametrize(
    ("name", "limit", "index", "expected"),
    [
        ("plain", {"n1_is_sleep": True}, 0, (5, 57, 70, True)),
        ("plain", {"extend_rem": False}, 0, (7, 57, 67, True)),
        ("plain", {"rem_gap_min": 0}, 1, (114, 120, 130, False)),
        ("gap_14", {"rem_gap_min": 14}, 1, (44, 44, 54, False)),
        ("plain", {"first_nrem_min": 51}, 0, (7, 57, 70, False)),
        ("plain", {"later_nrem_min": 41}, 1, (70, 110, 130, False)),
        ("plain", {"closing_nrem_min": 11}, 2, (130, None, 140, False)),
        ("plain", {"first_rem_min": 14}, 0, (70, 110, 130, True)),
        ("short_rem", {"middle_rem_min": 2}, 1, (30, 50, 52, True)),
        ("short_last_rem", {"last_rem_min": 3}, 0, (0, 20, 52, False)),
    ],
)
def test_each_limit_overrules_the_rule(report, name, limit, index, expected):
    assert cycles(report, name, **limit)[index] == expected


@pytest.mark.parametrize(
    ("name", "switch", "onsets"),
    [
        ("soremp", "first", [5, 45]),
        ("soremp", "middle", [0, 5, 45]),
        ("soremp", "last", [0, 5]),
        ("short_nrem", "first", [0, 84, 114]),
        ("short_nrem", "middle", [0, 84, 114]),
        ("short_nrem", "last", [0]),
    ],
)
def test_each_switch_drops_its_incomplete_cycles(report, name, switch, onsets):
    kept = cycles(report, name, **{f"drop_incomplete_{switch}": True})
    assert [cycle[0] for cycle in kept] == onsets


def test_rounding_error_does_not_decide_whether_a_limit_is_reached(report):
    assert [cycle[3] for cycle in cycles(report, "inexact")] == [True, True, False]


def test_an_unknown_recording_is_an_error_not_a_night_without_cycles(report):
    with pytest.raises(duckdb.Error, match='no recording "nobody"'):
        report("sleep_cycles", recording_ids="nobody")


def test_a_negative_limit_is_an_error(report):
    with pytest.raises(duckdb.Error, match="negative"):
        report("sleep_cycles", middle_rem_min=-5)


@pytest.mark.parametrize("rule", ["aeschbach", "feinberg", "minimum"])
def test_cycles_never_overlap_and_hold_all_sleep(rule):
    rng = np.random.default_rng(2)
    cohort = Cohort()
    for index in range(60):
        cohort.night(f"n{index}", random_stages(rng))
    found = cohort.open()("sleep_cycles", rule=rule)
    assert len(found) > 100
    for name, hypnogram in cohort.hypnograms.items():
        edges = found.filter(recording_id=name)["onset_s", "nrem_end_s", "end_s"].to_numpy()
        assert (np.diff(edges.ravel()) >= 0).all()
        asleep_s = hypnogram.onsets_s[np.isin(hypnogram.stages, ["N2", "N3", "R"])][:, None]
        assert (((edges[:, 0] <= asleep_s) & (asleep_s < edges[:, 2])).sum(axis=1) == 1).all()
