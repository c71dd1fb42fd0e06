import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError

from sleeplake.core.annotations import Annotation
from sleeplake.core.errors import InputError
from sleeplake.core.intervals import Intervals
from sleeplake.core.stages import Hypnogram
from sleeplake.detectors.context import Context
from sleeplake.detectors.marks import DETECTOR, MarkParameters, read_marks
from support.bursts import power_law_noise, signal_of, with_bursts

HYPNOGRAM = Hypnogram.regular(["W", "N2", "N3", "R"])
NOISE = power_law_noise(120) / 10
SIGNALS = {name: signal_of(NOISE, name=name) for name in ("C3", "C4")}


def detect(annotations=(), file_events=(), signals=SIGNALS, **options):
    context = Context(HYPNOGRAM, annotations, file_events=file_events)
    return dict(DETECTOR.detect_jointly(signals, context, MarkParameters(**options)))


def rows(detection):
    [table] = detection.tables.values()
    return pl.from_arrow(table).fill_nan(None)


def codes(detections):
    return [finding.code for each in detections.values() for finding in each.findings]


def table(header, *lines):
    return [dict(zip(header.split("|"), line.split("|"), strict=True)) for line in lines]


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("onset_s|duration_s|channel|label", "40|1.5|C3|sp"),
        ("onset|duration|trial_type|channel|sample", "40|1.5|sp|C3|4000"),
        ("group|name|start_sec|duration_sec|channels", "spindle|sp@@C3|40.0|1.5|['C3']"),
        ("name|start_sec|duration_sec|channels", "sp@@C3|40.0|1.5|[]"),
        ("seconds_begin|seconds_end|channel|type|datasetnum", "40|41.5|C3|sp|1"),
        ("start|end|chan|description", "4e1|41.5|C3|sp"),
        ("start|start (s)|duration [sec]|ch_name|event", "23:00:40|40|1.5|C3|sp"),
    ],
    ids=["ours", "BIDS", "Snooz", "Snooz suffix", "SpiSOP", "start and end", "units in titles"],
)
def test_the_usual_column_names_are_understood(header, line):
    [mark] = read_marks(table(header, line), "marks.csv")
    assert (mark.onset_s, mark.duration_s, mark.channel, mark.label) == (40, 1.5, "C3", "sp")


def test_a_snooz_file_gives_a_mark_per_channel_and_none_for_stages():
    lines = ["stage|2|0|30|[]", "art|a|5|1|['C3', 'C4']", "art|4|9|n/a|[]"]
    marks = read_marks(table("group|name|start_sec|duration_sec|channels", *lines), "a.tsv")
    assert [(mark.label, mark.duration_s, mark.channel) for mark in marks] == [
        ("a", 1, "C3"),
        ("a", 1, "C4"),
        ("4", 0, None),
    ]


def test_troughs_alone_are_instants():
    [mark] = read_marks(table("seconds_trough_max", "41.2"), "a.csv")
    assert (mark.onset_s, mark.duration_s, mark.trough_s) == (41.2, 0, 41.2)


