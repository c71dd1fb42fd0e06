"""Every format gives the same night, as exported and as saved again."""

import csv
import subprocess
import sys

import pytest

from sleeplake.core.errors import InputError
from sleeplake.ingest.scoring import is_scoring
from sleeplake.ingest.scoring.formats import FORMATS
from support.scorings import (
    BORN,
    CLOCK,
    ONSETS_S,
    PATIENT,
    STAGES,
    TEXTS,
    WITH_AROUSAL,
    load,
    write,
    write_annotations,
    write_workbook,
)

TABLES = {"bids": "\t", "snooz": "\t", "remlogic": "\t", "luna_annot": "\t", "two_columns": "\t"}
TABLES |= {"noxturnal": ",", "table": ","}

RESAVED = {
    "as exported": lambda text: text.encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "code page": lambda text: text.encode("cp1252"),
    "capitals": lambda text: text.upper().replace("<?XML", "<?xml").encode(),
    "small letters": lambda text: text.lower().encode(),
    "empty rows": lambda text: text.replace("\n", "\n\n").encode(),
}


def assert_is_the_night(scoring, name=None):
    assert scoring.hypnogram.stages.tolist() == STAGES
    assert scoring.hypnogram.onsets_s.tolist() == ONSETS_S
    assert set(scoring.hypnogram.durations_s) == {30}
    events = [(e.label.lower(), e.onset_s, e.duration_s) for e in scoring.annotations]
    assert events == ([("arousal", 312, 5)] if name in WITH_AROUSAL else [])


def test_every_format_has_a_sample():
    assert set(FORMATS) == {*TEXTS, "edf"}


@pytest.mark.parametrize("resaved", RESAVED)
@pytest.mark.parametrize("name", TEXTS)
def test_format_is_recognised_and_read_however_it_was_saved(tmp_path, name, resaved):
    file_name, text = TEXTS[name]
    path = tmp_path / (file_name if name == "luna_eannot" else "no clue in [this] name")
    path.write_bytes(RESAVED[resaved](text))
    scoring = load(path, stage_codes="rk")
    assert is_scoring(path) == scoring.format == name
    assert_is_the_night(scoring, name)
    assert not scoring.findings


@pytest.mark.parametrize("name", TABLES)
def test_semicolons_decimal_commas_and_a_title_change_nothing(tmp_path, name):
    file_name, text = TEXTS[name]
    rows = text.replace(TABLES[name], ";").replace(".0;", ",0;").replace(".000", ",000")
    path = write(tmp_path, "Export of night 12;;", ";;", rows, name=file_name)
    assert_is_the_night(load(path, stage_codes="rk"), name)


@pytest.mark.parametrize("name", [*TABLES, "one_per_line", "domino"])
def test_text_format_can_be_saved_as_a_workbook(tmp_path, name):
    rows = csv.reader(TEXTS[name][1].splitlines(), delimiter=TABLES.get(name, ";"))
    path = write_workbook(tmp_path / "night.xlsx", [["Notes"]], rows)
    assert_is_the_night(load(path, stage_codes="rk"), name)


def test_workbook_may_hold_real_times_away_from_its_corner(tmp_path):
    rows = [[None, at.time(), stage] for at, stage in zip(CLOCK, STAGES, strict=True)]
    path = write_workbook(
        tmp_path / "night.xlsx", [["Night 1"], [], [None, "Time", "Stage"], *rows]
    )
    assert_is_the_night(load(path))


def test_edf_annotations_are_runs_or_single_epochs(tmp_path):
    events = [(0, 60, "Sleep stage W"), (60, 30, "Sleep stage 4"), (90, 30, "Movement time")]
    path = write_annotations(tmp_path / "night.edf", [*events, (33.5, 0, "Lights off@@C3")])
    scoring = load(path, 120)
    assert is_scoring(path) == scoring.format == "edf"
    assert scoring.hypnogram.labels.tolist() == ["W", "W", "S4", "MT"]
    assert (scoring.lights_off_s, scoring.annotations[0].channel) == (33.5, "C3")


@pytest.mark.parametrize(
    "rows",
    [
        ["W\te:1\te:2", "N2\te:3\t."],
        ["W . 23:55:00 +60", "N2 . 23:56:00 23:56:30"],
        ["W\t.\t.\t0+00:00:00\t...\t.", "N2\t.\t.\t0+00:01:00\t0+00:01:30\t."],
        ["SleepStage\twake\t0\t60", "SleepStage\tNREM2\t60\t90"],
        ["W\t31-01-24-23:55:00\t31-01-24-23:56:00", "N2\t31-01-24-23:56:00\t+30"],
    ],
)
def test_luna_annot_has_several_ways_to_give_times(tmp_path, rows):
    scoring = load(write(tmp_path, *rows, name="night.annot"), 90)
    assert scoring.hypnogram.stages.tolist() == ["W", "W", "N2"]
    assert scoring.hypnogram.onsets_s.tolist() == [0, 30, 60]


