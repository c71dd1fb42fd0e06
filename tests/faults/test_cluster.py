import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from sleeplake.ingest.compute import cluster, dispatch
from support.cohorts import all_rows, run
from support.dask import dask_cluster
from support.sabotage import Trap, wait_for


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("dask"), 2) as started:
        yield started


def test_dask_gives_the_rows_of_a_local_run_though_a_worker_is_killed(
    scenario, study, dask, tmp_path, monkeypatch
):
    trap = Trap("c", tmp_path, "die midway once")
    monkeypatch.setattr(dispatch, "run_job", trap)
    assert not run(study, scheduler=dask.address).failures
    assert set(trap.caught()) == {worker.pid for worker in dask.workers}
    wait_for(lambda: [worker.poll() for worker in dask.workers].count(None) == 1)
    assert all_rows(study) == scenario.after


def test_a_run_that_loses_every_worker_says_so_and_goes_on_with_the_next(
    scenario, study, dask, tmp_path, monkeypatch, caplog
):
    trap = Trap("b", tmp_path, "hang")
    monkeypatch.setattr(dispatch, "run_job", trap)
    monkeypatch.setattr(cluster, "_COUNT_EVERY_S", 0.05)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run, study, scheduler=dask.address)
        try:
            wait_for(lambda: trap.caught() or running.done())
            for worker in dask.workers:
                worker.kill()
            wait_for(lambda: "no workers left" in caplog.text or running.done())
        finally:
            (tmp_path / "released").touch()
            dask.add_worker()
        assert not running.result(timeout=300).failures
    assert caplog.text.count("no workers left") == 1
    assert all_rows(study) == scenario.after


def test_a_scheduler_that_is_lost_ends_the_run(scenario, study, dask, tmp_path, monkeypatch):
    """The last test to use the cluster."""
    trap = Trap("b", tmp_path, "hang")
    monkeypatch.setattr(dispatch, "run_job", trap)
    monkeypatch.setattr(cluster, "_CONNECT_S", 5)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run, study, scheduler=dask.address)
        wait_for(lambda: trap.caught() or running.done())
        dask.scheduler.kill()
        with pytest.raises(cluster.ClusterError, match="was lost"):
            running.result(timeout=300)
    for worker in dask.workers:
        worker.kill()
        worker.wait()
    monkeypatch.setattr(dispatch, "run_job", Trap(None, tmp_path, None))
    scenario.check_recovery(study)


def test_an_address_where_nothing_listens_gives_one_message(scenario, study, cli, monkeypatch):
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{listener.getsockname()[1]}"
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.2)
    result = cli("ingest", study, "--scheduler", address)
    _, error = result.err.splitlines()
    assert (result.status, f"No Dask scheduler answers at {address}" in error) == (2, True)
    assert all_rows(study) == scenario.before
