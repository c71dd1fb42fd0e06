"""Damage that cannot be mended is never passed over in silence."""

import shutil

import pyarrow.parquet as pq
import pytest

import sleeplake
from sleeplake.store.bundles import NIGHT, read_bundle
from sleeplake.store.folder import Store
from sleeplake.store.rows import from_records
from sleeplake.store.snapshots import latest_snapshot
from sleeplake.store.writer import write_result
from support.cohorts import (
    CONTROLS,
    FAST,
    add_night,
    all_rows,
    build_lean_catalogs,
    column,
    run,
    small_cohort,
)
from support.studies import write_study

WITHDRAWN = "SELECT (recording_id, analysis)::TEXT FROM findings WHERE code = 'result_withdrawn'"


@pytest.fixture(scope="module")
def ingested(tmp_path_factory):
    study = small_cohort(tmp_path_factory.mktemp("cohort"), "ab", FAST)
    run(study)
    return study


@pytest.fixture
def study(ingested, tmp_path, monkeypatch):
    build_lean_catalogs(monkeypatch)
    return shutil.copytree(ingested.parent, tmp_path / "copy") / "study.toml"


@pytest.fixture
def lake(study):
    return study.parent / "lake"


def last_bundle(lake, analysis):
    return lake / latest_snapshot(Store.open(lake)).results[analysis][-1].bundle


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("file", ["spindles.parquet", "bundle.json"])
def test_a_damaged_result_that_a_run_leaves_out_is_a_finding_until_rebuilt(study, lake, file):
    before = all_rows(lake)
    (last_bundle(lake, "fast") / file).unlink()
    (warning,) = run(study, recordings="a").warnings
    assert "damaged" in warning.message
    assert column(lake, WITHDRAWN) == ["(b, fast)"]
    run(study)
    assert all_rows(lake) == before


def test_a_departed_night_that_is_damaged_is_a_finding_until_pruned(study, lake):
    (study.parent / "b.edf").unlink()
    shutil.rmtree(last_bundle(lake, NIGHT))
    for _ in range(2):
        run(study)
        assert sorted(column(lake, WITHDRAWN)) == ["(b, NULL)", "(b, fast)"]
    run(study, prune=True)
    assert column(lake, WITHDRAWN) == []


def test_a_damaged_pack_is_mended_from_the_files_that_vacuum_refuses_to_delete(study, lake):
    before = all_rows(lake)
    sleeplake.compact(lake)
    (study.parent / "b.edf").unlink()
    (last_bundle(lake, "fast") / "spindles.parquet").write_bytes(b"")
    with pytest.raises(sleeplake.StoreError, match="is damaged"):
        sleeplake.vacuum(lake)
    assert run(study).computed == 0
    assert all_rows(lake) == all_rows(lake, 2) == before


def test_damaged_subjects_are_not_copied_and_no_night_loses_its_subject(study, lake):
    path = lake / latest_snapshot(Store.open(lake)).cohort.bundle / "subjects.parquet"
    path.write_bytes(bytes(path.stat().st_size))
    (study.parent / "b.edf").unlink()
    assert any("were damaged" in note for note in run(study).notes)
    assert column(lake, "SELECT subject FROM subjects ORDER BY 1") == ["a", "b"]


def test_nothing_is_computed_from_rows_with_a_flipped_bit(study, lake):
    path = last_bundle(lake, "fast") / "spindles.parquet"
    onsets = pq.read_metadata(path).row_group(0).column(pq.read_schema(path).names.index("onset_s"))
    content = bytearray(path.read_bytes())
    content[onsets.data_page_offset + onsets.total_compressed_size - 8] ^= 1
    path.write_bytes(content)
    with pytest.raises(sleeplake.StoreError, match=r"checksum.*sleeplake verify"):
        run(write_study(study.parent, FAST + CONTROLS))


def test_damage_that_leaves_valid_json_is_found(lake):
    edit(last_bundle(lake, "fast") / "bundle.json", '"spindles": [0,', '"spindles": [1,')
    edit(lake / "snapshots" / "000001.json", "13.3", "13.2")
    with pytest.raises(sleeplake.StoreError, match="checksum"):
        sleeplake.connect(lake)
    assert len(sleeplake.verify(lake).faults) == 2


def test_readers_are_told_when_a_damaged_snapshot_leaves_them_an_earlier_one(study, lake):
    sleeplake.compact(lake)
    (lake / "snapshots" / "000002.json").write_text("")
    for _ in range(2):
        assert sleeplake.verify(lake).faults
    with pytest.warns(UserWarning, match="earlier snapshot 1"):
        sleeplake.connect(lake)
    with pytest.raises(sleeplake.StoreError, match="newest snapshot is damaged"):
        sleeplake.vacuum(lake)
    assert run(study).snapshot == 3
    assert sleeplake.vacuum(lake).kept == [3]


def test_a_tagged_snapshot_that_is_lost_keeps_its_number_and_its_files(study, lake):
    sleeplake.tag(lake, "paper")
    before, backup = all_rows(lake), (lake / "snapshots" / "000001.json").rename(lake / ".backup")
    add_night(study.parent, "b", seed=1)
    assert run(study).snapshot == 2
    assert "paper" in sleeplake.verify(lake).faults[0].message
    with pytest.raises(sleeplake.StoreError, match='tagged "paper", is gone'):
        sleeplake.vacuum(lake)
    backup.rename(lake / "snapshots" / "000001.json")
    assert all_rows(lake, "paper") == before


def test_a_worker_that_finishes_late_cannot_change_published_rows(lake):
    store, before = Store.open(lake), all_rows(lake)
    published = read_bundle(store, last_bundle(lake, "fast").relative_to(lake).as_posix())
    result = published.members[0].key
    late = write_result(store, result, {"spindles": from_records("spindles", [{"onset_s": 1}])})
    assert late == published
    assert all_rows(lake) == before
