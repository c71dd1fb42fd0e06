import functools
import shutil
import tomllib

import edfio
import numpy as np
import pytest
import typer
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import sleeplake
from sleeplake.cli.ingest import init
from sleeplake.core.errors import StudyError
from sleeplake.ingest.init import start_study
from sleeplake.ingest.study import load_study
from support.study_files import nights

STAGES = ["W", "N2", "N2", "N3"]
ANNOTATIONS = [edfio.EdfAnnotation(30 * n, 30, f"Sleep stage {s}") for n, s in enumerate(STAGES)]
XML = (
    "<CMPStudyConfig><EpochLength>30</EpochLength><SleepStages>"
    + "<SleepStage>2</SleepStage>" * 4
    + "</SleepStages></CMPStudyConfig>"
)
EVENTS = "onset\tduration\ttrial_type\n" + "".join(
    f"{30 * n}\t30\t{stage}\n" for n, stage in enumerate(STAGES)
)


@functools.cache
def edf(labels=("C3",), unit="uV", scale=20.0, staged=False):
    noise = np.random.default_rng(0).normal(0, scale, 12_000)
    limits = (-10 * scale, 10 * scale)
    signals = [
        edfio.EdfSignal(noise, 100, label=label, physical_dimension=unit, physical_range=limits)
        for label in labels
    ]
    return edfio.Edf(signals, annotations=ANNOTATIONS if staged else None).to_bytes()


def usual_content(name):
    if "hypnogram.edf" in name.lower():
        return edfio.Edf([], annotations=ANNOTATIONS).to_bytes()
    by_suffix = {"edf": edf(), "rec": edf(), "xml": XML, "tsv": EVENTS}
    return by_suffix.get(name[-3:].lower(), "\n".join(STAGES))


def lay_out(folder, files):
    """Paths, or a mapping from paths to their content."""
    for name in files:
        content = files[name] if isinstance(files, dict) else usual_content(name)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())


def written(folder):
    return tomllib.loads((folder / "study.toml").read_text(encoding="utf-8"))


LAYOUTS = {
    "flat": {"s1": ("s1.edf", "s1.txt"), "s10": ("s10.EDF", "s10.txt")},
    "one night": {"a": ("a.edf", "a.stages.txt")},
    "one night, other names": {"night": ("night.edf", "hypnogram.txt")},
    "two folders": {n: (f"edf/{n}_PSG.edf", f"scoring/hyp_{n}.txt") for n in ("007", "008")},
    "odd characters": {n: (f"{{x}} [1]/{n}.edf", f"{n}.txt") for n in ('é "a"', "o'b #1", "c*")},
    "folder for each night": {n: (f"{n}/psg.edf", f"{n}/stages.txt") for n in ("anna", "bo")},
    "folder and file alike": {n: (f"{n}/{n}.edf", f"{n}/{n}.xml") for n in ("s1", "s2")},
    "scoring named as folder": {n: (f"raw/{n}/eeg.edf", f"hyp/{n}.txt") for n in ("s1", "s2")},
    "subjects and nights": {
        f"{s}-{n}": (f"{s}/{n}.edf", f"{s}/{n}.txt") for s in ("s1", "s2") for n in ("n1", "n2")
    },
    "visits in folders": {
        f"{s}-{n}": (f"{s}/{n}/psg.edf", f"{s}/{n}/hyp.txt") for s in ("s1", "s2") for n in "ab"
    },
    "two sites": {
        f"{site}-{n}": (f"{site}/{n}.edf", f"{site}/{n}.txt") for site in ("A", "B") for n in "xy"
    },
    "visits on top": {f"{v}-s1": (f"{v}/s1.edf", f"{v}/s1.txt") for v in ("night1", "night2")},
    "months": {n: (f"2020/{m}/{n}.edf", f"2020/{m}/{n}.txt") for n, m in (("a", 11), ("b", 12))},
    "uneven depth": {"a": ("2020/a.edf", "2020/a.txt"), "b": ("2021/5/b.edf", "2021/5/b.txt")},
    "two formats": {"a": ("a.edf", "a.txt"), "b": ("b.rec", "b.xml")},
    "initials": {"s1": ("s1.edf", "s1_AB.txt"), "s10": ("s10.edf", "s10_CD.txt")},
    "suffix kept": {n: (f"{n}.edf", f"{n}.edf.XML") for n in ("a1", "a2")},
    "hypnogram beside": {n: (f"{n}.edf", f"{n}-Hypnogram.edf") for n in ("a", "b")},
    "name within name": {n: (f"{n}.edf", f"{n}.txt") for n in ("s1", "s1_2", "s1-2", "s2_1")},
    "sleep-edf": {
        "SC4001E": ("SC4001E0-PSG.edf", "SC4001EC-Hypnogram.edf"),
        "SC4011E": ("SC4011E0-PSG.edf", "SC4011EH-Hypnogram.edf"),
    },
    "bids": {
        name: (f"{name[:5]}/eeg/{name}_eeg.edf", f"{name[:5]}/eeg/{name}_events.tsv")
        for name in ("sub-1_task-sleep", "sub-2_task-sleep")
    },
    "nsrr": {
        "mesa-sleep-0001": (
            "polysomnography/edfs/mesa-sleep-0001.edf",
            "polysomnography/annotations-events-profusion/mesa-sleep-0001-profusion.xml",
        )
    },
}
IRREGULAR = {
    "numbers only": {"007": ("PSG_007.edf", "hypno7.txt"), "012": ("PSG_012.edf", "hypno12.txt")},
    "sleep-edf, two nights": {
        "SC4001E": ("SC4001E0-PSG.edf", "SC4001EC-Hypnogram.edf"),
        "SC4002E": ("SC4002E0-PSG.edf", "SC4002EC-Hypnogram.edf"),
    },
    "formula": {"a 1": ("=a 1.edf", "a_1.txt"), "b 2": ("b 2.edf", "B-2.txt")},
}


