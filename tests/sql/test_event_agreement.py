import duckdb
import numpy as np
import pytest

from support.events import analysis, reports
from support.matching import f1_score, match_events


def marks(spans, **options):
    events = [{"onset_s": float(onset), "duration_s": float(length)} for onset, length in spans]
    return analysis("marks", events, **options)


def agreement(tests, targets, **options):
    report = reports(found=marks(tests), truth=marks(targets))
    return report("event_agreement", tests="found", targets="truth", **options)


@pytest.fixture(scope="module")
def crowded():
    """Events that overlap within each set as well, on a grid, so that overlaps tie."""
    rng = np.random.default_rng(0)
    sets = {
        name: np.column_stack([np.sort(rng.integers(0, 1200, 250)), rng.geometric(0.15, 250)]) / 4
        for name in ("a", "b", "c")
    }
    sets["c"][::25, 1] += 40
    return sets, reports(**{name: marks(spans) for name, spans in sets.items()})


@pytest.mark.parametrize("min_overlap", [0, 0.2, 0.5, 1])
def test_agreement_equals_pairing_the_best_overlaps_first(crowded, min_overlap):
    sets, report = crowded
    found = report("event_agreement", tests=[*sets], targets=[*sets], min_overlap=min_overlap)
    assert len(found) == 9
    for row in found.to_dicts():
        tests, targets = sets[row["test_analysis"]], sets[row["target_analysis"]]
        pairs = match_events(*tests.T, *targets.T, iou=max(min_overlap, 1e-6))
        assert row["n_matched"] == len(pairs)
        assert row["f1"] == pytest.approx(f1_score(pairs, 250, 250))
        lags = tests[pairs[:, 0], 0] - targets[pairs[:, 1], 0]
        assert row["mean_onset_lag_s"] == pytest.approx(lags.mean())


def test_one_long_event_finds_only_one_of_two_short_ones():
    found = agreement([(10, 4)], [(10, 1), (12, 2), (50, 1)], min_overlap=0.1)
    assert found.select("precision", "recall", "f1", "mean_overlap").row(0) == (1, 1 / 3, 0.5, 0.5)


def test_an_event_that_loses_its_best_partner_takes_its_second_best():
    assert agreement([(10, 2), (12, 3)], [(9, 1.5), (11, 4)], min_overlap=0)["f1"].item() == 1


def test_an_overlap_of_exactly_the_minimum_counts_despite_rounding_error():
    assert agreement([(1000.1, 0.6)], [(1000.4, 0.3)], min_overlap=0.5)["f1"].item() == 1


def test_instants_match_at_any_overlap_or_with_a_margin():
    tests, targets = [(10, 1), (20, 1), (30, 0)], [(10.5, 0), (21, 1), (30, 0)]
    assert agreement(tests, targets, min_overlap=0)["n_matched"].item() == 2
    assert agreement(tests, targets)["n_matched"].item() == 1
    assert agreement(tests, targets, margin_s=0.5)["n_matched"].item() == 3


def test_a_pair_across_a_stage_change_is_one_pair_in_the_targets_stage():
    found = agreement([(599.9, 1), (20, 1)], [(600, 1)], per="stage")
    assert found.select("stage", "n_tests", "n_targets", "precision", "recall").rows() == [
        ("N2", 1, 0, 0, None),
        ("N3", 1, 1, 1, 1),
    ]


def test_events_in_time_that_nobody_marked_are_not_false_alarms():
    report = reports(found=marks([(10, 1), (700, 1)]), truth=marks([(10, 1)], stages=["N2"]))
    for shared, expected in ((True, (1, 1)), (False, (0.5, 0))):
        found = report("event_agreement", tests="found", targets="truth", shared_time_only=shared)
        assert found.select("precision", "n_left_out").row(0) == expected


def test_a_night_without_events_has_a_row_without_scores():
    assert agreement([], []).select("n_tests", "n_targets", "f1").rows() == [(0, 0, None)]


@pytest.mark.parametrize("bad", [{"min_overlap": 50}, {"margin_s": -1}])
def test_senseless_limits_are_refused(bad):
    with pytest.raises(duckdb.Error, match=f"{next(iter(bad))} must lie between"):
        agreement([], [], **bad)


def test_a_channel_that_nobody_marked_has_no_scores_and_every_row_has_a_status():
    early, late = ({"onset_s": time, "duration_s": 1.0} for time in (10.0, 700.0))
    found = analysis(
        "spindles", [early, {**early, "channel": "F3"}], stages=["N2"], channels=["C3", "F3"]
    )
    rows = reports(found=found, marked=analysis("marks", [early, late]))(
        "event_agreement", tests="found", targets="marked", per="stage", shared_time_only=False
    )
    assert rows.select("test_channel", "stage", "status", "precision", "f1").rows() == [
        ("C3", "N2", "ok", 1, 1),
        ("C3", "N3", "ok", None, 0),
        ("F3", "N2", "ok", None, None),
    ]
