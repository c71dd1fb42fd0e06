"""Faults planted at random places leave a study's numbers as they were. `-s` prints the changes."""

import edfio
import polars as pl
import pytest

from sleeplake.demo import simulate_night
from support.dirt import GROSS, KINDS, changes, ingest_planted, largest_changes

SEEDS = range(2)


@pytest.fixture(scope="module", params=["simulated", "segment", "night"])
def lake(request, tmp_path_factory):
    if request.param == "simulated":
        night = simulate_night(1, hours=2, channels=["C3"])
        samples, rate_hz, stages = night.samples["C3"], night.rate_hz, night.stages
    else:
        folder = request.getfixturevalue("shared") / "data" / request.param
        (signal,) = edfio.read_edf(next(folder.glob("*.edf"))).signals
        samples, rate_hz = signal.data, signal.sampling_frequency
        stages = next(folder.glob("*.stages.txt")).read_text().split()
    lake = ingest_planted(tmp_path_factory.mktemp(request.param), samples, rate_hz, stages, SEEDS)
    with pl.Config(tbl_rows=-1):
        print(request.param, largest_changes(lake))
    return lake


def test_in_the_study_that_init_writes_no_fault_moves_a_number_by_5_percent(lake):
    found = changes(lake).filter("excluding")
    assert len(found) == 4 * len(KINDS) * len(SEEDS)
    assert found.filter(~(pl.col("percent").abs() < 5).fill_null(False)).is_empty()


def test_without_exclusions_no_gross_fault_does(lake):
    found = changes(lake).filter(~pl.col("excluding"), pl.col("kind").is_in(list(GROSS)))
    assert len(found) == 4 * len(GROSS) * len(SEEDS)
    assert found.filter(~(pl.col("percent").abs() < 5).fill_null(False)).is_empty()


def test_without_exclusions_a_lesser_fault_that_moves_one_by_a_tenth_is_warned_of(lake):
    moved = changes(lake).filter(~pl.col("excluding"), pl.col("percent").abs() > 10)
    warned = lake.sql("""
        FROM findings WHERE code = 'set_by_artifacts' AND message LIKE '%exclude = "quality"%'
    """)
    assert len(moved)
    assert moved.join(warned, on=["recording_id", "analysis"], how="anti").is_empty()


def test_the_untouched_night_loses_little_and_is_blamed_for_nothing(lake):
    lost = lake.report("data_loss", recording_ids="untouched")
    assert lost.group_by("analysis").agg(pl.col("share").sum())["share"].max() < 0.1
    assert lost.filter(pl.col("reason").is_in(["extreme", "clipped"]))["minutes"].sum() == 0
    said = lake.sql("FROM findings WHERE recording_id = 'untouched' AND severity = 'warning'")
    # The whole night does have a line at 22 Hz.
    has_line = lake.sql("FROM recordings")["duration_s"].max() > 6 * 3600
    assert said["code"].to_list() == ["steady_line"] * has_line
