import datetime

import openpyxl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sleeplake.core.errors import StudyError
from sleeplake.ingest.study import load_study
from sleeplake.ingest.study.entries import OPTION_MODELS
from support.study_files import ONE_NIGHT, lay_out, load, nights, refusal

MANIFEST = '[[recordings]]\nmanifest = "nights.csv"\n'
SUBJECTS = 'subjects = "subjects.csv"\n[[recordings]]\nsignal = "{id}.edf"\n'
NIGHTS = "id,signal,scoring,subject,lights_off_s,dose\n007,e/é.edf,s/1.txt,01,12.5,0.25\n"


@pytest.mark.parametrize(
    "saved",
    [
        NIGHTS,
        NIGHTS.encode("utf-8-sig"),
        NIGHTS.replace(",", "\t").encode("utf-16"),
        NIGHTS.replace("\n", "\r\n").replace("/", "\\").encode("cp1252"),
        NIGHTS.replace(",", ";").replace(".5", ",5").replace(".25", ",25"),
        "Our nights\n\n" + NIGHTS.replace("id,signal", "Recording ID,SIGNAL") + ",,,,,\n\n",
        NIGHTS.replace("lights_off_s", "Lights off (s)"),
    ],
    ids=range(7),
)
def test_a_manifest_means_the_same_however_it_was_saved(tmp_path, saved):
    study = load(tmp_path, MANIFEST, nights_csv=saved)
    [spec] = study.recordings
    assert nights(study) == {"007": ("e/é.edf", "s/1.txt")}
    assert (spec.subject, spec.lights_off_s, spec.values) == ("01", 12.5, {"dose": "0.25"})
    assert study.warnings == ()


def test_a_cell_overrules_the_entry_and_an_empty_one_does_not(tmp_path):
    study = load(
        tmp_path,
        MANIFEST + 'cohort = "x"\nstage_codes = "rk"\ninvert = true\nscoring = "{id}.txt"',
        nights_csv="signal\tscoring\tcohort\tstage_codes\tepoch_s\tunit\tinvert\n"
        "a.edf\tother.txt\t[y]\tAASM\t20\tmV\tno\n"
        "b.edf\t\t\tn/a\t\t\t\n"
        'c.edf\tc.txt\t\t{ 0 = "W" }\t\tC3=V\tC3; C4\n',
    )
    assert [
        (s.scoring.name, s.cohort, s.scoring_options.stage_codes, s.scoring_options.epoch_s)
        for s in study.recordings
    ] == [
        ("other.txt", "[y]", "aasm", 20),
        ("b.txt", "x", "rk", None),
        ("c.txt", "x", {"0": "W"}, None),
    ]
    assert [(s.channel_options.unit, s.channel_options.invert) for s in study.recordings] == [
        ("mV", False),
        (None, True),
        ((("C3", "V"),), ("C3", "C4")),
    ]


def test_a_manifest_of_ids_picks_nights_from_a_pattern(tmp_path):
    lay_out(tmp_path, "a.EDF", "b.edf")
    study = load(tmp_path, MANIFEST + 'signal = "{id}.edf"', nights_csv="id,visit\na,1\n")
    assert nights(study) == {"a": ("a.EDF", None)}
    assert 'no row for the files "b"' in study.warnings[0]


def test_paths_start_from_the_manifest_or_the_study_but_never_both(tmp_path):
    lay_out(tmp_path, "lists/a.edf", "b.edf")
    (tmp_path / "lists/n.csv").write_text("signal\na.edf\nb.edf\n")
    text = '[[recordings]]\nmanifest = "lists/n.csv"'
    assert nights(load(tmp_path, text)) == {"a": ("lists/a.edf", None), "b": ("b.edf", None)}
    lay_out(tmp_path, "a.edf")
    assert "could be lists/a.edf or a.edf" in refusal(tmp_path, text)


