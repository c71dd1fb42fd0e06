import edfio
import polars as pl
import pytest

from sleeplake.core.errors import InputError, ParameterError
from sleeplake.demo import write_cohort

SMALL = {"subjects": 2, "nights": 2, "hours": 0.25}


def state(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in files}


def test_the_files_say_that_they_are_simulated(tmp_path):
    study = write_cohort(tmp_path / "new" / "demo", **SMALL)
    assert "SIMULATED" in study.read_text()
    edf = edfio.read_edf(study.parent / "edf" / "s02" / "s02_night2.edf")
    assert (edf.patient.name, edf.duration) == ("Simulated", 900)
    assert pl.read_csv(study.parent / "subjects.csv")["group"].to_list() == ["control", "patient"]


def test_a_second_run_rewrites_nothing_and_keeps_edits(tmp_path):
    write_cohort(tmp_path, **SMALL).write_text("# mine now")
    before = state(tmp_path)
    assert write_cohort(tmp_path, **SMALL) == tmp_path / "study.toml"
    assert state(tmp_path) == before


def test_a_missing_file_is_written_again_as_it_was(tmp_path):
    write_cohort(tmp_path, **SMALL)
    lost = tmp_path / "edf" / "s01" / "s01_night2.edf"
    content = lost.read_bytes()
    lost.unlink()
    write_cohort(tmp_path, **SMALL)
    assert lost.read_bytes() == content


@pytest.mark.parametrize("name", ["study.toml", "subjects.csv", "edf/mine.edf", "lake/file"])
def test_a_folder_with_the_users_study_is_left_alone(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    before = state(tmp_path)
    with pytest.raises(InputError, match=f"already holds {name.split('/')[0]}"):
        write_cohort(tmp_path, **SMALL)
    assert state(tmp_path) == before


def test_two_simulations_are_not_mixed(tmp_path):
    write_cohort(tmp_path, **SMALL)
    with pytest.raises(InputError, match="new or empty folder"):
        write_cohort(tmp_path, **SMALL, seed=1)


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "demo").write_text("mine")
    with pytest.raises(InputError, match="cannot write"):
        write_cohort(tmp_path / "demo", **SMALL)


def test_a_cohort_of_nobody_is_refused(tmp_path):
    with pytest.raises(ParameterError, match="at least 1 subject"):
        write_cohort(tmp_path, subjects=0)
