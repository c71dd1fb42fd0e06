import numpy as np
import polars as pl
import pytest
from scipy import stats

from sleeplake.core.errors import ParameterError
from sleeplake.queries.stats import circular_mean, rayleigh_test


def test_the_mean_of_angles_around_the_trough_is_the_trough():
    angles = np.random.default_rng(0).vonmises(np.pi, 2, 200)
    row = circular_mean(pl.DataFrame({"phase": angles}), "phase", unit=None).row(0, named=True)
    assert row["mean_phase_rad"] == pytest.approx(stats.circmean(angles, np.pi, -np.pi))
    assert row["vector_length"] == pytest.approx(1 - stats.circvar(angles))


def test_subjects_weigh_the_same_and_so_do_their_nights():
    frame = pl.DataFrame(
        {
            "subject": ["a"] * 10 + ["b", "b"],
            "recording_id": ["a1"] * 9 + ["a2", "b1", "b2"],
            "phase": [0.0] * 9 + [1.0, 1.5, None],
        }
    )
    assert circular_mean(frame, "phase").row(0) == pytest.approx((2, 1, 1.0, np.cos(0.5)))


def test_opposite_angles_and_no_angles_have_no_mean():
    frame = pl.DataFrame({"channel": ["C3", "C3", "C4"], "phase": [0.0, np.pi, None]})
    result = rayleigh_test(frame, "phase", by="channel", unit=None)
    assert result.select("channel", "n", "mean_phase_rad", "p_value").rows() == [
        ("C3", 2, None, 1.0),
        ("C4", 0, None, None),
    ]


@pytest.mark.parametrize("subjects", [6, 30])
def test_rayleigh_keeps_its_level_when_each_subject_has_a_phase_of_their_own(subjects):
    rng = np.random.default_rng(1)
    trial, subject, _ = np.indices((4000, subjects, 3)).reshape(3, -1)
    phases = rng.vonmises(rng.uniform(-np.pi, np.pi, (4000, subjects))[trial, subject], 20)
    frame = pl.DataFrame({"trial": trial, "subject": subject, "phase": phases})
    p_values = rayleigh_test(frame, "phase", by="trial")["p_value"]
    assert (p_values <= 0.05).mean() == pytest.approx(0.05, abs=0.01)


def test_rayleigh_finds_a_shared_phase():
    frame = pl.DataFrame({"subject": range(12), "phase": np.linspace(-1, 0, 12)})
    assert rayleigh_test(frame, "phase")["p_value"].item() < 1e-5


@pytest.mark.parametrize(
    ("columns", "unit", "message"),
    [
        ({"phase": [90.0, 180.0]}, None, "degrees"),
        ({"recording_id": ["a", "b"]}, None, "several recordings"),
        ({"subject": ["a", "b"], "channel": ["C3", "C4"]}, "subject", "add the column to `by`"),
        ({}, "subject", "JOIN recordings"),
    ],
)
def test_angles_that_must_not_be_pooled_are_refused(columns, unit, message):
    with pytest.raises(ParameterError, match=message):
        circular_mean(pl.DataFrame({"phase": [0.0, 1.0], **columns}), "phase", unit=unit)


def test_the_parts_of_a_summary_are_kept_apart_while_events_are_pooled_over_stages():
    events = pl.DataFrame({"subject": 1, "recording_id": 1, "stage": ["N2", "N3"], "phase": [0, 1]})
    assert circular_mean(events, "phase")["mean_phase_rad"].item() == pytest.approx(0.5)
    summary = events.with_columns(cycle=None, hour=None)
    with pytest.raises(ParameterError, match='several values of "stage"'):
        circular_mean(summary, "phase")
    assert circular_mean(summary, "phase", by="stage").height == 2