@pytest.mark.parametrize(
    ("header", "lines", "complaint"),
    [
        ("onset_ms|label", ["40000|a"], "no column of onsets among onset_ms, label"),
        ("onset", ["1", "23:00:40"], 'event 2: onset is "23:00:40"'),
        ("onset", ["inf"], 'onset is "inf"'),
        ("onset|label", ["n/a|a"], "has no onset"),
        ("onset|end", ["40|39"], "ends before it starts"),
        ("onset|duration (ms)", ["40|800"], '"duration \\(ms\\)", which is not read'),
        ("onset|offset", ["40|41"], '"offset", which is not read'),
        ("recording_id|onset", ["a|1", "b|2"], "holds 2 recordings"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(header, lines, complaint):
    with pytest.raises(InputError, match=f"marks.csv.*{complaint}"):
        read_marks(table(header, *lines), "marks.csv")


def test_by_default_every_annotation_is_a_mark_in_time_order_on_every_channel():
    found = detect([Annotation("b", 100, 3), Annotation("a", 5)])
    for detection in found.values():
        assert rows(detection).select("onset_s", "duration_s", "label").rows() == [
            (5, 0, "a"),
            (100, 3, "b"),
        ]
        assert list(detection.coverage) == [(0, 120)]
    assert (list(found), codes(found)) == (["C3", "C4"], [])


def test_labels_choose_by_label_or_category_with_wildcards():
    annotations = [
        Annotation("Spindle [C]", 40),
        Annotation("x", 50, category="SPINDLES"),
        Annotation("Arousal", 60),
    ]
    assert rows(detect(annotations, labels="spindle*")["C3"])["onset_s"].to_list() == [40, 50]
    assert rows(detect(annotations, labels="spindle [c]")["C3"])["onset_s"].to_list() == [40]


def test_a_file_takes_the_place_of_the_annotations():
    found = detect([Annotation("a", 5)], table("onset", "40"), file="{id}.csv")
    assert rows(found["C3"]).select("onset_s", "label").rows() == [(40, None)]


def test_marked_spindles_are_measured_on_the_filtered_signal_in_n2_and_n3():
    slow_wave = 100 * np.sin(2 * np.pi * np.arange(12000) / 100)
    signals = {"C3": signal_of(with_bursts(NOISE + slow_wave, [40]))}
    marks = [Annotation("sp", 40, 1), Annotation("sp", 70), Annotation("sp", 100, 1)]
    found = detect(marks, signals=signals, table="spindles")
    spindle, instant = rows(found["C3"]).to_dicts()
    assert spindle["amplitude_uv"] == pytest.approx(42, rel=0.1)
    assert spindle["frequency_hz"] == pytest.approx(13, abs=0.1)
    assert 40 < spindle["trough_s"] < 41
    assert instant["amplitude_uv"] is None
    assert list(found["C3"].coverage) == [(30, 90)]
    assert codes(found) == ["marks_outside_analysed_time"]


def test_the_band_of_measurement_can_be_chosen():
    signals = {"C3": signal_of(with_bursts(NOISE, [40], frequency_hz=10))}
    found = detect([Annotation("sp", 40, 1)], signals=signals, table="spindles", band_hz=(8, 12))
    assert rows(found["C3"])["dominant_frequency_hz"].to_list() == [10]


def test_marked_slow_oscillations_get_their_landmarks_unless_the_source_has_them():
    signals = {"C3": signal_of(-60 * np.sin(2 * np.pi * np.arange(12000) / 100))}
    events = table("onset|duration|trough", "40|1|", "50|1|50.2", "60.05|0.15|")
    found = detect((), events, signals, table="slow_oscillations", file="a.csv")
    measured, given, falling = rows(found["C3"]).to_dicts()
    landmarks = [measured[name] for name in ("trough_s", "zero_crossing_s", "peak_s")]
    assert landmarks == pytest.approx([40.25, 40.5, 40.75])
    assert measured["amplitude_uv"] == pytest.approx(120, rel=0.01)
    assert (given["trough_s"], given["peak_s"]) == (50.2, 50.75)
    assert falling["peak_s"] is None


def test_a_channel_that_no_mark_names_has_no_density_unless_it_is_listed():
    marks = [Annotation("sp", 40, 1, "c3")]
    found = detect(marks)
    assert (len(rows(found["C3"])), found["C4"].coverage.total_s) == (1, 0)
    assert codes(found) == ["channel_not_marked"]
    listed = detect(marks, channels=["C3", "C4"])["C4"]
    assert (len(rows(listed)), listed.coverage.total_s) == (0, 120)


def test_marks_on_an_unknown_channel_or_beyond_the_recording_give_findings():
    marks = [Annotation("a", 40, 1, "C3x"), Annotation("a", 4000), Annotation("a", 50)]
    found = detect(marks, signals={"C3": SIGNALS["C3"]})
    assert rows(found["C3"])["onset_s"].to_list() == [50]
    assert codes(found) == ["marks_unknown_channel", "marks_outside_recording"]
    assert 'Did you mean "C3"?' in found["C3"].findings[0].message


def test_channels_can_be_renamed():
    found = detect([Annotation("a", 40, 1, "EEG C4-A1")], rename_channels={"eeg c4-a1": "C4"})
    assert [len(rows(detection)) for detection in found.values()] == [0, 1]


def test_a_label_that_matches_nothing_gives_a_finding_with_the_nearest():
    found = detect([Annotation("spindle", 40)], labels="spindel", table="spindles")
    [finding] = found["C3"].findings
    assert (finding.code, len(rows(found["C3"]))) == ("no_marks", 0)
    assert finding.message.endswith('Did you mean "spindle"?')


def test_mixed_labels_stored_as_spindles_give_a_finding():
    found = detect([Annotation("spindle", 40), Annotation("arousal", 50)], table="spindles")
    assert codes(found) == ["marks_of_several_labels"]


def test_only_the_stretches_inspected_are_covered():
    marks = [Annotation("seen", 35, 25), Annotation("sp", 40, 1), Annotation("sp", 70, 1)]
    found = detect(marks, within_labels="seen")["C3"]
    assert (list(found.coverage), rows(found)["label"].to_list()) == ([(35, 60)], ["sp"])
    assert "no_inspected_time" in codes(detect(marks, within_labels="other"))


def test_a_mark_that_starts_in_clipped_signal_keeps_its_remainder():
    signals = {"C3": signal_of(NOISE, unusable=Intervals(40, 45))}
    found = detect([Annotation("a", 41, 20), Annotation("b", 42, 1)], signals=signals)
    assert rows(found["C3"]).select("onset_s", "duration_s").rows() == [(45, 16)]
    assert list(found["C3"].coverage) == [(0, 40), (45, 120)]


@pytest.mark.parametrize("name", ["marks", "spindles", "slow_oscillations"])
def test_parameters_are_stored_resolved(name):
    params = MarkParameters(table=name)
    assert MarkParameters(**params.model_dump(mode="json")) == params
    assert DETECTOR.tables(params) == [name]


def test_a_band_for_plain_marks_is_refused():
    with pytest.raises(ValidationError, match="not measured"):
        MarkParameters(band_hz=(11, 15))
