import json
import shutil

import duckdb
import pytest

import sleeplake
from sleeplake.store.folder import FORMAT_VERSION
from support.released_store import FOLDER, require_whole


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def released(request, tmp_path):
    name = f"store-v{request.param}"
    expected = json.loads((FOLDER / f"{name}.json").read_text())
    return shutil.copytree(FOLDER / name, tmp_path / "lake"), expected


def test_every_row_of_every_snapshot_is_there(released):
    store, expected = released
    assert not sleeplake.verify(store).faults
    for number, tables in expected.items():
        require_whole(sleeplake.connect(store, number), tables)


def test_its_tag_reports_and_catalog_work(released):
    store, _ = released
    assert sleeplake.connect(store, "paper").report("nights").item() == 4
    summaries = sleeplake.connect(store).report("spindle_summary@v1")
    with duckdb.connect(store / "catalog.duckdb", read_only=True) as plain:
        assert plain.sql("SELECT count(*) FROM spindles").fetchall() == [(summaries["n"].sum(),)]


def test_it_can_still_be_written_to(released):
    store, expected = released
    assert sleeplake.compact(store).published
    sleeplake.vacuum(store)
    current = expected[max(expected, key=int)]
    require_whole(sleeplake.connect(store), {t: c for t, c in current.items() if t != "snapshots"})
