import os
import re
import signal
from contextlib import suppress

import psutil
import pytest

from sleeplake.ingest.compute import job
from support.cohorts import all_rows, run
from support.sabotage import RENAMES, Trap, signal_at, trap, wait_for


def descendants(pid):
    return psutil.Process(pid).children(recursive=True)


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize(
    ("send", "number", "status"),
    [
        (os.killpg, signal.SIGINT, 130),
        (os.kill, signal.SIGTERM, 130),
        (os.kill, signal.SIGKILL, -signal.SIGKILL),
    ],
    ids=["ctrl-c", "sigterm", "sigkill"],
)
def test_a_stopped_run_leaves_no_worker_and_no_traceback(
    scenario, driver, study, tmp_path, send, number, status
):
    pid = driver.start("ingest", study, "--jobs", 2, fault=(trap, "a", tmp_path, "hang"))
    (worker,) = wait_for(Trap("a", tmp_path, "hang").caught)
    family = descendants(pid)
    assert worker in [process.pid for process in family]
    send(pid, number)
    wait_for(lambda: not any(map(is_alive, family)))
    result = driver.finish()
    assert result.status == status
    if status == 130:
        assert "Stopped." in result.output.splitlines()[-1], result.output
        assert len(result.output.splitlines()) == 2, result.output
    scenario.check_recovery(study)


def test_ctrl_c_while_the_workers_start_prints_no_traceback(driver, study):
    pid = driver.start("ingest", study, "--jobs", 2)

    def is_importing(process):
        with suppress(psutil.Error):
            is_worker = "popen_loky" in " ".join(process.cmdline())
            return is_worker and any("numpy" in part.path for part in process.memory_maps())

    wait_for(lambda: any(map(is_importing, descendants(pid))))
    os.killpg(pid, signal.SIGINT)
    result = driver.finish()
    assert (result.status, len(result.output.splitlines())) == (130, 2), result.output


@pytest.mark.parametrize("step", [3, 13])
def test_ctrl_c_while_publishing_or_writing_loses_nothing(scenario, driver, study, step):
    fault = signal_at, step, RENAMES, signal.SIGINT
    result = driver.run("ingest", study, "--jobs", 1, fault=fault)
    assert (result.status, "Traceback" in result.output) == (130, False)
    scenario.check_recovery(study)


def test_ctrl_c_that_a_library_swallows_still_stops_the_run(scenario, study, monkeypatch):
    def read_like_duckdb(*_):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise RuntimeError("Query interrupted") from None

    monkeypatch.setattr(job, "read_channel", read_like_duckdb)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(study)
    finally:
        assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler
    assert all_rows(study) == scenario.before


def test_an_unattended_run_has_logged_its_failures_before_it_is_killed(driver, study, tmp_path):
    (study.parent / "b.txt").write_text("N2\nnonsense\n")
    pid = driver.start("ingest", study, "--jobs", 1, fault=(trap, "c", tmp_path, "hang"))
    wait_for(Trap("c", tmp_path, "hang").caught)
    os.kill(pid, signal.SIGKILL)
    began, failed = driver.finish().output.splitlines()
    assert re.fullmatch(r"[-\d]{10} [:\d]{8} Ingesting .*study.toml\.", began)
    assert re.match(r"[-\d]{10} [:\d]{8} error: b: .*b\.txt", failed)


def test_a_terminal_gets_a_bar_and_each_failure_once(driver, study):
    (study.parent / "b.txt").write_text("N2\nnonsense\n")
    result = driver.run("ingest", study, "--jobs", 1, terminal=True)
    assert (result.status, result.output.count("error: b: ")) == (1, 1)
    assert "3/3" in result.output
    assert result.output.rindex("\x1b[?25h") > result.output.rindex("\x1b[?25l"), "no cursor"
