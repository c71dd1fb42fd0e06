from sleeplake.ingest.compute import dispatch
from support.cohorts import all_rows, column, run
from support.sabotage import Trap


def test_a_worker_that_dies_once_is_replaced(scenario, study, tmp_path, monkeypatch):
    trap = Trap("c", tmp_path, "die midway once")
    monkeypatch.setattr(dispatch, "run_job", trap)
    assert not run(study, jobs=2).failures
    assert len(trap.caught()) == 2
    assert all_rows(study) == scenario.after


def test_a_night_that_always_kills_its_worker_fails_alone(scenario, study, tmp_path, monkeypatch):
    """It is the only night with work to do, as it would be in every later run."""
    run(study, recordings=["a", "b"])
    with monkeypatch.context() as patch:
        patch.setattr(dispatch, "run_job", Trap("c", tmp_path, "die"))
        (failure,) = run(study, jobs=2).failures
    assert (failure.recording_id, failure.code) == ("c", "worker_died")
    assert column(study, "SELECT code FROM findings WHERE recording_id = 'c'") == ["worker_died"]
    assert column(study, "SELECT recording_id FROM recordings ORDER BY 1") == ["a", "b"]
    run(study)
    assert all_rows(study) == scenario.after
