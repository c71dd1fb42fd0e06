import json
import os
import shutil
import time
from dataclasses import replace

import pytest

import sleeplake
from sleeplake.detectors import spisop_spindles
from sleeplake.ingest import runner
from sleeplake.ingest.compute import dispatch, job
from sleeplake.ingest.plan import fingerprints
from sleeplake.store.folder import Store
from support.cohorts import (
    CONTROLS,
    FAST,
    SO,
    STAGES,
    add_night,
    all_rows,
    column,
    run,
    small_cohort,
)
from support.studies import RECORDINGS, write_study

SLOWER = FAST + "center_hz = 12.5\n"
RESCORED = "\n".join(["N2"] * len(STAGES))


@pytest.fixture(scope="module")
def ingested(tmp_path_factory):
    study = small_cohort(tmp_path_factory.mktemp("cohort"))
    assert run(study).computed == 6
    return study


@pytest.fixture
def study(ingested, tmp_path):
    return shutil.copytree(ingested.parent, tmp_path / "copy") / "study.toml"


def computed(result):
    return {
        (w.recording_id, w.analysis)
        for w in result.work
        if w.needs_computing and w.analysis[0] != "@"
    }


def centres(study, as_of=None):
    sql = "SELECT DISTINCT center_hz FROM results WHERE analysis = 'fast'"
    return column(study, sql, as_of)


def fresh_rows(study):
    """What a first ingestion of these files gives."""
    copy = study.parent.with_name("fresh")
    shutil.copytree(study.parent, copy, ignore=shutil.ignore_patterns("lake"))
    run(copy / "study.toml")
    return all_rows(copy / "lake")


def test_a_second_run_reads_no_file_and_publishes_nothing(study, monkeypatch):
    time.sleep(0.05)
    run(study)
    monkeypatch.setattr(fingerprints, "file_digest", None)
    monkeypatch.setattr(fingerprints, "open_recording", None)
    again = run(study)
    assert (again.computed, again.published, again.snapshot, again.failures) == (0, False, 1, [])


def test_moving_and_touching_files_recomputes_nothing(study):
    before = all_rows(study)
    (study.parent / "edf").mkdir()
    for path in list(study.parent.glob("*.edf")):
        os.utime(path.rename(study.parent / "edf" / path.name))
    study.write_text(study.read_text().replace('"{id}.edf"', '"edf/{id}.edf"'))
    assert not run(study).work
    assert all_rows(study) == before
    assert column(study, "SELECT signal_path FROM sources")[0] == "../edf/a.edf"


def test_only_a_new_night_is_computed(study):
    add_night(study.parent, "d")
    assert computed(run(study)) == {("d", "fast"), ("d", "so")}
    assert all_rows(study) == fresh_rows(study)


def test_a_rescored_night_is_computed_again_and_the_old_numbers_stay_readable(study):
    before = all_rows(study)
    (study.parent / "b.txt").write_text(RESCORED)
    planned = run(study, dry_run=True)
    assert {w.reason for w in planned.work} == {"the scoring changed"}
    assert computed(run(study)) == computed(planned) == {("b", "fast"), ("b", "so")}
    assert all_rows(study) == fresh_rows(study) != before
    assert all_rows(study, as_of=1) == before


def test_a_signal_replaced_with_the_same_size_and_time_is_noticed(study):
    time.sleep(0.05)
    run(study)
    old = (study.parent / "a.edf").stat()
    add_night(study.parent, "a", seed=99)
    os.utime(study.parent / "a.edf", ns=(old.st_atime_ns, old.st_mtime_ns))
    result = run(study)
    assert computed(result) == {("a", "fast"), ("a", "so")}
    assert {w.reason for w in result.work} == {"the signal changed"}


def test_going_back_to_earlier_parameters_costs_nothing(study):
    before = all_rows(study)
    write_study(study.parent, SLOWER + SO)
    assert computed(run(study)) == {(name, "fast") for name in "abc"}
    assert centres(study) == [12.5]
    write_study(study.parent, FAST + SO)
    back = run(study)
    assert (back.computed, back.snapshot) == (0, 3)
    assert all_rows(study) == before


def test_spelling_out_a_default_changes_nothing(study):
    write_study(study.parent, FAST + 'center_hz = 13.3\nstages = ["N3", "N2"]\n' + SO)
    assert not run(study).published


