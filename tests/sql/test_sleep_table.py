import duckdb
import numpy as np
import polars as pl
import pytest

from support.scored_nights import Cohort, random_stages

ONSET_RULES = ["AASM", "S1", "NonREM", "XREM", "S1_NonREM", "S1_XREM"]
PLAIN = "W:4 N1:2 N2:4 W:2 S3:3 S4 MT ? W R:2 W:3"


@pytest.fixture(scope="module")
def report():
    return (
        Cohort()
        .night("plain", PLAIN, flagged=[6, 10])
        .night("mouse", PLAIN, epoch_s=4, flagged=[6, 10])
        .night("odd", PLAIN, epoch_s=4.096, onset_s=0.3, lights_off_s=0.3, flagged=[6, 10])
        .night("lights", "N2:2 W:2 N2:6 R:2", lights_off_s=45.0, lights_on_s=255.0)
        .night("rules", "W N2 W N1 W R W N1:2 N3 W", lights_off_s=60.0)
        .night("rem_first", "W N1 R W N2")
        .night("only_n1", "W N1 W N1:2 W")
        .night("no_n1", "W N2:2")
        .night("padded", "?:2 W:2 N2:2 ?:10", onset_s=300)
        .night("late", "W:2 N2:2", onset_s=300, lights_off_s=0.0)
        .night("awake", "W:10")
        .night("unscored", "")
        .open()
    )


def night(report, name, **arguments):
    (row,) = report("sleep_table", recording_ids=name, **arguments).to_dicts()
    return row


def holds(row, **expected):
    assert {name: row[name] for name in expected} == pytest.approx(expected)


def test_a_night_gives_its_measures_as_worked_out_by_hand(report):
    holds(
        night(report, "plain"),
        sleep_onset_s=120,
        sleep_end_s=630,
        tib_min=12,
        spt_min=8.5,
        tst_min=6,
        sleep_efficiency_pct=50,
        sleep_maintenance_pct=100 * 12 / 17,
        sleep_latency_min=2,
        waso_min=1.5,
        final_wake_min=1.5,
        mt_min=0.5,
        unscored_min=0.5,
        n_awakenings=2,
        longest_waso_min=1,
        longest_waso_latency_min=3.5,
        n2_min=2,
        n2_tst_pct=100 / 3,
        n2_spt_pct=100 * 4 / 17,
        n2_unflagged_min=1.5,
        waso_unflagged_spt_pct=100 * 2 / 17,
        n2n3_min=4,
        s3_min=1.5,
        s4_latency_min=5.5,
        rem_latency_min=7.5,
        wake_before_onset_min=2,
    )


@pytest.mark.parametrize(("name", "epoch_s"), [("mouse", 4), ("odd", 4.096)])
def test_minutes_scale_with_the_epoch_length_and_shares_do_not(report, name, epoch_s):
    usual = night(report, "plain")
    minutes = {k: v * epoch_s / 30 for k, v in usual.items() if k.endswith("_min")}
    shares = {k: v for k, v in usual.items() if k.endswith("_pct")}
    holds(night(report, name), **minutes, **shares)


def test_sleep_counts_only_between_lights_off_and_lights_on(report):
    holds(
        night(report, "lights"),
        tib_min=3.5,
        sleep_latency_min=1.25,
        tst_min=2.25,
        rem_min=0,
        rem_latency_min=None,
        n2_before_onset_min=1,
    )


@pytest.mark.parametrize(
    ("rule", "epochs"),
    [
        ("AASM", {"rules": 3, "rem_first": 1, "only_n1": 1, "no_n1": 1}),
        ("S1", {"rules": 3, "rem_first": 1, "only_n1": 1, "no_n1": None}),
        ("NonREM", {"rules": 9, "rem_first": 4, "only_n1": None, "no_n1": 1}),
        ("XREM", {"rules": 5, "rem_first": 2, "only_n1": None, "no_n1": 1}),
        ("S1_NonREM", {"rules": 7, "rem_first": 4, "only_n1": 3, "no_n1": 1}),
        ("S1_XREM", {"rules": 5, "rem_first": 1, "only_n1": 3, "no_n1": 1}),
    ],
)
def test_each_rule_finds_its_onset_after_lights_off(report, rule, epochs):
    table = report("sleep_table", onset_rule=rule, recording_ids=list(epochs))
    assert dict(table.select("recording_id", pl.col("sleep_onset_s") / 30).rows()) == epochs


