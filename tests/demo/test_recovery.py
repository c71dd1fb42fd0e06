"""What the simulator plants comes back out of the store."""

import numpy as np
import polars as pl
import pytest

import sleeplake
from sleeplake import stats
from sleeplake.demo import Sleeper, write_cohort
from sleeplake.demo.cohort import recruit
from sleeplake.demo.faults import FAULTS
from sleeplake.detectors.registry import BUILT_IN
from support.matching import match_events

NIGHT = "s01_night1"
SLEEPER = recruit(np.random.default_rng(0), 12)[0].sleeper


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_cohort(tmp_path_factory.mktemp("demo"), hours=1)


@pytest.fixture(scope="module")
def lake(study):
    """Every analysis of one night, and the spectra of all."""
    for part in ({"only": ["spectra"]}, {"recordings": [NIGHT]}):
        assert not sleeplake.run_study(study, jobs=1, **part).failures
    return sleeplake.connect(study)


def recall(lake, study, table, analysis, label):
    planted = pl.read_csv(study.parent / "planted" / f"{NIGHT}.csv").filter(
        label=label, channel="F3"
    )
    found = lake.scan(table).filter(recording_id=NIGHT, analysis=analysis, channel="F3").collect()
    spans = [
        rows[name].to_numpy() for rows in (planted, found) for name in ("onset_s", "duration_s")
    ]
    return len(match_events(*spans, iou=0.3)) / len(planted)


def test_the_study_uses_every_detector_and_warns_only_of_faulty_nights(lake):
    assert set(lake.sql("FROM analyses")["detector"]) == set(BUILT_IN)
    assert set(lake.sql("FROM findings WHERE severity != 'info'")["recording_id"]) <= set(FAULTS)
    assert set(lake.sql(f"FROM results WHERE recording_id = '{NIGHT}'")["status"]) == {"ok"}


@pytest.mark.parametrize(
    ("table", "analysis", "label"),
    [
        ("spindles", "fast", "fast_spindle"),
        ("spindles", "slow", "slow_spindle"),
        ("slow_oscillations", "so", "slow_oscillation"),
        ("artifacts", "artifacts", "artifact"),
    ],
)
def test_planted_events_are_detected(lake, study, table, analysis, label):
    assert recall(lake, study, table, analysis, label) > 0.8


def test_detected_fast_spindles_agree_with_the_planted_ones_imported_as_marks(lake):
    found = lake.report("event_agreement", tests="fast", targets="planted", test_channels="C3")
    assert found["f1"].item() > 0.95


def test_the_sleepers_own_spindle_frequencies_are_found(lake):
    centers = lake.sql("FROM results WHERE channel = 'F3' AND analysis IN ('fast', 'slow')")
    assert centers.sort("analysis")["center_hz"].to_list() == pytest.approx(
        [SLEEPER.fast_hz, SLEEPER.slow_hz], abs=0.25
    )


def test_planted_coupling_is_recovered_and_non_events_lack_it(lake):
    fast, slow = lake.report("coupling", tests=["fast", "slow"], test_channels="F3").to_dicts()
    assert fast["mean_phase_rad"] == pytest.approx(SLEEPER.fast_phase_rad, abs=np.pi / 8)
    assert slow["mean_phase_rad"] == pytest.approx(SLEEPER.slow_phase_rad, abs=np.pi / 8)
    assert fast["coupled_share"] > 2 * fast["non_event_coupled_share"]


def test_slow_oscillations_reach_the_central_channel_later(lake):
    channels = {"test_channels": "C3", "target_channels": "F3", "match_on": "recording_id"}
    window = {"before_s": 0.2, "after_s": 0.2}
    found = lake.report("cooccurrence_summary", tests="so", targets="so", **channels, **window)
    assert found["mean_lag_s"].item() == pytest.approx(0.04, abs=0.015)


@pytest.mark.parametrize("test", [stats.global_bounds, stats.bin_tests])
def test_the_groups_differ_at_the_fast_spindle_frequency_and_nowhere_else(lake, test):
    spectra = lake.sql(
        """SELECT *, 10 * log10(psd_uv2_hz) AS psd_db
        FROM mean_spectrum(channels := 'C3')
        JOIN recordings USING (recording_id) JOIN subjects USING (subject)"""
    )
    found = test(spectra, "psd_db", by="group", bins="frequency_hz").filter("significant")
    assert found.select("second", "n_second").unique().rows() == [("patient", 6)]
    assert (found["difference"] < 0).all()
    assert ((found["frequency_hz"] - Sleeper().fast_hz).abs() < 1).all()