def test_a_new_detector_version_recomputes_its_analyses_and_those_that_build_on_them(
    study, monkeypatch
):
    write_study(study.parent, FAST + SO + CONTROLS)
    run(study)
    monkeypatch.setattr(spisop_spindles, "DETECTOR", replace(spisop_spindles.DETECTOR, version=99))
    assert {analysis for _, analysis in computed(run(study))} == {"fast", "controls"}


def test_renaming_a_recording_or_an_analysis_copies_its_rows(study):
    counted = "SELECT count(*) FROM spindles WHERE recording_id = '{}' AND analysis = '{}'"
    (count,) = column(study, counted.format("a", "fast"))
    for suffix in (".edf", ".txt"):
        (study.parent / f"a{suffix}").rename(study.parent / f"z{suffix}")
    write_study(study.parent, FAST.replace("fast", "sigma") + SO)
    assert run(study).computed == 0
    assert column(study, counted.format("z", "sigma")) == [count] != [0]
    assert column(study, "SELECT recording_id FROM findings WHERE code = 'duplicate_signal'") == [
        "a"
    ]
    run(study, prune=True)
    assert all_rows(study) == fresh_rows(study)


def test_what_leaves_the_study_stays_until_pruned(study):
    before = all_rows(study)
    (study.parent / "c.edf").unlink()
    write_study(study.parent, FAST)
    kept = run(study)
    assert all_rows(study) == before
    assert sum("until `ingest --prune`" in note for note in kept.notes) == 2
    run(study, prune=True)
    assert all_rows(study) == fresh_rows(study)
    assert all_rows(study, as_of=1) == before


def test_an_archived_file_of_a_manifest_is_no_failure(study, cli):
    (study.parent / "nights.csv").write_text("id,signal,scoring\na,a.edf,a.txt\nb,b.edf,b.txt\n")
    write_study(
        study.parent,
        FAST + SO,
        'store = "lake"\n[[recordings]]\nmanifest = "nights.csv"\nstage_codes = "rk"\n',
    )
    (study.parent / "b.edf").unlink()
    result = run(study)
    assert not result.failures
    assert [warning.code for warning in result.warnings] == ["file_gone"]
    assert "Up to date" in cli("status", study).out
    assert column(study, "SELECT recording_id FROM recordings ORDER BY 1") == ["a", "b", "c"]
    run(study, prune=True)
    assert column(study, "SELECT recording_id FROM recordings") == ["a"]


def test_a_changed_analysis_does_not_switch_for_some_of_its_recordings(study):
    write_study(study.parent, SLOWER + SO)
    partial = run(study, recordings="a")
    assert centres(study) == [13.3]
    assert "still shows its earlier parameters" in partial.notes[0]
    assert computed(run(study)) == {("b", "fast"), ("c", "fast")}
    assert centres(study) == [12.5]


def test_a_changed_analysis_leaves_out_a_departed_recording_and_says_so(study):
    (study.parent / "c.edf").unlink()
    write_study(study.parent, SLOWER + SO)
    assert [(w.recording_id, w.code) for w in run(study).warnings] == [("c", "result_withdrawn")]
    assert centres(study) == [12.5]
    assert column(study, "SELECT DISTINCT analysis FROM results WHERE recording_id = 'c'") == ["so"]
    run(study)
    assert column(study, "SELECT code FROM findings WHERE recording_id = 'c'") == [
        "result_withdrawn"
    ]


def test_going_back_also_brings_back_a_night_whose_file_was_archived(study):
    run(write_study(study.parent, FAST + SO + CONTROLS))
    before = all_rows(study)
    (study.parent / "c.edf").unlink()
    run(write_study(study.parent, SLOWER + SO + CONTROLS))
    assert not run(write_study(study.parent, FAST + SO + CONTROLS)).warnings
    assert all_rows(study) == before


