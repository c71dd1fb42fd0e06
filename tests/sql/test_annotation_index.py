import duckdb
import pytest

from support.scored_nights import Cohort

# label, category, onset_s, duration_s, channel
SCORED = [
    ("Arousal [EEG]", "arousal", 10, 5, None),
    ("Arousal [EEG]", "arousal", 100, 5, "C3"),
    ("Arousal [EEG]", "arousal", 100, 5, "C4"),
    ("Arousal [EEG]", "arousal", 1300, 9, "C3"),
    ("Obstructive apnea", "respiratory", 200, 20, None),
    ("Central apnea", "respiratory", 1400, 10, None),
    ("Hypopnea", "respiratory", 1500, 30, None),
    ("Hypopnea", "respiratory", 1875, 30, None),
]


@pytest.fixture(scope="module")
def report():
    cohort = (
        Cohort()
        .night("night", "W:2 N2:40 R:21", lights_on_s=1860.0)
        .night("calm", "N2:10")
        .night("awake", "W:10")
    )
    names = ("label", "category", "onset_s", "duration_s", "channel")
    for values in SCORED:
        row = dict(zip(names, values, strict=True))
        cohort.rows["annotations"].append(
            {"recording_id": "night", "epoch": row["onset_s"] // 30, **row}
        )
    return cohort.open()


def test_each_label_counts_once_per_event_that_starts_in_sleep(report):
    rows = report("annotation_index", recording_ids="night")
    assert rows["label", "n", "sleep_min", "index_per_hour", "mean_duration_s"].rows() == [
        ("Arousal [EEG]", 2, 30, 4, 7),
        ("Central apnea", 1, 30, 2, 10),
        ("Hypopnea", 1, 30, 2, 30),
        ("Obstructive apnea", 1, 30, 2, 20),
    ]


def test_a_given_label_has_a_row_in_every_night(report):
    rows = report("annotation_index", labels="*APNEA")
    assert rows["recording_id", "n", "index_per_hour", "has_annotations"].rows() == [
        ("awake", 0, None, False),
        ("calm", 0, 0, False),
        ("night", 2, 4, True),
    ]


def test_brackets_in_a_label_are_plain_text(report):
    rows = report("annotation_index", labels="arousal [eeg]", recording_ids="night")
    assert rows["n"].to_list() == [2]


def test_pooled_labels_count_an_event_once_however_many_match(report):
    labels = ["*apnea", "respiratory"]
    rows = report("annotation_index", labels=labels, pool_labels=True, recording_ids="night")
    assert rows["label", "n", "index_per_hour"].rows() == [(None, 3, 6)]


def test_each_stage_is_its_own_denominator(report):
    arguments = {"labels": "respiratory", "recording_ids": "night"}
    rows = report("annotation_index", per="stage", **arguments)["stage", "index_per_hour"]
    assert rows.rows() == [("N1", None), ("N2", 3), ("N3", None), ("R", 12)]
    rows = report("annotation_index", stages=["N3", "N2"], **arguments)["stage", "index_per_hour"]
    assert rows.rows() == [("N2+N3", 3)]


def test_a_label_that_no_night_has_is_an_error(report):
    with pytest.raises(duckdb.Error, match='No scored event matches "apnoea"'):
        report("annotation_index", labels=["arousal", "apnoea"], pool_labels=True)
