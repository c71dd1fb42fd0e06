"""SpiSOP's own event tables, imported as marks, against the pairs that its function finds."""

import numpy as np
import polars as pl
import pytest

from support.studies import ingest, write_night

WINDOWS = {
    "onepoint": {},
    "twopoint": {"target_end_anchor": "end", "before_s": 0, "after_s": 0.5},
}
STAGES = {"S2": "N2", "SWS": "N3"}
RATE_HZ = 10
ANALYSES = """
[analyses.spindle]
detector = "marks"
file = "spindle.csv"

[analyses.so]
detector = "marks"
file = "so.csv"
"""


@pytest.fixture(scope="module")
def reference(shared):
    return shared / "reference" / "spisop-cooccurrence"


@pytest.fixture(scope="module")
def lake(reference, tmp_path_factory):
    """The night's EEG and hypnogram are lost: noise stands in, and the spindles give the stages."""
    folder = tmp_path_factory.mktemp("cooccurrence")
    tables = {
        kind: pl.read_csv(reference / f"test2_{kind}_events_datanum_1.csv")
        for kind in ("spindle", "so")
    }
    for kind, table in tables.items():
        marks = {
            "onset_s": "seconds_begin",
            "end_s": "seconds_end",
            "trough_s": "seconds_trough_max",
        }
        table.select("channel", **marks).write_csv(folder / f"{kind}.csv")
    stages = ["N2"] * (int(max(table["seconds_end"].max() for table in tables.values()) / 30) + 1)
    for time_s, stage in tables["spindle"].select("seconds_trough_max", "stage_alt").rows():
        stages[int(time_s / 30)] = STAGES[stage]
    noise = np.random.default_rng(0).normal(0, 20, len(stages) * 30 * RATE_HZ)
    write_night(folder, "night", dict.fromkeys(tables["so"]["channel"], noise), stages, RATE_HZ)
    return ingest(folder, ANALYSES)


@pytest.mark.parametrize(("window", "count"), [("twopoint", 383), ("onepoint", 582)])
def test_the_pairs_are_exactly_spisops(lake, reference, window, count):
    expected = pl.read_csv(reference / f"expected_{window}_pairs.csv")
    found = lake.report(
        "cooccurrence", tests="spindle", targets="so", keep="matches", **WINDOWS[window]
    )
    assert len(found) == count
    assert found.select("test_channel", "test_time_s", "target_time_s").rows() == sorted(
        expected.select("test_channel", "^.*_seconds_trough_max$").rows()
    )


@pytest.mark.parametrize("window", WINDOWS)
def test_each_channels_counts_are_spisops(lake, reference, window):
    """Not by stage: SpiSOP takes a spindle's stage at its trough, and sleeplake at its start."""
    expected = (
        pl.read_csv(reference / f"expected_{window}_summary.csv")
        .group_by("channel")
        .agg(
            pl.col("number_match", "number_mismatch", "number_test_events").sum(),
            pl.col("number_matching_target_events").first(),
            pl.col("number_test_matches_target_more_than_once").sum(),
        )
    )
    summary = lake.report("cooccurrence_summary", tests="spindle", targets="so", **WINDOWS[window])
    found = summary.filter(pl.col("n_tests") > 0).select(
        "test_channel",
        "n_pairs",
        "n_mismatched",
        "n_tests",
        "n_targets",
        again=pl.col("n_pairs") - pl.col("n_matched"),
    )
    assert found.rows() == sorted(expected.rows())