def test_no_sleep_is_zero_but_unknown_sleep_is_null(report):
    holds(night(report, "awake"), tib_min=5, tst_min=0, sleep_efficiency_pct=0, waso_min=None)
    holds(night(report, "unscored"), tib_min=None, tst_min=None, n2_min=None)
    holds(night(report, "no_n1", onset_rule="S1"), tib_min=1.5, tst_min=None, n2_min=None)


def test_s3_and_s4_are_unknown_where_n3_was_not_split(report):
    holds(night(report, "rules"), n3_min=0.5, s3_min=None, s4_min=None)


def test_without_lights_time_in_bed_runs_from_the_first_to_the_last_scored_epoch(report):
    padded = night(report, "padded")
    holds(padded, lights_off_s=360, lights_on_s=480, sleep_latency_min=1, sleep_efficiency_pct=50)


def test_unscored_time_after_a_known_lights_off_is_time_in_bed(report):
    holds(night(report, "late"), lights_off_s=0, tib_min=7, sleep_latency_min=6)


def test_an_unknown_recording_is_an_error(report):
    with pytest.raises(duckdb.Error, match='no recording "nobody"'):
        report("sleep_table", recording_ids=["plain", "nobody"])


def test_the_sleep_period_is_the_sum_of_its_parts_under_every_rule():
    rng = np.random.default_rng(1)
    cohort = Cohort()
    for index in range(30):
        lights_s = np.sort(rng.uniform(0, 6000, 2)) * [0.2, 2]
        cohort.night(
            f"n{index}", random_stages(rng), lights_off_s=lights_s[0], lights_on_s=lights_s[1]
        )
    report = cohort.open()
    for rule in ONSET_RULES:
        table = report("sleep_table", onset_rule=rule)
        assert table["recording_id"].to_list() == sorted(cohort.hypnograms)
        slept = table.drop_nulls("sleep_onset_s")
        assert len(slept) > 10
        parts = ["n1_min", "n2n3_min", "rem_min", "waso_min", "mt_min", "unscored_min"]
        np.testing.assert_allclose(slept[parts].sum_horizontal(), slept["spt_min"])
        assert (slept["sleep_latency_min"] >= 0).all()
        assert (slept["sleep_latency_min"] + slept["spt_min"] <= slept["tib_min"] + 1e-6).all()


def counts(transitions):
    occurring = transitions.filter(pl.col("n") > 0)
    return {(a, b): n for a, b, n in occurring.select("from_stage", "to_stage", "n").rows()}


def test_transitions_are_counted_within_the_sleep_period(report):
    transitions = report("stage_transitions", recording_ids="only_n1")
    assert counts(transitions) == {("N1", "W"): 1, ("W", "N1"): 1, ("N1", "N1"): 1}
    assert transitions.filter(from_stage="N1")["probability"].to_list() == [0.5, 0.5, 0, 0, 0]
    later = report("stage_transitions", recording_ids="only_n1", onset_rule="S1_XREM")
    assert counts(later) == {("N1", "N1"): 1}


def test_transitions_of_the_whole_night_are_one_fewer_than_its_epochs(report):
    pairs = counts(report("stage_transitions", recording_ids="plain", within="night"))
    assert sum(pairs.values()) == 23
    assert pairs["MT", "?"] == 1


def test_nights_without_sleep_have_transitions_of_zero(report):
    transitions = report("stage_transitions", recording_ids=["awake", "unscored"])
    assert transitions["n"].to_list() == [0] * 50
    assert transitions["probability"].null_count() == 50
