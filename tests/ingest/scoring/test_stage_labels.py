"""What labels and digits mean, and which rows are stages at all."""

import json

import pytest
from pydantic import ValidationError

from sleeplake.core.annotations import Annotation
from sleeplake.core.errors import InputError
from sleeplake.ingest.scoring import ScoringOptions, StageCodesError, scoring_files
from support.scorings import codes, load, write


def labels(folder, *rows, **options):
    return " ".join(load(write(folder, *rows), **options).hypnogram.labels)


@pytest.mark.parametrize(
    "names",
    [
        "Wake,Stage 1,Stage 2,SWS,REM",
        "Wach,Stadium 1,Stadium 2,N3,REM-Schlaf",
        "Éveil,Stade 1,Stade II,Stade N3,Sommeil paradoxal",
        "Vigilia,Fase 1,Fase 2,NREM3,MOR",
        "Stage - W,Stage - N1,Stage - N2,Stage - N3,Stage - R",
        "sleep_stage_w,n1,Non-REM 2,Slow wave sleep,r",
        "W,1,2,3,R",
    ],
)
def test_stages_are_known_by_many_names(tmp_path, names):
    assert labels(tmp_path, *names.split(",")) == "W N1 N2 N3 R"


def test_n3_beside_n4_is_rechtschaffen_and_kales_stage_3(tmp_path):
    assert labels(tmp_path, "N3", "N4", "Movement") == "S3 S4 MT"


@pytest.mark.parametrize(
    ("stage_codes", "expected"),
    [
        ("rk", "N1 N2 S3 S4"),
        ("AASM", "N1 N2 N3 R"),
        ("dynamo", "N3 N2 N1 R"),
        ({1: "wake", 2: "REM", 3: "?", 4: "N2"}, "W R ? N2"),
    ],
)
def test_digits_mean_what_the_study_says(tmp_path, stage_codes, expected):
    assert labels(tmp_path, "1", "2.0", "3.000e+00", "4", stage_codes=stage_codes) == expected


@pytest.mark.parametrize(
    "rows", ["0 2 4", "0 2 5", "0 1 2 3", "W 2 4 R", "W 2 5", "Stage_0 Stage_2 Stage_4"]
)
def test_digits_are_never_guessed(tmp_path, rows):
    with pytest.raises(StageCodesError, match=r'line \d: stage "\d" could be .* Set stage_codes'):
        labels(tmp_path, *rows.split())


@pytest.mark.parametrize("stage_codes", ["aasm", {"0": "W"}])
def test_digit_that_contradicts_the_codes_is_refused(tmp_path, stage_codes):
    with pytest.raises(StageCodesError, match='line 2: stage "5" is not in stage_codes'):
        labels(tmp_path, "0", "5", stage_codes=stage_codes)


def test_code_outside_every_set_is_unscored_and_reported(tmp_path):
    scoring = load(write(tmp_path, "0", "7", "2"), 90, stage_codes="aasm")
    assert scoring.hypnogram.labels.tolist() == ["W", "?", "N2"]
    assert codes(scoring) == ["stage_code_unlisted"]


def test_s4_without_any_rem_casts_doubt_on_the_codes(tmp_path):
    assert codes(load(write(tmp_path, "2", "4"), 60, stage_codes="rk")) == ["stage_codes_doubtful"]


@pytest.mark.parametrize("legend", ["# 0: Wake, 1: N1, 2: N2, 4: REM", "# W=0 N1=1 N2=2 REM=4"])
def test_legend_in_the_file_outranks_a_named_set(tmp_path, legend):
    assert labels(tmp_path, legend, "0", "4") == "W R"
    scoring = load(write(tmp_path, legend, "0", "4"), 60, stage_codes="rk")
    assert (scoring.hypnogram.labels[1], codes(scoring)) == ("R", ["stage_codes_overruled"])


