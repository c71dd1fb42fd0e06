"""The bounds on DuckDB's memory and threads."""

import pytest

import sleeplake
from support.cohorts import run, small_cohort

SORT = "SELECT md5(i::VARCHAR) AS hash FROM range(1_500_000) AS numbers(i) ORDER BY hash"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    run(small_cohort(folder, "a", ""))
    return folder / "lake"


def test_the_limits_reach_duckdb_and_its_cursors(store):
    settings = "SELECT current_setting('threads'), current_setting('memory_limit')"
    lake = sleeplake.connect(store, threads=1, memory_limit="512MiB")
    assert lake.sql(settings).rows() == lake.duckdb().sql(settings).fetchall() == [(1, "512.0 MiB")]


def test_a_sort_beyond_the_limit_spills_and_gives_the_same_rows(store):
    bounded = sleeplake.connect(store, threads=1, memory_limit="40MB")
    assert bounded.sql(SORT).equals(sleeplake.connect(store).sql(SORT))


def test_running_out_of_memory_names_the_remedies(store):
    with pytest.raises(sleeplake.QueryError, match=r"out of memory.*memory_limit.*recording_ids"):
        sleeplake.connect(store, memory_limit="1MB").sql(SORT)


def test_running_out_of_room_to_spill_names_the_folder(store):
    lake = sleeplake.connect(store, threads=1, memory_limit="40MB")
    lake.duckdb().execute("SET max_temp_directory_size = '1MB'")
    with pytest.raises(sleeplake.QueryError, match=r"Free some space in .*TMPDIR"):
        lake.sql(SORT)


@pytest.mark.parametrize(
    ("setting", "value"),
    [("memory_limit", "4"), ("memory_limit", "plenty"), ("threads", 0), ("threads", "all")],
)
def test_a_senseless_limit_is_explained(store, setting, value):
    with pytest.raises(sleeplake.QueryError, match=f"{setting} = {value!r} .* as in 4GB"):
        sleeplake.connect(store, **{setting: value})