@pytest.mark.parametrize("layout", [*LAYOUTS, *IRREGULAR])
def test_each_signal_is_paired_with_its_scoring(tmp_path, layout):
    expected = (LAYOUTS | IRREGULAR)[layout]
    lay_out(tmp_path, [name for pair in expected.values() for name in pair])
    lay_out(tmp_path, {"README.txt": "Recorded in our lab.\nAsk first.", "._s1.edf": "x"})
    study = load_study(start_study(tmp_path).path)
    assert nights(study) == expected
    assert study.warnings == ()
    assert (tmp_path / "nights.csv").exists() == (layout in IRREGULAR)


@pytest.mark.parametrize(
    ("layout", "subjects"),
    [
        ("subjects and nights", ["s1", "s1", "s2", "s2"]),
        ("visits in folders", ["s1", "s1", "s2", "s2"]),
        ("visits on top", ["s1", "s1"]),
        ("months", ["a", "b"]),
        ("two sites", ["A-x", "A-y", "B-x", "B-y"]),
        ("sleep-edf, two nights", ["SC400", "SC400"]),
    ],
)
def test_nights_share_a_subject_only_where_the_layout_says_so(tmp_path, layout, subjects):
    lay_out(tmp_path, [name for pair in (LAYOUTS | IRREGULAR)[layout].values() for name in pair])
    assert [spec.subject for spec in load_study(start_study(tmp_path).path).recordings] == subjects


@pytest.mark.parametrize(
    "files",
    [
        ["s01.edf", "s02.txt"],
        ["s1.edf", "s10.txt"],
        ["control_01.edf", "control_02.edf", "patient_01.txt"],
        ["s1/night1.edf", "s2/night1.txt"],
        ["s1_night1.edf", "s1_night2.txt"],
        ["a/x.edf", "b/x.edf", "x.txt"],
    ],
    ids=str,
)
def test_another_nights_scoring_is_never_borrowed(tmp_path, files):
    lay_out(tmp_path, files)
    started = start_study(tmp_path)
    assert not any(spec.scoring for spec in load_study(started.path).recordings)
    assert "No signal file was found" in " ".join(started.remarks)


NAME_PARTS = [
    "s1",
    "s10",
    "A",
    "a",
    "1",
    "_",
    " ",
    "é",
    "*",
    "{id}",
    '"',
    "#",
    ",",
    "=",
    ".x",
    "PSG",
]
NAMES = st.lists(st.sampled_from(NAME_PARTS), min_size=1, max_size=3).map("".join)


@settings(max_examples=40)
@given(st.sets(st.lists(NAMES, min_size=1, max_size=2).map("/".join), min_size=1, max_size=4))
def test_files_of_one_name_are_paired_whatever_the_name(tmp_path_factory, paths):
    folder = tmp_path_factory.mktemp("any")
    paths = {path.replace("/.", "/").lstrip(".") for path in paths}
    expected = {(f"{path}.edf", f"{path}.txt") for path in paths}
    lay_out(folder, [name for pair in expected for name in pair])
    assert set(nights(load_study(start_study(folder).path)).values()) == expected


