"""`data_loss`, from files with known faults."""

import numpy as np
import polars as pl
import pytest

import sleeplake
from sleeplake.demo import simulate_night
from support.cohorts import run
from support.studies import write_night, write_study

NIGHT = simulate_night(4, hours=0.5, channels=["C3", "C4"], artifacts=False)
STUDY = """
bad_channels = { dirty = ["C4"] }
[channels]
C3 = "C3"
C4 = "C4"
Cz = "Cz"
[analyses]
quality = { detector = "quality" }
fast = { detector = "spisop_spindles", exclude = "quality", exclude_annotations = "Arousal" }
so = { detector = "spisop_slow_oscillations", stages = "S4" }
mean = { detector = "spectra", average_channels = true, exclude = "quality" }
martin = { detector = "martin_spindles", exclude = "quality" }
controls = { detector = "non_events", of = "fast" }
"""


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    folder = tmp_path_factory.mktemp("loss")
    clean = {name: samples[60_000:].astype(float) for name, samples in NIGHT.samples.items()}
    dirty = {name: samples.copy() for name, samples in clean.items()}
    dirty["C3"][10_000:10_600] = 0
    dirty["C3"][20_000:20_300] = 5000
    dirty["C3"][30_000:31_000] += np.random.default_rng(0).normal(0, 30, 1000)
    for name, signals in {"clean": clean, "dirty": dirty}.items():
        write_night(folder, name, {key: x.clip(-1000, 1000) for key, x in signals.items()}, [])
    rows = [
        "onset\tduration\ttrial_type",
        *(f"{30 * i}\t30\tS{4 if i > 29 else 2}" for i in range(40)),
    ]
    (folder / "clean.txt").write_text("\n".join(rows))
    # The second arousal lies in flat signal, and the scoring outlasts the signal.
    more = ["400\t9\tArousal", "101\t3\tArousal", "1200\t30\tS2"]
    (folder / "dirty.txt").write_text("\n".join([*rows, *more]))
    study = write_study(folder, STUDY)
    assert not run(study).failures
    return sleeplake.connect(study)


def seconds(lake, **which):
    rows = lake.report("data_loss").filter(pl.col("minutes") > 0, **which)
    return dict(zip(rows["reason"], rows["minutes"] * 60, strict=True))


def test_each_second_counts_once_for_its_first_reason(lake):
    lost = seconds(lake, recording_id="dirty", analysis="fast", channel="C3")
    assert 10 < lost.pop("excluded") < 20 and 2 <= lost.pop("extreme") < 6
    assert lost == pytest.approx({"not_recorded": 30, "flat": 6, "clipped": 3, "annotations": 9})


def test_a_channel_that_is_rejected_or_missing_loses_all_for_that_reason(lake):
    night = {"recording_id": "dirty", "analysis": "fast"}
    assert seconds(lake, **night, channel="C4") == {"rejected": 1230}
    assert seconds(lake, **night, channel="Cz") == {"missing": 1230}
    assert seconds(lake, recording_id="dirty", analysis="so", channel="C4") == {"rejected": 300}


def test_a_mean_of_channels_loses_what_its_channels_do(lake):
    lost = seconds(lake, recording_id="dirty", analysis="mean", channel="mean")
    assert (lost["flat"], lost["clipped"]) == pytest.approx((6, 3)) and lost["excluded"] > 10


def test_a_clean_night_has_a_zero_for_every_reason(lake):
    rows = lake.report("data_loss", recording_ids="clean", analyses="fast", channels="C3")
    assert rows.select("minutes", "share", "scored_min").rows() == [(0, 0, 20)] * 11


def test_the_reasons_add_up_to_the_scored_time_less_the_analysed(lake):
    totals = lake.sql("""
        SELECT any_value(scored_min) AS scored_min,
            sum(minutes) + coalesce(any_value(covered_min), 0) AS found
        FROM data_loss() LEFT JOIN (
            SELECT recording_id, analysis, channel, sum(duration_s) / 60 AS covered_min
            FROM coverage GROUP BY ALL
        ) USING (recording_id, analysis, channel)
        GROUP BY recording_id, analysis, channel
    """)
    assert len(totals) == len(lake.sql("FROM results"))
    assert totals["found"].to_list() == pytest.approx(totals["scored_min"].to_list())


def test_channel_quality_gives_the_flagged_share(lake):
    rows = lake.report("channel_quality", recording_ids="dirty")
    assert rows["flagged_percent"].to_list() == [pytest.approx(100 * 5 / 40, abs=5), None, None]
    assert rows["extreme_min"][0] > 0
    with pytest.raises(sleeplake.QueryError, match="qualty"):
        lake.report("channel_quality", quality="qualty")
