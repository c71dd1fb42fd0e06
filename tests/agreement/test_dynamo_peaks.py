"""Stored TF-peaks, artifacts, SO-power and histograms against pyDYNAM-O's."""

import numpy as np
import polars as pl
import pytest

from sleeplake.core.intervals import Intervals
from support.dynamo import HEAD, peak_f1, top_quartile, write_example
from support.studies import ingest
from support.tables import database

ANALYSES = """
[analyses.peaks]
detector = "tf_peaks"

[analyses.artifacts]
detector = "artifacts"
"""
IN_BAND = pl.col("frequency_hz").is_between(4, 25)
LEAST = {"f1": 0.65, "top_f1": 0.75, "power_r": 0.92, "phase_r": 0.65}
TABLES = "analyses recordings results so_series so_power_time so_phase_time"


@pytest.fixture(scope="module")
def reference(shared):
    return shared / "reference/dynamo"


@pytest.fixture(scope="module")
def lake(reference, tmp_path_factory):
    folder = tmp_path_factory.mktemp("peaks")
    write_example(folder, reference)
    return ingest(folder, ANALYSES, HEAD)


@pytest.fixture(scope="module")
def originals(reference):
    names = {"peak_time": "time_s", "peak_frequency": "frequency_hz", "prominence": "height"}
    return pl.read_csv(reference / "peaks_fast.csv").rename(names).filter(IN_BAND)


def agreement(run_sql, reference, originals):
    histograms = np.load(reference / "histograms_fast.npz")
    low, high = histograms["so_power_bins"][[0, -1]].tolist()
    power = run_sql(
        f"FROM so_power_histogram(low_power := {low}, high_power := {high}, least_time_min := 1)"
    )
    phase = run_sql("FROM so_phase_histogram()")
    assert power["so_power"][:101].to_numpy() == pytest.approx(histograms["so_power_bins"])
    assert phase["so_phase_rad"][:100].to_numpy() == pytest.approx(histograms["so_phase_bins"])
    assert phase["frequency_hz"][::100].to_numpy() == pytest.approx(histograms["freq_bins"])
    peaks = run_sql("FROM tf_peaks").filter(IN_BAND)
    return {
        "f1": peak_f1(peaks, originals),
        "top_f1": peak_f1(top_quartile(peaks), top_quartile(originals)),
        "power_r": pearson(power["density_per_min"].to_numpy(), histograms["so_power_hist"]),
        "phase_r": pearson(phase["proportion"].to_numpy(), histograms["so_phase_hist"]),
    }


def pearson(ours, theirs):
    both = np.isfinite(ours) & np.isfinite(theirs.ravel())
    assert both.mean() > 0.9
    return np.corrcoef(ours[both], theirs.ravel()[both])[0, 1]


def test_peaks_and_histograms_agree_with_the_originals(lake, reference, originals):
    found = agreement(lake.sql, reference, originals)
    assert {name: value for name, value in found.items() if not value >= LEAST[name]} == {}
    assert len(lake.sql("FROM tf_peaks").filter(IN_BAND)) == pytest.approx(len(originals), rel=0.15)


def test_peaks_shuffled_in_time_fail_every_limit(lake, reference, originals):
    moment = pl.col("time_s", "stage", "artifact", "so_power", "so_phase_rad")
    peaks = lake.sql("FROM tf_peaks ORDER BY event_id")
    order = np.random.default_rng(0).permutation(len(peaks))
    tables = {name: lake.sql(f"FROM {name}") for name in TABLES.split()}
    shuffled = database(tf_peaks=peaks.with_columns(moment.gather(order)), **tables)
    found = agreement(lambda sql: shuffled.sql(sql).pl(), reference, originals)
    assert {name: value for name, value in found.items() if not value < LEAST[name]} == {}


def test_so_power_is_within_a_tenth_of_a_decibel(lake, reference):
    theirs = pl.read_csv(reference / "so_power.csv").with_columns(pl.col("time_s").cast(float))
    both = lake.sql("FROM so_series").join(theirs, on="time_s").drop_nulls(["so_power", "none"])
    assert len(both) > 140
    assert (both["so_power"] - both["none"]).abs().max() < 0.1


def test_artifacts_cover_the_originals_and_little_else(lake, reference):
    theirs = Intervals(*pl.read_csv(reference / "artifacts.csv").to_numpy().T)
    ours = Intervals(*lake.sql("SELECT onset_s, onset_s + duration_s FROM artifacts").to_numpy().T)
    assert (ours & theirs).total_s > 0.95 * theirs.total_s
    assert ours.total_s < 1.3 * theirs.total_s