def test_new_analyses_publish_as_they_go_and_changed_ones_at_the_end(study, monkeypatch):
    monkeypatch.setattr(runner, "PUBLISH_EVERY_S", 0)
    monkeypatch.setattr(runner, "PUBLISHING_SHARE", 1)
    write_study(
        study.parent,
        SLOWER + SO + CONTROLS + SO.replace("analyses.so", "analyses.new") + 'stages = "N3"\n',
    )
    last = run(study).snapshot
    count = "SELECT count(DISTINCT recording_id) FROM results WHERE analysis = '{}'"
    snapshots = range(1, last + 1)
    assert [column(study, count.format("new"), n)[0] for n in snapshots] == [0, 1, 2, 3]
    assert [column(study, count.format("controls"), n)[0] for n in snapshots] == [0, 0, 0, 3]
    assert [centres(study, n) for n in snapshots] == [[13.3]] * 3 + [[12.5]]


def test_only_takes_along_what_would_otherwise_be_out_of_step(study):
    write_study(study.parent, FAST + SO + CONTROLS)
    run(study)
    (study.parent / "b.txt").write_text(RESCORED)
    write_study(study.parent, SLOWER + SO + CONTROLS + '[analyses.power]\ndetector = "spectra"\n')
    done = computed(run(study, only="fast"))
    assert done == {(n, a) for n in "abc" for a in ("fast", "controls")} | {("b", "so")}


def test_a_departed_analysis_is_not_shown_beside_a_scoring_that_it_never_saw(study):
    write_study(study.parent, FAST)
    (study.parent / "b.txt").write_text(RESCORED)
    assert [(w.recording_id, w.analysis) for w in run(study).warnings] == [("b", "so")]
    assert column(study, "SELECT DISTINCT recording_id FROM slow_oscillations ORDER BY 1") == [
        "a",
        "c",
    ]


def test_a_night_that_fails_keeps_its_rows_and_is_tried_again(study):
    before = all_rows(study)
    scoring = study.parent / "b.txt"
    good = scoring.read_text()
    scoring.write_text("N2\nnonsense\nN2\n")
    for _ in range(2):
        (failure,) = run(study).failures
        assert "b.txt" in failure.message
    now = all_rows(study)
    assert [row[0] for row in now["findings"] if "error" in row] == ["b"]
    assert {**now, "findings": None} == {**before, "findings": None}
    scoring.write_text(good)
    assert not run(study).failures
    assert all_rows(study) == before