@pytest.mark.parametrize("line", [1, 3])
@pytest.mark.parametrize("start", ["", "n/a", "about 12"])
def test_luna_event_without_a_readable_start_is_refused(tmp_path, start, line):
    rows = ["W\t.\t.\t0\t30\t.", "N2\t.\t.\t30\t60\t.", "N3\t.\t.\t60\t90\t."]
    rows.insert(line - 1, f"Arousal\t.\tC3\t{start}\t17\t.")
    with pytest.raises(InputError, match=f"line {line}: the start or stop cannot be read"):
        load(write(tmp_path, *rows, name="night.annot"), 90)


@pytest.mark.parametrize(
    "text",
    [
        '{"epoch_s": 20, "hypnogram": ["W", null, "N2"]}',
        '{"onset": [0, 40], "duration": [20, 20], "stage": ["W", "N2"]}',
        '[{"start": 0, "end": 20, "Stage": "W"}, {"start": 40, "end": 60, "Stage": "N2"}]',
    ],
)
def test_json_may_hold_more_than_a_list(tmp_path, text):
    hypnogram = load(write(tmp_path, text), 60).hypnogram
    assert (hypnogram.stages.tolist(), hypnogram.epoch_s) == (["W", "?", "N2"], 20)


def test_second_column_flags_epochs(tmp_path):
    hypnogram = load(write(tmp_path, "2 0", "2 1", "8 2", "5 0"), 120, stage_codes="rk").hypnogram
    assert hypnogram.labels.tolist() == ["N2", "N2", "MT", "R"]
    assert hypnogram.flagged.tolist() == [False, True, True, False]


def test_elan_keeps_its_seconds_unless_asked_for_epochs(tmp_path):
    path = write(tmp_path, "time_base 1.0", "epoch_nb 60", "epoch_list", *["0"] * 40, *["5"] * 50)
    assert len(load(path, 90).hypnogram) == 90
    assert {f.code for f in load(path, 90).findings} == {"scoring_count_differs", "sampled_stages"}
    joined = load(path, 90, epoch_s=30).hypnogram
    assert joined.stages.tolist() == ["W", "W", "R", "R"]
    assert joined.durations_s.tolist() == [30, 10, 30, 20]


@pytest.mark.parametrize(
    "rows",
    [
        ["id,signal,scoring", "a,a.edf,a.txt"],
        ["subject,age,stage", "1,50,2", "2,60,3"],
        ["onset\tduration\ttrial_type", "1.5\t0\tbeep"],
        ["Signal ID: Flow", "Rate: 30 s", "", "31.01.2024 23:55:00,000; Left"],
        ['{"Name": "A study", "Authors": ["A"]}'],
        ["Some notes on the night.", "It was quiet."],
        ["0.13", "0.52", "-0.7"],
        [],
    ],
)
def test_other_files_are_not_taken_for_scorings(tmp_path, rows):
    assert is_scoring(write(tmp_path, *rows)) is None


@pytest.mark.parametrize("name", [name for name in FORMATS if name != "edf"])
def test_wrong_format_named_in_the_study_is_refused(tmp_path, name):
    with pytest.raises(InputError, match=r"night\.txt"):
        load(write(tmp_path, "Some notes on the night.", "It was quiet."), scoring_format=name)


@pytest.mark.parametrize("forced", [None, *FORMATS])
@pytest.mark.parametrize("name", ["remlogic", "domino", "one_per_line"])
def test_patient_appears_in_no_result_and_no_message(tmp_path, name, forced):
    head = [f"Patient: {PATIENT}", f"Born: {BORN}"] if name == "one_per_line" else []
    for tail in ([], [f"Patient: {PATIENT}"]):
        path = write(tmp_path, *head, TEXTS[name][1], *tail)
        try:
            said = repr(load(path, scoring_format=forced))
        except InputError as error:
            said = str(error)
        assert not any(word in said.lower() for word in (*PATIENT.lower().split(), BORN))


def test_importing_the_readers_loads_no_heavy_library():
    code = (
        "import sys, sleeplake.ingest.scoring;"
        "print({'openpyxl', 'scipy', 'mne', 'edfio'} & set(sys.modules))"
    )
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert result.stdout.strip() == "set()"
