from dataclasses import replace

import pytest

import sleeplake
from sleeplake.detectors import spisop_spindles
from sleeplake.store.folder import Store
from support.cohorts import (
    CONTROLS,
    FAST,
    SO,
    add_night,
    all_rows,
    column,
    files_of,
    run,
    small_cohort,
)
from support.studies import RECORDINGS, write_study


def test_processes_and_threads_give_the_rows_of_one_core(tmp_path):
    serial, parallel, threaded = (small_cohort(tmp_path / name, "ab") for name in "spt")
    run(serial)
    run(parallel, jobs=2)
    for name in "ab":
        run(threaded, jobs=2, recordings=name)
    assert all_rows(serial) == all_rows(parallel) == all_rows(threaded)
    assert all_rows(serial)["spindles"]


def test_one_bad_recording_is_a_finding_and_the_others_land(tmp_path):
    study = small_cohort(tmp_path)
    (tmp_path / "b.edf").write_bytes(b"not a recording" * 100)
    (tmp_path / "c.txt").unlink()
    result = run(study)
    assert [failure.recording_id for failure in result.failures] == ["b", "c"]
    assert column(study, "SELECT DISTINCT recording_id FROM spindles") == ["a"]
    messages = column(study, "SELECT message FROM findings WHERE severity = 'error' ORDER BY 1")
    assert "b.edf" in messages[0]
    assert "c.txt: there is no such file" in messages[1]


def test_a_channel_that_one_night_lacks_is_a_finding_and_a_null_density(tmp_path):
    study = small_cohort(tmp_path, "a", FAST + 'channels = ["C3", "C4"]\n')
    add_night(tmp_path, "b", channels=["C3"])
    assert not run(study).failures
    with sleeplake.connect(study) as lake:
        summary = lake.report("spindle_summary")
        findings = lake.sql("SELECT recording_id, channel, code FROM findings").rows()
    assert summary["density_per_min"].is_null().to_list() == [False, False, False, True]
    assert findings == [("b", "C4", "channel_missing")]


@pytest.mark.parametrize(
    ("analyses", "said"),
    [
        (FAST + 'channels = ["C33"]\n', 'no recording has the channel "C33".*C3, C4'),
        ('[channels]\nFz = ["Fz"]\n' + FAST, 'no recording has any of the channels "Fz"'),
        (FAST + "centre_hz = 12\n", 'Did you mean "center_hz"'),
        (FAST + "center_hz = 45\n", "above a third"),
        ('[analyses.power]\ndetector = "spectra"\nsegment_s = 40\n', "longer than"),
    ],
)
def test_a_study_that_cannot_work_leaves_the_store_as_it_was(tmp_path, analyses, said):
    study = small_cohort(tmp_path, "a", analyses)
    with pytest.raises(sleeplake.SleeplakeError, match=said):
        run(study)
    assert not (tmp_path / "lake").exists()
    run(write_study(tmp_path, FAST))
    before = files_of(tmp_path / "lake")
    with pytest.raises(sleeplake.SleeplakeError, match=said):
        run(write_study(tmp_path, analyses))
    assert files_of(tmp_path / "lake") == before


def test_a_fault_in_one_detector_fails_it_and_its_dependents_alone(tmp_path, monkeypatch):
    study = small_cohort(tmp_path, "a", FAST + SO + CONTROLS)
    monkeypatch.setattr(
        spisop_spindles, "DETECTOR", replace(spisop_spindles.DETECTOR, detect=lambda *_: 1 / 0)
    )
    codes = {failure.analysis: failure.code for failure in run(study).failures}
    assert codes == {"fast": "internal_error", "controls": "upstream_failed"}
    assert column(study, "SELECT analysis FROM analyses") == ["so"]
    monkeypatch.undo()
    assert run(study).computed == 2
    assert column(study, "SELECT code FROM findings WHERE severity = 'error'") == []


def test_a_dry_run_lists_problems_and_work_and_writes_nothing(tmp_path):
    study = small_cohort(tmp_path, "ab")
    (tmp_path / "b.txt").write_text("N2\nnonsense\n")
    before = files_of(tmp_path)
    planned = run(study, dry_run=True)
    assert [failure.recording_id for failure in planned.failures] == ["b"]
    assert {(w.recording_id, w.reason) for w in planned.work} == {("a", "new recording")}
    assert files_of(tmp_path) == before
    assert not (tmp_path / "lake").exists()


def test_a_second_writer_is_told_so(tmp_path):
    study = small_cohort(tmp_path, "a")
    with (
        Store.at(tmp_path / "lake").locked(),
        pytest.raises(sleeplake.StoreBusyError, match="already"),
    ):
        run(study)
    assert run(study).computed == 2


def test_a_folder_with_other_files_is_never_made_a_store(tmp_path):
    small_cohort(tmp_path, "a")
    (tmp_path / "thesis" / "results").mkdir(parents=True)
    study = write_study(tmp_path, FAST, RECORDINGS.replace('"lake"', '"thesis"'))
    with pytest.raises(sleeplake.StoreError, match="not a sleeplake store"):
        run(study)
    assert [path.name for path in (tmp_path / "thesis").iterdir()] == ["results"]


def test_odd_ids_and_folders_stay_text(tmp_path):
    names = ["007", "O'Brien [2]", 'é "x"; DROP TABLE epochs; --', "=1+1"]
    study = small_cohort(tmp_path / "my [study] it's *? k=v", names, FAST)
    assert not run(study).failures
    sleeplake.compact(study)
    add_night(study.parent, names[2], seed=1)
    run(study)
    with sleeplake.connect(study) as lake:
        assert lake.report("sleep_table")["recording_id"].to_list() == sorted(names)
        assert lake.report("sleep_table", recording_ids=names[2]).height == 1
        assert lake.scan("epochs").collect().height == 40


def test_marks_find_their_channel_by_the_files_label_and_need_a_file_for_each_night(tmp_path):
    marks = '[channels]\ncentral = ["C3"]\n[analyses.m]\ndetector = "marks"\nfile = "{}.csv"\n'
    study = small_cohort(tmp_path, "ab", marks.format("a"))
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text("onset,duration,channel\n70,1,C3\n")
    with pytest.raises(sleeplake.StudyError, match="one file for all 2 recordings"):
        run(study)
    run(write_study(tmp_path, marks.format("{id}")))
    assert column(study, "SELECT channel FROM marks") == ["central", "central"]