def test_a_file_that_grows_while_it_is_analysed_waits_for_the_next_run(study, monkeypatch):
    add_night(study.parent, "d")
    read_channel = job.read_channel

    def read_and_grow(*arguments):
        with (study.parent / "d.edf").open("ab") as file:
            file.write(b"\0")
        return read_channel(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(job, "read_channel", read_and_grow)
        result = run(study)
    assert (result.waiting, result.failures) == (["d"], [])
    assert column(study, "SELECT count(*) FROM recordings") == [3]
    add_night(study.parent, "d")
    assert run(study).computed == 2


def test_a_sweep_shows_its_analyses_side_by_side_and_reads_each_channel_once(study, monkeypatch):
    write_study(study.parent, FAST + "sweep = { center_hz = [12.0, 13.0, 14.0] }\n")
    reads = []
    read_channel = job.read_channel
    monkeypatch.setattr(job, "read_channel", lambda *given: reads.append(1) or read_channel(*given))
    assert run(study, prune=True).computed == 9
    assert len(reads) == 6
    parameters = column(study, "SELECT parameters FROM analyses WHERE sweep = 'fast'")
    assert sorted(json.loads(each)["center_hz"] for each in parameters) == [12, 13, 14]


def test_a_new_covariate_is_published_without_computing(study):
    (study.parent / "subjects.csv").write_text("subject,age\na,30\nb,40\nc,50\n")
    study.write_text('subjects = "subjects.csv"\n' + study.read_text())
    assert run(study).computed == 0
    (study.parent / "c.edf").unlink()
    (study.parent / "subjects.csv").write_text("subject,age\na,31\nb,40\n")
    run(study)
    assert column(study, "SELECT age FROM subjects ORDER BY subject") == [31, 40, 50]


def test_unknown_selections_are_refused(study):
    with pytest.raises(sleeplake.StudyError, match='Did you mean "fast"'):
        run(study, only="fats")
    with pytest.raises(sleeplake.StudyError, match='no recording matches "x\\*"'):
        run(study, recordings="x*")


def test_a_departed_analysis_is_not_shown_beside_a_channel_that_is_read_differently(study):
    write_study(study.parent, FAST + SO + 'channels = ["C4"]\n')
    run(study)
    assert not run(write_study(study.parent, FAST, RECORDINGS + 'invert = ["C3"]')).warnings
    flipped = run(write_study(study.parent, FAST, RECORDINGS + 'invert = ["C4"]'))
    assert [warning.analysis for warning in flipped.warnings] == ["so"] * 3
    assert column(study, "SELECT count(*) FROM slow_oscillations") == [0]


def test_a_finding_about_channels_goes_when_the_study_answers_it(study):
    codes = "SELECT DISTINCT code FROM findings WHERE severity = 'warning'"
    assert run(write_study(study.parent, FAST + SO, RECORDINGS + 'invert = ["Fz"]')).computed == 0
    assert len(column(study, codes)) == 1
    run(write_study(study.parent, FAST + SO))
    assert column(study, codes) == []


def test_a_night_that_fails_keeps_the_subject_that_its_rows_name(study):
    manifest = 'store = "lake"\n[[recordings]]\nmanifest = "nights.csv"\n'
    nights = "id,signal,scoring,subject\na,a.edf,a.txt,p1\nb,b.edf,missing.txt,p2\n"
    (study.parent / "nights.csv").write_text(nights)
    assert run(write_study(study.parent, FAST + SO, manifest + 'stage_codes = "rk"')).failures
    joined = "SELECT subject FROM recordings JOIN subjects USING (subject) ORDER BY recording_id"
    assert column(study, joined) == ["p1", "b", "c"]


def test_marks_that_arrive_during_a_run_are_not_stored_as_if_there_were_none(study, monkeypatch):
    write_study(study.parent, FAST + SO + '[analyses.m]\ndetector = "marks"\nfile = "{id}.csv"\n')
    add_night(study.parent, "d")
    marks = study.parent / "d.csv"

    def arrive_and_run(*arguments):
        marks.write_text("onset,duration,channel\n70,1,C3\n")
        return job.run_job(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(dispatch, "run_job", arrive_and_run)
        run(study, recordings="d")
    marks.unlink()
    with pytest.raises(sleeplake.SleeplakeError, match=r"d\.csv: there is no such file"):
        run(study, recordings="d")
    assert column(study, "SELECT count(*) FROM marks") == [0]


def test_a_part_of_a_recording_that_arrives_later_is_noticed(tmp_path):
    whole, part = tmp_path / "night.vhdr", tmp_path / "night.vmrk"
    whole.write_text("Brain Vision Data Exchange Header File Version 1.0\n")
    with whole.open("a") as header:
        header.write("[Common Infos]\nDataFile=night.eeg\nMarkerFile=night.vmrk\n")
    cache = fingerprints.FingerprintCache(Store.at(tmp_path / "lake"))
    cache.remember_signal(whole, replace(fingerprints.fingerprint_files([whole]), is_settled=True))
    assert cache.signal(whole)
    part.touch()
    assert cache.signal(whole) is None


def test_a_dry_run_knows_when_only_the_subjects_have_changed(study):
    assert not run(study, dry_run=True).work
    (study.parent / "subjects.csv").write_text("subject,age\na,30\nb,40\nc,50\n")
    study.write_text('subjects = "subjects.csv"\n' + study.read_text())
    assert [work.reason for work in run(study, dry_run=True).work] == ["the subjects changed"]
    run(study)
    assert not run(study, dry_run=True).work


def test_only_leaves_alone_a_changed_analysis_with_the_same_upstream(study):
    write_study(study.parent, FAST + SO + CONTROLS)
    run(study)
    more = CONTROLS.replace("analyses.controls", "analyses.more") + "seed = 8\n"
    write_study(study.parent, FAST + SO + CONTROLS + "seed = 7\n" + more)
    assert {analysis for _, analysis in computed(run(study, only="more"))} == {"more"}


def test_a_release_that_adds_a_parameter_recomputes_nothing(study, monkeypatch):
    class Newer(spisop_spindles.DETECTOR.parameters):
        novelty: bool = False

    monkeypatch.setattr(
        spisop_spindles, "DETECTOR", replace(spisop_spindles.DETECTOR, parameters=Newer)
    )
    assert not run(study).work
    assert '"novelty"' in column(study, "SELECT parameters FROM analyses ORDER BY analysis")[0]