def test_a_file_that_no_study_can_name_is_pointed_out(tmp_path):
    lay_out(tmp_path, ["a.edf", "a.txt", "old/b\nc.edf"])
    started = start_study(tmp_path)
    assert 'Rename "old/b\\nc.edf"' in " ".join(started.remarks)
    assert list(nights(load_study(started.path))) == ["a"]


def test_stages_inside_the_signal_beat_a_table_of_other_events(tmp_path):
    arousals = "onset,duration,event\n40,5,Arousal\n"
    lay_out(tmp_path, {"a.edf": edf(staged=True), "a.csv": arousals})
    assert nights(load_study(start_study(tmp_path).path)) == {"a": ("a.edf", None)}


def test_stages_may_be_inside_some_nights_and_beside_others(tmp_path):
    lay_out(tmp_path, {"a.edf": edf(staged=True), "b.edf": edf(), "b.tsv": EVENTS})
    assert nights(load_study(start_study(tmp_path).path)) == {
        "a": ("a.edf", None),
        "b": ("b.edf", "b.tsv"),
    }


def test_of_two_scorings_one_is_used_for_all_and_the_other_named(tmp_path):
    lay_out(tmp_path, [f"{n}{end}" for n in "ab" for end in (".edf", ".txt", "_second.txt")])
    started = start_study(tmp_path)
    assert written(tmp_path)["recordings"][0]["scoring"] == "{id}.txt"
    assert "a_second.txt" in " ".join(started.remarks)


def test_unreadable_and_unscored_nights_are_skipped_openly(tmp_path):
    lay_out(tmp_path, ["a.edf", "a.txt", "b.edf", "c.txt"])
    lay_out(tmp_path, {"c.edf": "rubbish", "d.sig": "x"})
    started = start_study(tmp_path)
    assert list(nights(load_study(started.path))) == ["a"]
    assert all(name in " ".join(started.remarks) for name in ('"b"', '"c"', '"d.sig"'))


TWO_SCORERS = "onset,duration,stage_a,stage_b\n" + "".join(f"{30 * n},30,N2,W\n" for n in range(4))


@pytest.mark.parametrize(
    ("files", "key", "answer"),
    [
        ({"a.txt": "0\n2\n4\n5"}, "stage_codes", "rk"),
        ({"a.txt": TWO_SCORERS}, "stage_column", "stage_a"),
        ({"a.edf": edf(unit="")}, "unit", "uV"),
        ({"a.edf": edf(("C3", "C4"), unit="mV", scale=2e-5)}, "unit", "V"),
        ({"a.edf": edf(("ch 1", "ch 2"))}, "include", "ch 1"),
    ],
    ids=["codes", "column", "no unit", "wrong unit", "channels"],
)
def test_what_the_files_cannot_say_blocks_ingestion_until_chosen(tmp_path, files, key, answer):
    lay_out(tmp_path, ["a.edf", "a.txt"])
    lay_out(tmp_path, files)
    started = start_study(tmp_path)
    assert started.undecided == (key,)
    with pytest.raises(StudyError, match=f'{key} is still "CHOOSE"'):
        load_study(started.path)
    text = started.path.read_text(encoding="utf-8").partition("# An analysis is")[0]
    started.path.write_text(text.replace("CHOOSE", answer), encoding="utf-8")
    assert not sleeplake.run_study(started.path, jobs=1).failures


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (("C3", "ECG"), ("C3", "C4"), None),
        (
            ("C3-M2", "ECG"),
            ("EEG C3-A2", "EEG Fpz-Cz"),
            {"C3": ["C3-M2", "EEG C3-A2"], "Fpz-Cz": ["EEG Fpz-Cz"]},
        ),
        (("C3-M2",), ("c3",), {"C3": ["C3-M2", "c3"]}),
        (("C3", "C3-M2"), ("C3:A2",), {"C3": ["C3"], "C3-M2": ["C3-M2", "C3:A2"]}),
        (("C3-M2", "C3-A2"), ("C3-A2",), {"C3": {"first_of": ["C3-A2", "C3-M2"]}}),
    ],
)
def test_differing_spellings_become_one_channel(tmp_path, first, second, expected):
    lay_out(tmp_path, {"a.edf": edf(first, staged=True), "b.edf": edf(second, staged=True)})
    load_study(start_study(tmp_path).path)
    assert written(tmp_path).get("channels") == expected


