"""Analyses that build on frequency peaks, marks or other events, through the store."""

import numpy as np
import pytest

import sleeplake
from support.bursts import power_law_noise, with_bursts
from support.studies import ingest, write_night, write_study

ONSETS_S = np.arange(40.0, 590.0, 10.0)
STAGES = ["0"] + ["2"] * 11 + ["3"] * 8
MANIFEST = """
store = "lake"

[[recordings]]
manifest = "nights.csv"
stage_codes = "rk"
"""
CENTERS = """
[analyses.peaks]
detector = "frequency_peaks"

[analyses.pooled_peaks]
detector = "frequency_peaks"
pool_channels = true

[analyses.fast]
detector = "spisop_spindles"
center_hz = "peaks"
center_column = "confirmed_hz"
center_fallback_hz = 13.0

[analyses.fast_pooled]
detector = "spisop_spindles"
center_hz = "pooled_peaks"

[analyses.so]
detector = "spisop_slow_oscillations"
center_hz = "peaks"
"""
MARKS = """
[analyses.martin]
detector = "martin_spindles"
percentile = 90

[analyses.marked]
detector = "marks"
table = "spindles"
file = "marks/{id}.csv"

[analyses.noise]
detector = "marks"
file = "marks/{id}.tsv"
labels = "artifact"

[analyses.clean]
detector = "martin_spindles"
percentile = 90
exclude = "noise"

[analyses.martin_controls]
detector = "non_events"
of = "martin"

[analyses.marked_controls]
detector = "non_events"
of = "marked"
"""


def rhythmic(seed, spindle_hz=14.0):
    def slow_bump(hz):
        return 1 + 8 * np.exp(-(((hz - 0.9) / 0.1) ** 2) / 2)

    noise = power_law_noise(600, seed=seed, gain=slow_bump)
    return with_bursts(noise, ONSETS_S, frequency_hz=spindle_hz)


@pytest.fixture(scope="module")
def centered(tmp_path_factory):
    folder = tmp_path_factory.mktemp("centers")
    nights = {"clear": rhythmic(0), "overruled": rhythmic(1), "unclear": power_law_noise(600)}
    lines = ["id,signal,scoring,confirmed_hz"]
    for name, samples in nights.items():
        write_night(folder, name, {"C3": samples, "C4": power_law_noise(600, seed=9)}, STAGES)
        lines.append(f"{name},{name}.edf,{name}.txt,{12.5 if name == 'overruled' else ''}")
    (folder / "nights.csv").write_text("\n".join(lines))
    return ingest(folder, CENTERS, MANIFEST)


def centers(lake, analysis, channel):
    rows = lake.sql(
        "SELECT recording_id, center_source, center_hz FROM results "
        f"WHERE analysis = '{analysis}' AND channel = '{channel}'"
    )
    return {night: (source, hz) for night, source, hz in rows.rows()}


def test_a_centre_is_the_nights_peak_unless_the_manifest_overrules_or_none_is_clear(centered):
    assert centers(centered, "fast", "C3") == {
        "clear": ("frequency_peaks", pytest.approx(14, abs=0.1)),
        "overruled": ("manifest", 12.5),
        "unclear": ("fallback", 13.0),
    }
    assert centers(centered, "fast", "C4")["clear"] == ("fallback", 13.0)


def test_a_pooled_peak_serves_every_channel(centered):
    expected = ("frequency_peaks", pytest.approx(14, abs=0.1))
    assert centers(centered, "fast_pooled", "C4")["clear"] == expected


def test_slow_oscillations_take_their_own_kind_of_peak(centered):
    found = centers(centered, "so", "C3")
    assert found["clear"] == ("frequency_peaks", pytest.approx(0.9, abs=0.1))
    assert found["unclear"][0] == "fallback"


def test_no_clear_peak_is_a_stored_answer_with_its_spectrum(centered):
    rows = centered.sql(
        "SELECT frequency_hz, len(psd_uv2_hz) = len(trend_uv2_hz) FROM frequency_peaks "
        "JOIN frequency_peak_spectra USING (recording_id, analysis, channel, kind) "
        "WHERE recording_id = 'unclear' AND analysis = 'pooled_peaks' AND channel = 'pooled'"
    )
    assert rows.rows() == [(None, True)] * 3