def test_a_misspelt_column_earns_a_warning(tmp_path):
    study = load(tmp_path, MANIFEST, nights_csv="signal,lights_off,age\na.edf,23:10,3\n")
    [warning] = study.warnings
    assert 'meant as "lights_off_s"' in warning


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("id,signal\na,a.edf\na,b.edf\n", 'nights.csv, line 3: the id "a" is used twice'),
        ("id,age\na,3\n", 'nights.csv, line 2: "a" has no signal file'),
        ("id,signal,age\n,,3\n", "line 2: the row has neither"),
        ("file,age\na,3\n", 'no column "signal"'),
        ("id,signal\n", "lists no nights"),
        ("signal,epoch_s\na.edf,30\nb.edf,0\n", "nights.csv, line 3: epoch_s must be at least 1"),
        ("signal,lights_off_s\na.edf,23:10\n", 'line 2, column "lights_off_s"'),
        ("signal,stage_codes\na.edf,{0:W}\n", "Write it as in the study file"),
    ],
)
def test_a_broken_manifest_is_refused_by_line(tmp_path, table, expected):
    assert expected in refusal(tmp_path, MANIFEST, nights_csv=table)


def test_a_missing_table_is_blamed_on_its_key(tmp_path):
    assert refusal(tmp_path, MANIFEST).startswith("study.toml, line 2: there is no file nights.csv")


@pytest.mark.parametrize(
    ("cells", "kind", "values"),
    [
        ("31;NA;-2", pa.int64(), [31, None, -2]),
        ("22,5;.;20", pa.float64(), [22.5, None, 20]),
        ("0,5;#N/A;1e3", pa.float64(), [0.5, None, 1000]),
        ("TRUE;false;", pa.bool_(), [True, False, None]),
        ("F;M;n/a", pa.string(), ["F", "M", None]),
        ("None;zolpidem;", pa.string(), ["None", "zolpidem", None]),
        ("01;10;11", pa.string(), ["01", "10", "11"]),
        ("1;2;" + "9" * 20, pa.string(), ["1", "2", "9" * 20]),
        ("2020-02-01;;", pa.date32(), [datetime.date(2020, 2, 1), None, None]),
        *(
            (cells, pa.date32(), [datetime.date(2020, 2, 1), datetime.date(2020, 2, 13), None])
            for cells in ("01/02/2020;13/02/2020;", "2/1/2020;2/13/2020;", "1.2.2020;13.2.2020;")
        ),
        (
            "2020-02-01 23:10;;",
            pa.timestamp("us"),
            [datetime.datetime(2020, 2, 1, 23, 10), None, None],
        ),
        ("e\u0301;é;", pa.string(), ["é", "é", None]),
        (";;", pa.string(), [None] * 3),
    ],
)
def test_a_covariate_gets_the_type_that_all_its_cells_fit(tmp_path, cells, kind, values):
    lay_out(tmp_path, "007.edf", "008.edf", "1e3.edf")
    rows = [f"{s};{c}" for s, c in zip(["007", "008", "1e3"], cells.split(";"), strict=True)]
    study = load(tmp_path, SUBJECTS, subjects_csv="\n".join(["Subject;X", *rows]))
    assert study.subjects.to_pydict() == {"subject": ["007", "008", "1e3"], "x": values}
    assert study.subjects["x"].type == kind
    assert study.warnings == ()


def test_a_stray_word_among_numbers_earns_a_warning(tmp_path):
    lay_out(tmp_path, "a.edf", "b.edf", "c.edf")
    study = load(tmp_path, SUBJECTS, subjects_csv="subject,age\na,30\nb,4O\nc,50\n")
    assert study.subjects["age"].to_pylist() == ["30", "4O", "50"]
    assert 'line 3: "4O" is not a number' in study.warnings[0]