@pytest.mark.parametrize("sidecar", ["sub-1/sub-1_task-nap_events.json", "task-nap_events.json"])
def test_bids_sidecar_gives_the_codes(tmp_path, sidecar):
    (tmp_path / "sub-1").mkdir()
    levels = {"1": "Wake (eyes closed)", "4": {"Description": "REM sleep"}}
    described = write(tmp_path, json.dumps({"value": {"Levels": levels}}), name=sidecar)
    write(tmp_path, "{}", name="task-other_events.json")
    rows = ["onset\tduration\tvalue", "0\t30\t1", "30\t30\t4"]
    path = write(tmp_path, *rows, name="sub-1/sub-1_task-nap_events.tsv")
    assert load(path, 60).hypnogram.labels.tolist() == ["W", "R"]
    assert scoring_files(path) == [path, described]


def test_unknown_word_is_refused_until_the_study_explains_it(tmp_path):
    with pytest.raises(InputError, match='line 2: "doze" is not a known stage'):
        labels(tmp_path, "W", "doze", "N2")
    assert labels(tmp_path, "Doze", "doze", "N2", stage_codes={"doze": "N1"}) == "N1 N1 N2"


@pytest.mark.parametrize(
    "rows", [["X", "W", "W"], ["doze", "W", "doze", "W"], ["x2 0", "2 0", "2 0"]]
)
def test_unknown_first_epoch_is_not_dropped_as_a_title(tmp_path, rows):
    with pytest.raises(InputError, match="line 1 is neither"):
        labels(tmp_path, *rows, stage_codes="rk")


def test_rows_passed_over_in_a_list_are_reported(tmp_path):
    scoring = load(write(tmp_path, "My best night", "W", "W", "", "N1"), 90)
    assert codes(scoring) == ["scoring_title_skipped", "scoring_empty_lines"]


def test_unknown_stage_among_events_does_not_pass_as_an_event(tmp_path):
    names = ["Ébren", "N2", "Ébren", "N2", "Ébren"]
    rows = ["onset,duration,event", *(f"{30 * n},30,{name}" for n, name in enumerate(names))]
    with pytest.raises(InputError, match='"Ébren" takes the place of a stage'):
        labels(tmp_path, *rows)
    assert labels(tmp_path, *rows, stage_codes={"ébren": "W"}) == "W N2 W N2 W"


def test_events_with_a_stages_name_stay_events(tmp_path):
    rows = ["0,60,REM", "10,0.5,REM", "30,30,Movement", "60,30,Artefact", "90,30,N2", "95,1,2"]
    scoring = load(write(tmp_path, "onset,duration,event", *rows), 120)
    assert scoring.hypnogram.labels.tolist() == ["R", "R", "?", "N2"]
    assert scoring.hypnogram.flagged.tolist() == [False, False, True, False]
    assert [event.label for event in scoring.annotations] == ["REM", "Movement", "2"]


def test_wake_counts_where_only_the_numbers_are_called_stages(tmp_path):
    rows = ["onset,event", "0,Stage 2", "37,Wake", "71,Stage 1"]
    hypnogram = load(write(tmp_path, *rows), 101).hypnogram
    assert hypnogram.stage_at([36, 38, 70, 72]).tolist() == ["N2", "W", "W", "N1"]


def test_triggers_in_the_signal_file_are_not_stages():
    names = ["S  1", "S  2", "R", "4", "5", "R"]
    embedded = [Annotation(name, 1.7 * n) for n, name in enumerate(names)]
    scoring = load(None, embedded=embedded)
    assert (len(scoring.hypnogram), scoring.format, codes(scoring)) == (0, None, ["no_stages"])
    assert scoring.annotations == tuple(embedded)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stage_codes": "asm"}, 'Did you mean "aasm"'),
        ({"stage_codes": {"1": "light"}}, '"light" is not a stage'),
        ({"scoring_format": "remlogik"}, 'Did you mean "remlogic"'),
        ({"epoch_s": 0}, "epoch_s"),
    ],
)
def test_wrong_option_is_refused(options, message):
    with pytest.raises(ValidationError, match=message):
        ScoringOptions(**options)