def test_the_folders_own_manifest_and_subject_table_are_used(tmp_path):
    lay_out(tmp_path, ["x.edf", "y.txt"])
    manifest = "id,subject,signal,scoring\nn1,007,x.edf,y.txt\n"
    lay_out(tmp_path, {"manifest.csv": manifest, "Subjects.csv": "subject,age\n007,40\n"})
    study = load_study(start_study(tmp_path).path)
    assert nights(study) == {"n1": ("x.edf", "y.txt")}
    assert study.subjects.to_pylist() == [{"subject": "007", "age": 40}]


def test_nothing_is_overwritten(tmp_path):
    lay_out(tmp_path, ["PSG_01.edf", "hyp1.txt", "PSG_02.edf", "hyp2.txt"])
    lay_out(tmp_path, {"nights.csv": "my notes"})
    before = start_study(tmp_path).path.read_bytes()
    with pytest.raises(StudyError, match="exists already"):
        start_study(tmp_path)
    assert (tmp_path / "study.toml").read_bytes() == before
    assert (tmp_path / "nights.csv").read_text() == "my notes"


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, "Name a folder with EDF"),
        ({"a.sig": "x"}, "export to EDF"),
        ({"a.sts": "x"}, "Stellate.*export to EDF"),
        ({"a.ent": "x"}, "NATUS.*export to EDF"),
        ({"a.edf": ""}, "is empty"),
    ],
)
def test_a_folder_without_recordings_is_refused_and_left_alone(tmp_path, files, expected):
    lay_out(tmp_path, files)
    with pytest.raises(StudyError, match=expected):
        start_study(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == list(files)


def test_the_suggested_analyses_are_valid_once_uncommented(tmp_path):
    lay_out(tmp_path, ["a.edf", "a.txt"])
    head, _, more = start_study(tmp_path).path.read_text(encoding="utf-8").partition("next run.\n")
    (tmp_path / "study.toml").write_text(f"{head}\n{more.replace('#', '')}", encoding="utf-8")
    assert {"peaks", "slow_center_hz_11", "martin", "tf"} < set(load_study(tmp_path).analyses)


def test_the_command_prints_the_path_and_its_study_runs_as_it_is(tmp_path):
    lay_out(tmp_path, {"a.edf": edf(("C3-M2",)), "b.edf": edf(("EEG C3-A2",))})
    lay_out(tmp_path, ["a.txt", "b.txt"])
    app = typer.Typer()
    app.command()(init)
    result = CliRunner().invoke(app, [str(tmp_path)])
    assert result.stdout == f"{tmp_path / 'study.toml'}\n"
    assert "Found 2 recordings" in result.stderr
    assert not sleeplake.run_study(tmp_path / "study.toml", jobs=1).failures
    rows = sleeplake.connect(tmp_path / "lake").sql(
        "SELECT DISTINCT recording_id, channel FROM spectra"
    )
    assert sorted(rows.rows()) == [("a", "C3"), ("b", "C3")]


def test_the_real_segment_gets_the_study_that_came_with_it_less_artifacts(tmp_path, shared):
    for path in (shared / "data/segment").iterdir():
        if path.suffix != ".toml":
            shutil.copyfile(path, tmp_path / path.name)
    ours, theirs = load_study(start_study(tmp_path).path), load_study(shared / "data/segment")
    assert nights(ours) == nights(theirs)
    assert list(ours.analyses) == ["quality", *theirs.analyses]
    for name, analysis in theirs.analyses.items():
        excluding = analysis.parameters.model_copy(update={"exclude": ("quality",)})
        assert ours.analyses[name].parameters == excluding


def test_closed_formats_beside_readable_ones_are_named(tmp_path):
    lay_out(tmp_path, ["a.edf", "a.txt", "b.sig"])
    assert any("Stellate" in r and "export to EDF" in r for r in start_study(tmp_path).remarks)


@pytest.mark.parametrize("scoring", ["{id}.hypno", "{id}.stages", "{id}.sta", "{id}_1.txt"])
def test_one_pattern_pairs_numbered_nights_with_their_scoring(tmp_path, scoring):
    names = [f"{n}/{name.format(id=n)}" for n in (1, 2) for name in ("{id}.rec", scoring)]
    lay_out(tmp_path, names)
    start_study(tmp_path)
    assert written(tmp_path)["recordings"] == [
        {"signal": "{id}/{id}.rec", "scoring": f"{{id}}/{scoring}"}
    ]
