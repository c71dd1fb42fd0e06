"""Other readers and writers, at the same time as a run."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import duckdb
import pytest

import sleeplake
from sleeplake.ingest.plan import fingerprints
from support.cohorts import all_rows, run
from support.sabotage import Trap, trap, wait_for


def test_readers_see_whole_snapshots_all_along(scenario, driver, study):
    def through_sleeplake():
        assert all_rows(study) in scenario.states

    def through_the_catalog():
        scenario.check_catalog(study)

    reads = dict.fromkeys([through_sleeplake, through_the_catalog], 0)
    vacuuming, stop = threading.Event(), threading.Event()

    def keep_reading(read):
        while not stop.is_set():
            try:
                read()
            except (sleeplake.StoreError, duckdb.IOException):
                # A reader that began before the last snapshot is told when its own is deleted.
                if not vacuuming.is_set():
                    raise
            else:
                reads[read] += 1

    def let_both_read():
        goals = {read: count + 1 for read, count in reads.items()}
        wait_for(lambda: any(r.done() for r in readers) or all(reads[r] >= goals[r] for r in goals))

    with ThreadPoolExecutor(2) as pool:
        readers = [pool.submit(keep_reading, read) for read in reads]
        try:
            for command in (["ingest", study, "--jobs", 1], ["compact", study], ["vacuum", study]):
                let_both_read()
                if command[0] == "vacuum":
                    vacuuming.set()
                result = driver.run(*command)
                assert result.status == 0, result.output
            let_both_read()
        finally:
            stop.set()
    for reader in readers:
        reader.result()
    assert all_rows(study) == scenario.after


def test_open_connections_keep_their_snapshot_and_block_nothing(scenario, driver, study):
    with (
        sleeplake.connect(study) as lake,
        duckdb.connect(study.parent / "lake" / "catalog.duckdb") as plain,
    ):
        assert driver.run("ingest", study, "--jobs", 1).status == 0
        sql = "FROM spindles ORDER BY ALL"
        assert lake.sql(sql).rows() == plain.sql(sql).fetchall() == scenario.before["spindles"]
    scenario.check_catalog(study)


def test_a_second_run_says_so_and_disturbs_nothing(scenario, driver, study, cli, tmp_path):
    driver.start("ingest", study, "--jobs", 1, fault=(trap, "b", tmp_path, "hang"))
    wait_for(Trap("b", tmp_path, "hang").caught)
    for command in ("ingest", "compact", "vacuum"):
        second = cli(command, study)
        assert (second.status, "already writing" in second.err) == (2, True)
    assert cli("status", study).status == cli("verify", study).status == 0
    (tmp_path / "released").touch()
    assert driver.finish().status == 0
    assert all_rows(study) == scenario.after


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells who is writing a file")
@pytest.mark.parametrize("name", ["c.edf", "c.txt"])
def test_a_file_that_is_still_open_for_writing_waits(scenario, study, name):
    content = (study.parent / name).read_bytes()
    with (study.parent / name).open("wb", buffering=0) as copy:
        copy.write(content[: len(content) // 2])
        result = run(study)
        copy.write(content[len(content) // 2 :])
    assert (result.waiting, result.failures) == (["c"], [])
    assert [row[0] for row in all_rows(study)["recordings"]] == ["a", "b"]
    assert run(study).computed == 2
    assert all_rows(study) == scenario.after


@pytest.mark.parametrize("size", [100, 20_000], ids=["in the header", "in the samples"])
def test_a_file_that_another_machine_is_writing_waits(scenario, study, monkeypatch, size):
    """Nobody here has it open; it only grows while the run watches it."""
    path = study.parent / "c.edf"
    content = path.read_bytes()
    path.write_bytes(content[:size])

    def grow(_):
        with path.open("ab") as copy:
            copy.write(content[size:])

    monkeypatch.setattr(
        fingerprints, "time", SimpleNamespace(**vars(fingerprints.time) | {"sleep": grow})
    )
    result = run(study)
    assert (result.waiting, result.failures) == (["c"], [])
    run(study)
    assert all_rows(study) == scenario.after
