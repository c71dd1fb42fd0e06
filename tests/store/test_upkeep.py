import json
import shutil

import duckdb
import pytest

import sleeplake
from sleeplake.store import writer
from sleeplake.store.compaction import compact
from sleeplake.store.folder import Store
from sleeplake.store.inventory import Inventory
from sleeplake.store.snapshots import latest_snapshot
from support.cohorts import (
    FAST,
    SO,
    add_night,
    all_rows,
    build_lean_catalogs,
    column,
    files_of,
    run,
    small_cohort,
)
from support.studies import write_study


@pytest.fixture(scope="module")
def ingested(tmp_path_factory):
    study = small_cohort(tmp_path_factory.mktemp("cohort"))
    run(study)
    return study


@pytest.fixture
def study(ingested, tmp_path, monkeypatch):
    build_lean_catalogs(monkeypatch)
    return shutil.copytree(ingested.parent, tmp_path / "copy") / "study.toml"


@pytest.fixture
def lake(study):
    return study.parent / "lake"


def bundles(lake, analysis):
    return [entry.bundle for entry in latest_snapshot(Store.open(lake)).results[analysis]]


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 3] ^= 1
    path.write_bytes(content)


def test_compaction_keeps_every_row_and_every_key(study, lake):
    before = all_rows(lake)
    done = sleeplake.compact(lake)
    assert (done.snapshot, done.files_before) == (2, 3 * done.files_after - 6)
    assert not sleeplake.compact(lake).published
    sleeplake.vacuum(lake)
    assert all_rows(lake) == before
    assert not list(lake.glob("results/*/*"))
    assert not run(study).published


def test_a_night_replaced_within_a_pack_counts_once(study, lake, tmp_path):
    for name in "def":
        add_night(study.parent, name)
    run(study)
    sleeplake.compact(lake)
    add_night(study.parent, "b", seed=5)
    run(study)
    assert sorted(name.split("/")[0] for name in bundles(lake, "fast")) == ["packs", "results"]
    fresh = shutil.copytree(study.parent, tmp_path / "fresh", ignore=shutil.ignore_patterns("lake"))
    run(fresh)
    assert all_rows(lake) == all_rows(fresh)
    assert sleeplake.connect(lake).scan("spindles").collect().height == len(
        all_rows(fresh)["spindles"]
    )


def test_many_small_files_are_compacted_by_themselves(tmp_path):
    study = small_cohort(tmp_path, [f"n{i:02}" for i in range(16)], "")
    run(study)
    assert [name.split("/")[0] for name in bundles(tmp_path / "lake", "@night")] == ["packs"]


def test_vacuum_keeps_the_current_and_the_tagged_snapshots_whole(study, lake):
    first = all_rows(lake)
    sleeplake.tag(lake, "paper-2027")
    for centre in (12, 14):
        run(write_study(study.parent, f"{FAST}center_hz = {centre}\n{SO}"))
    current, reader = all_rows(lake), sleeplake.connect(lake, as_of=2)
    assert sleeplake.vacuum(lake, keep_days=1).removed == []
    planned = sleeplake.vacuum(lake, dry_run=True)
    assert sleeplake.vacuum(lake) == planned
    assert (planned.removed, planned.kept) == ([2], [1, 3])
    assert planned.freed_bytes > 0
    assert (all_rows(lake, "paper-2027"), all_rows(lake)) == (first, current)
    assert column(lake, "SELECT tags FROM snapshots ORDER BY snapshot") == [["paper-2027"], []]
    with pytest.raises(sleeplake.StoreError, match="removed by `vacuum`"):
        sleeplake.connect(lake, as_of=2)
    with pytest.raises(sleeplake.StoreError, match="removed by `vacuum`"):
        reader.sql("FROM spindles")