def test_dates_whose_order_nothing_shows_stay_text(tmp_path):
    lay_out(tmp_path, "a.edf")
    study = load(tmp_path, SUBJECTS, subjects_csv="subject,seen\na,01/02/2020\n")
    assert study.subjects["seen"].to_pylist() == ["01/02/2020"]
    assert "day or the month first" in study.warnings[0]


def test_unmatched_subjects_and_rows_are_kept_and_warned_of(tmp_path):
    lay_out(tmp_path, "007.edf", "S1.edf")
    study = load(tmp_path, SUBJECTS, subjects_csv="subject,age\n7,30\ns1,40\n")
    assert study.subjects.to_pydict() == {"subject": ["007", "7", "S1"], "age": [None, 30, 40]}
    assert 'no recording of "7"' in study.warnings[0]
    assert 'no row for "007"' in study.warnings[1]
    assert "Leading zeros" in study.warnings[1]


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("subject,age\na,1\nb,2\na,3\n", 'line 4: the subject "a" has a row already, on line 2'),
        ("subject,age\n,1\n", "line 2: the cell"),
        ("name,age\na,1\n", 'no column "subject"'),
        ('subject,pay\na,"1,500"\n', "decimals or thousands"),
    ],
)
def test_a_broken_subject_table_is_refused(tmp_path, table, expected):
    lay_out(tmp_path, "a.edf")
    assert expected in refusal(tmp_path, SUBJECTS, subjects_csv=table)


def test_subjects_may_be_a_workbook(tmp_path):
    lay_out(tmp_path, "007.edf")
    book = openpyxl.Workbook()
    book.active.append(["Subject", "Age", "Seen"])
    book.active.append(["007", 31, datetime.datetime(2020, 2, 1)])
    book.save(tmp_path / "subjects.xlsx")
    assert load(tmp_path, SUBJECTS.replace("csv", "xlsx")).subjects.to_pylist() == [
        {"subject": "007", "age": 31, "seen": datetime.date(2020, 2, 1)}
    ]


def test_bids_gives_sessions_runs_events_and_participants(tmp_path):
    first, second = "sub-01_ses-a_task-sleep", "sub-02_task-sleep"
    lay_out(
        tmp_path / "b",
        *(f"sub-01/ses-a/eeg/{first}_run-{n}_eeg.edf" for n in (1, 2)),
        f"sub-01/ses-a/eeg/{first}_run-2_events.tsv",
        *(f"sub-02/eeg/{second}_acq-psg_eeg.{suffix}" for suffix in ("vhdr", "eeg", "json")),
        f"sub-02/eeg/{second}_events.tsv",
        "sub-02/eeg/sub-02_task-rest_events.tsv",
        "derivatives/sub-01/eeg/sub-01_eeg.edf",
    )
    (tmp_path / "b/participants.tsv").write_text("participant_id\tage\nsub-01\t30\nsub-02\tn/a\n")
    (tmp_path / "b/sub-01/sub-01_sessions.tsv").write_text("session_id\tdrug\nses-a\tplacebo\n")
    text = 'subjects = "more.csv"\n[[recordings]]\nbids = "b"'
    study = load(tmp_path, text, more_csv="subject,group\n02,x\n")
    assert [(s.id, s.subject, s.scoring and s.scoring.name) for s in study.recordings] == [
        (f"{first}_run-1", "sub-01", None),
        (f"{first}_run-2", "sub-01", f"{first}_run-2_events.tsv"),
        (f"{second}_acq-psg", "sub-02", f"{second}_events.tsv"),
    ]
    assert study.recordings[1].values.items() >= {("session", "a"), ("drug", "placebo")}
    assert study.subjects.to_pydict() == {
        "subject": ["sub-01", "sub-02"],
        "age": [30, None],
        "group": [None, "x"],
    }