def test_the_real_segments_fast_peak_is_found(shared, tmp_path):
    segment = (shared / "data/segment").as_posix()
    head = (
        f"store = 'lake'\n[[recordings]]\nsignal = '{segment}/{{id}}.edf'\n"
        f"scoring = '{segment}/{{id}}.stages.txt'\n"
    )
    lake = ingest(tmp_path, "[analyses.peaks]\ndetector = 'frequency_peaks'", head)
    found = dict(lake.sql("SELECT kind, frequency_hz FROM frequency_peaks").rows())
    assert found["fast_spindle"] == pytest.approx(13.7, abs=0.1)
    assert found["slow_spindle"] == pytest.approx(10.2, abs=0.1)


def write_marked_night(folder, name, stages=STAGES):
    write_night(folder, name, {"C3": rhythmic(0, 13), "C4": rhythmic(1, 13)}, stages)
    (folder / "marks").mkdir(exist_ok=True)
    spindles = [f"{onset_s:.0f},05;0,9;C3" for onset_s in [5, *ONSETS_S]]
    lines = ["Onset (s);Duration (s);Channel", *spindles, "50;1;Cz"]
    (folder / "marks" / f"{name}.csv").write_text("\n".join(lines))
    (folder / "marks" / f"{name}.tsv").write_text(
        "group\tname\tstart_sec\tduration_sec\tchannels\n"
        "stage\t2\t30\t30\t[]\nartifact\tpop\t95\t60\t['C3', 'C4']\nspindle\ta4\t300\t1\t[]\n"
    )


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("marks")
    write_marked_night(folder, "asleep")
    write_marked_night(folder, "awake", ["0"] * 20)
    return ingest(folder, MARKS)


def totals(lake, analysis, night="asleep"):
    rows = lake.report("spindle_summary", analyses=[analysis], recording_ids=[night])
    return rows.select("channel", "n", "analysed_min").rows()


def test_marked_spindles_are_summarised_over_the_time_inspected(marked):
    assert totals(marked, "marked") == [("C3", 55, 9.5), ("C4", 0, 0)]
    codes = marked.sql(
        "SELECT code FROM findings WHERE analysis = 'marked' AND recording_id = 'asleep' ORDER BY 1"
    )
    assert codes["code"].to_list() == [
        "channel_not_marked",
        "marks_outside_analysed_time",
        "marks_unknown_channel",
    ]


def test_marks_can_be_excluded_from_a_detector(marked):
    assert totals(marked, "martin") == [("C3", 55, 9.5), ("C4", 55, 9.5)]
    assert totals(marked, "clean") == [("C3", 49, 8.5), ("C4", 49, 8.5)]


def test_a_night_awake_gives_rows_without_analysed_time(marked):
    assert totals(marked, "martin", "awake") == [("C3", 0, 0), ("C4", 0, 0)]
    statuses = marked.sql(
        "SELECT DISTINCT status FROM results WHERE recording_id = 'awake' AND analysis != 'noise'"
    )
    assert statuses.rows() == [("empty",)]


@pytest.mark.parametrize(("analysis", "count"), [("martin", 110), ("marked", 55)])
def test_every_detected_or_marked_spindle_has_a_non_event_in_its_stage(marked, analysis, count):
    pairs = marked.sql(
        "SELECT spindles.stage = non_events.stage AND trough_s = event_time_s AS matched "
        "FROM spindles JOIN non_events USING (recording_id, channel, event_id) "
        f"WHERE spindles.analysis = '{analysis}' AND non_events.analysis = '{analysis}_controls'"
    )
    assert pairs["matched"].to_list() == [True] * count


def test_a_nights_non_events_do_not_depend_on_the_rest_of_the_study(marked, tmp_path):
    write_marked_night(tmp_path, "renamed")
    query = "SELECT analysis, channel, event_id, time_s FROM non_events ORDER BY ALL"
    assert ingest(tmp_path, MARKS).sql(query).equals(marked.sql(query))


def test_an_unreadable_table_of_marks_fails_its_night_alone(tmp_path):
    (tmp_path / "marks").mkdir()
    for name, text in {
        "bad": "onset\n23:10:05\n",
        "good": "onset\n40.5\n",
        "none": "onset\n",
    }.items():
        write_night(tmp_path, name, {"C3": power_law_noise(60)}, ["2", "2"])
        (tmp_path / "marks" / f"{name}.csv").write_text(text)
    study = write_study(tmp_path, '[analyses.m]\ndetector = "marks"\nfile = "marks/{id}.csv"')
    [failure] = sleeplake.run_study(study, jobs=1).failures
    assert failure.recording_id == "bad"
    assert 'onset is "23:10:05"' in failure.message
    stored = sleeplake.connect(study).sql("SELECT recording_id, onset_s FROM marks")
    assert stored.rows() == [("good", 40.5)]