def test_a_tag_is_never_moved_by_accident(study, lake):
    sleeplake.tag(lake, "paper")
    sleeplake.compact(lake)
    with pytest.raises(sleeplake.StoreError, match="already names snapshot 1"):
        sleeplake.tag(lake, "paper")
    with pytest.raises(sleeplake.StoreError, match="cannot be a tag"):
        sleeplake.tag(lake, "2027")
    assert sleeplake.tag(lake, "paper", remove=True) == 1
    assert sleeplake.tag(lake, "paper") == 2


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("harm", [flip_a_bit, lambda path: path.unlink()])
def test_verify_finds_a_harmed_file_and_ingest_rebuilds_it(study, lake, packed, harm):
    before = all_rows(lake)
    if packed:
        sleeplake.compact(lake)
        sleeplake.vacuum(lake)
    sleeplake.tag(lake, "paper")
    assert not sleeplake.verify(lake).faults
    harm(lake / bundles(lake, "fast")[0] / "spindles.parquet")
    (fault,) = sleeplake.verify(lake).faults
    assert "spindles.parquet" in fault.message
    with pytest.warns(UserWarning, match="damaged"):
        sleeplake.connect(lake)
    assert run(study).computed == (3 if packed else 1)
    assert not sleeplake.verify(lake).faults
    assert all_rows(lake) == all_rows(lake, "paper") == before


def test_a_missing_file_is_an_error_and_never_fewer_rows(lake):
    (lake / bundles(lake, "fast")[1] / "spindles.parquet").unlink()
    with pytest.raises(sleeplake.StoreError, match="sleeplake verify"):
        sleeplake.connect(lake).sql("SELECT count(*) FROM spindles")


def test_compaction_refuses_to_copy_damage(lake):
    flip_a_bit(lake / bundles(lake, "fast")[0] / "spindles.parquet")
    with pytest.raises(sleeplake.StoreError, match="is damaged"):
        sleeplake.compact(lake)


def test_a_damaged_snapshot_is_set_aside_and_its_number_never_reused(study, lake):
    before = all_rows(lake)
    (lake / "snapshots" / "000001.json").write_text("{")
    with pytest.raises(sleeplake.StoreError, match="sleeplake verify"):
        sleeplake.connect(lake)
    assert sleeplake.verify(lake).faults
    result = run(study)
    assert (result.snapshot, result.computed) == (2, 0)
    assert all_rows(lake) == before


def test_plain_duckdb_reads_the_catalog_of_a_store_that_was_moved(lake, monkeypatch):
    monkeypatch.undo()
    moved = lake.rename(lake.with_name("moved"))
    expected = sleeplake.connect(moved).report("spindle_summary", per="stage").rows()
    with duckdb.connect(moved / "catalog.duckdb", read_only=True) as plain:
        assert plain.sql("FROM spindle_summary(per := 'stage')").fetchall() == expected
        assert plain.sql("FROM duckdb_tables()").fetchall() == []
        views = plain.sql(
            "SELECT DISTINCT sql LIKE '%/moved/%' FROM duckdb_views() WHERE sql LIKE '%.parquet%'"
        )
        assert views.fetchall() == [(True,)]


def test_a_newer_format_is_refused(study, lake):
    (lake / "format.json").write_text(json.dumps({"format_version": 3}))
    for use in (sleeplake.connect, run):
        with pytest.raises(sleeplake.StoreError, match=r"format version 3.*Upgrade"):
            use(study)


def test_a_column_added_to_a_table_is_null_in_older_files(lake):
    path = lake / "snapshots" / "000001.json"
    snapshot = json.loads(path.read_text())
    snapshot["results"]["fast"][0]["tables"]["coverage"] -= 1
    del snapshot["checksum"]
    path.write_text(json.dumps(snapshot))
    coverage = sleeplake.connect(lake).scan("coverage").collect()
    assert set(coverage.filter(coverage["epoch"].is_null())["recording_id"]) == {"a"}


def test_compacting_in_threads_writes_the_same_bytes(lake, tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_GROUP_ROWS", 50)

    def packs(folder, threads):
        inventory = Inventory(Store.open(folder))
        compact(inventory, inventory.contents(latest_snapshot(inventory.store)), "full", threads)
        return files_of(folder / "packs")

    assert packs(shutil.copytree(lake, tmp_path / "other"), 3) == packs(lake, 1) != {}