def test_two_bids_sets_keep_their_own_participants(tmp_path):
    for name, age in (("a", 20), ("b", 70)):
        lay_out(tmp_path, f"{name}/sub-01/eeg/sub-01_eeg.edf")
        (tmp_path / name / "participants.tsv").write_text(f"participant_id\tage\nsub-01\t{age}\n")
    text = '[[recordings]]\nbids = "a"\n[[recordings]]\nbids = "b"\nid = "b-{id}"\n'
    assert 'the subject "sub-01" is in both' in refusal(tmp_path, text.replace("b-{id}", "x{id}"))
    study = load(tmp_path, text + 'subject = "b-{subject}"')
    assert study.subjects.to_pydict() == {"subject": ["b-sub-01", "sub-01"], "age": [70, 20]}


@pytest.mark.parametrize("root", ["shhs", "shhs/polysomnography"])
def test_nsrr_pairs_visits_of_a_subject_and_prefers_its_own_xml(tmp_path, root):
    lay_out(
        tmp_path / "shhs/polysomnography",
        *(f"edfs/shhs{n}/shhs{n}-200001.edf" for n in (1, 2, 3)),
        "annotations-events-nsrr/shhs1/shhs1-200001-nsrr.xml",
        *(f"annotations-events-profusion/shhs{n}/shhs{n}-200001-profusion.xml" for n in (1, 2)),
    )
    specs = load(tmp_path, f'[[recordings]]\nnsrr = "{root}"').recordings
    assert [(s.id, s.subject, s.scoring.name, s.scoring.exists()) for s in specs] == [
        ("shhs1-200001", "200001", "shhs1-200001-nsrr.xml", True),
        ("shhs2-200001", "200001", "shhs2-200001-profusion.xml", True),
        ("shhs3-200001", "200001", "shhs3-200001-nsrr.xml", False),
    ]


@pytest.mark.parametrize("key", ["bids", "nsrr"])
def test_a_folder_of_another_layout_is_refused(tmp_path, key):
    assert "Name the" in refusal(tmp_path, f'[[recordings]]\n{key} = "."')


CELLS = st.sampled_from(
    [
        *(
            "",
            "a",
            "007",
            "1,5",
            "1,500",
            "1.5",
            "NA",
            "true",
            "[",
            "{}",
            "['a']",
            "1e999",
            "٣",
            "²",
        ),
        *("2020-13-45", "2020-01-01", "../x", "C:\\x", "\x07", "*", "/", "-0"),
    ]
)


@settings(max_examples=200)
@given(st.sampled_from(["subject", "scoring", "id", "x", *OPTION_MODELS]), st.data())
def test_any_table_loads_or_is_refused(tmp_path_factory, column, data):
    folder = tmp_path_factory.getbasetemp() / "any-table"
    folder.mkdir(exist_ok=True)
    for name, header in (("nights", f"signal\t{column}"), ("subjects", "subject\tx")):
        rows = [f"{key}\t{data.draw(CELLS)}" for key in ("n", data.draw(CELLS))]
        (folder / f"{name}.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    (folder / "study.toml").write_text('subjects = "subjects.csv"\n' + MANIFEST)
    try:
        study = load_study(folder)
    except StudyError as error:
        assert ".csv" in str(error)
    else:
        assert {s.subject for s in study.recordings} <= set(study.subjects["subject"].to_pylist())


def test_a_table_whose_code_page_is_in_doubt_earns_a_warning(tmp_path):
    table = "subject,town\nnight,Děčín\n".encode("cp1250")
    study = load(tmp_path, f'subjects = "subjects.csv"\n{ONE_NIGHT}', subjects_csv=table)
    (warning,) = study.warnings
    assert "subjects.csv" in warning and "save it as UTF-8" in warning


def test_a_night_can_have_its_own_amplitude_limit(tmp_path):
    cells = "signal,amplitude_limit_uv\na.edf,2500\nb.edf,\n"
    study = load(tmp_path, MANIFEST + "amplitude_limit_uv = 800", nights_csv=cells)
    assert [spec.channel_options.amplitude_limit_uv for spec in study.recordings] == [2500, 800]
