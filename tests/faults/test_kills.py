"""Between two renames nothing changes for a reader, so a kill before each one tries every state."""

import itertools
import shutil
import signal

import sleeplake
from support.cohorts import all_rows, run
from support.sabotage import RENAMES, signal_at


def killed_copies(scenario, driver, command, *, original=None, functions=RENAMES, stride=1):
    for step in itertools.count(1, stride):
        study = scenario.copy(original)
        result = driver.run(command[0], study, *command[1:], fault=(signal_at, step, functions))
        if result.status != -signal.SIGKILL:
            assert result.status == 0, result.output
            assert step > 3 * stride
            return
        yield study


def test_a_kill_at_any_step_of_ingesting_and_publishing_loses_nothing(scenario, driver):
    for study in killed_copies(scenario, driver, ["ingest", "--jobs", 1]):
        scenario.check_recovery(study)
        assert not sleeplake.verify(study).faults


def test_work_that_was_finished_before_a_kill_is_not_repeated(scenario, driver, study):
    driver.run("ingest", study, "--jobs", 1, fault=(signal_at, 2))
    assert run(study).computed == 4
    assert all_rows(study, scenario.first) == scenario.before


def test_a_kill_while_a_store_is_made_does_not_block_its_making(scenario, driver, study):
    shutil.rmtree(study.parent / "lake")
    for step in (1, 3, 9):
        result = driver.run("ingest", study, "--jobs", 1, fault=(signal_at, step, ["fsync"]))
        assert result.status == -signal.SIGKILL
    run(study)
    assert all_rows(study) == scenario.after


def test_a_kill_at_any_step_of_compacting_loses_nothing(scenario, driver):
    for study in killed_copies(scenario, driver, ["compact"], original=scenario.undisturbed):
        scenario.check_catalog(study)
        assert all_rows(study) == scenario.after
        sleeplake.compact(study)
        sleeplake.vacuum(study)
        assert not list(study.parent.glob("lake/results/*/*"))
        assert all_rows(study) == scenario.after


def test_a_kill_while_vacuuming_leaves_every_remaining_snapshot_whole(scenario, driver):
    original = scenario.copy(scenario.undisturbed)
    sleeplake.tag(original, "paper", as_of=scenario.first)
    sleeplake.compact(original)
    steps = {"functions": [*RENAMES, "unlink"], "stride": 7}
    for study in killed_copies(scenario, driver, ["vacuum"], original=original, **steps):
        scenario.check_catalog(study)
        assert not sleeplake.verify(study).faults
        assert len(sleeplake.vacuum(study).kept) == 2
        assert (all_rows(study, "paper"), all_rows(study)) == (scenario.before, scenario.after)
