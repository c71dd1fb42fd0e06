"""A store of format 1, as sleeplake 0.1.0 wrote it, becomes one of the current format."""

import itertools
import json
import shutil
import signal

import pytest

import sleeplake
from sleeplake.ingest.plan import keys
from sleeplake.store.files import read_checked, with_checksum
from sleeplake.store.folder import FORMAT_VERSION, Store
from support.cohorts import files_of, run
from support.released_store import FOLDER, require_whole, with_inputs
from support.sabotage import signal_at

EXPECTED = json.loads((FOLDER / "store-v1.json").read_text())


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(FOLDER / "store-v1", tmp_path / "lake")


def require_every_snapshot(store):
    for number, tables in EXPECTED.items():
        rows = {name: columns for name, columns in tables.items() if name != "snapshots"}
        require_whole(sleeplake.connect(store, number), rows)


def test_reading_leaves_it_as_it_is(old):
    before = files_of(old)
    assert len(sleeplake.connect(old).report("spindle_summary"))
    assert not sleeplake.verify(old).faults
    assert files_of(old).items() >= before.items()


def test_the_first_ingestion_computes_nothing_and_rewrites_only_the_version(tmp_path, monkeypatch):
    """Apart from the newer checks of the signal, which are no part of the format."""
    monkeypatch.setattr(keys, "_CHECKS", {})
    study = with_inputs(tmp_path)
    before = files_of(tmp_path / "lake")
    done = run(study, recordings="b")
    assert (done.computed, done.published, done.work, done.failures) == (0, False, [], [])
    assert "upgraded from format 1" in done.notes[0]
    after = files_of(tmp_path / "lake")
    assert {name for name in after if after[name] != before.get(name)} == {
        "format.json",
        "catalog.duckdb",
    }
    assert not any("upgraded" in note for note in run(study, recordings="b").notes)


def test_the_newer_checks_are_named_as_the_reason_for_computing_again(tmp_path):
    study = with_inputs(tmp_path)
    spindles = "FROM spindles WHERE recording_id = 'c' ORDER BY ALL"
    before = sleeplake.connect(study).sql(spindles)
    done = run(study, only="fast")
    assert {each.reason for each in done.work} == {"this release checks signals for more faults"}
    assert sleeplake.connect(study).sql(spindles).equals(before)


def test_a_kill_at_any_step_leaves_no_new_snapshot_under_the_old_version(tmp_path, driver):
    for step in itertools.count(1):
        store = shutil.copytree(FOLDER / "store-v1", tmp_path / str(step) / "lake")
        had = Store.open(store).names_in("snapshots")
        result = driver.run("compact", store, fault=(signal_at, step))
        if Store.open(store).format_version() == 1:
            assert Store.open(store).names_in("snapshots") == had
        assert not sleeplake.verify(store).faults
        sleeplake.compact(store)
        assert Store.open(store).format_version() == FORMAT_VERSION
        require_every_snapshot(store)
        if result.status != -signal.SIGKILL:
            assert result.status == 0 and step > 3
            return


def test_fields_that_a_later_release_adds_are_ignored(old):
    def with_more(value):
        return {**value, "later": [1]}

    for path in old.glob("snapshots/*.json"):
        fields = with_more(read_checked(path))
        fields["analyses"] = {name: with_more(each) for name, each in fields["analyses"].items()}
        fields["results"] = {n: list(map(with_more, each)) for n, each in fields["results"].items()}
        path.write_text(json.dumps(with_checksum(fields)))
    for path in old.rglob("bundle.json"):
        fields = with_more(read_checked(path))
        fields["files"] = {name: with_more(each) for name, each in fields["files"].items()}
        fields["results"] = list(map(with_more, fields["results"]))
        path.write_text(json.dumps(with_checksum(fields)))
    assert not sleeplake.verify(old).faults
    require_every_snapshot(old)
