"""A user may take any name that 0.1.0 left free, and no built-in SQL then reads what is theirs."""

import shutil

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import sleeplake
from sleeplake import plot
from sleeplake.sql.library import built_in
from sleeplake.sql.names import RESERVED_REPORTS, RESERVED_TABLES
from sleeplake.store.schema import tables
from support.cohorts import CONTROLS, FAST, SO, run, small_cohort
from support.figures import words

FREE_TABLES = sorted(tables().keys() - RESERVED_TABLES)
FREE_QUERIES = {query.name for query in built_in().queries} - RESERVED_REPORTS
MINE = pl.DataFrame({"mine": [1]})


def call(name):
    query = built_in().find(name)
    required = [p for p in query.parameters.values() if p.default is None]
    return f"FROM {name}({', '.join('$$fast$$' for _ in required)})"


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    """A study, and the same one with a query of its own under every free built-in name."""
    folder = tmp_path_factory.mktemp("names")
    run(small_cohort(folder / "plain", "a", FAST + SO + CONTROLS))
    shutil.copytree(folder / "plain", folder / "own")
    study = folder / "own" / "study.toml"
    study.write_text('queries = "sql"\n' + study.read_text())
    (folder / "own" / "sql").mkdir()
    for name in (*FREE_TABLES, *FREE_QUERIES):
        (folder / "own" / "sql" / f"{name}.v1.sql").write_text("-- Mine.\nSELECT 1 AS mine")
    (folder / "own" / "sql" / "counted.sql").write_text("SELECT count(*) FROM main.events")
    run(study)
    return sleeplake.connect(folder / "plain" / "lake"), sleeplake.connect(folder / "own" / "lake")


@pytest.fixture(scope="module")
def catalog(studies):
    with duckdb.connect(studies[1].path / "catalog.duckdb", read_only=True) as connection:
        for name in FREE_TABLES:
            connection.register(name, MINE)
        yield connection


def test_the_names_of_the_first_release_are_refused(studies):
    assert tables().keys() >= RESERVED_TABLES
    assert built_in().reports.keys() >= RESERVED_REPORTS
    with pytest.raises(sleeplake.QueryError, match='"epochs" is one of the store\'s tables'):
        studies[0].sql("FROM epochs", frames={"Epochs": MINE})


def test_a_frame_hides_a_newer_table_for_one_statement(studies):
    plain, _ = studies
    assert_frame_equal(plain.sql("FROM events", frames={"Events": MINE}), MINE)
    assert plain.sql("FROM events").columns == tables()["events"].column_names


def test_a_studys_query_wins_its_name(studies, catalog):
    _, own = studies
    for name in (*FREE_TABLES, *FREE_QUERIES):
        assert own.sql(f"FROM {name}_v1()").columns == ["mine"]
        assert catalog.sql(f"FROM {name}_v1()").columns == ["mine"]
    assert own.report("events").columns == ["mine"]
    assert own.describe("events").startswith("## events\n\nMine.")
    assert own.scan("events").collect().height == own.report("counted").item() > 0


@pytest.mark.parametrize("name", built_in().reports)
def test_a_built_in_report_reads_no_frame_or_query_of_the_user(studies, catalog, name):
    plain, own = studies
    expected = plain.sql(call(name))
    sql = call(name) if name in RESERVED_REPORTS else call(name).replace("(", "_built_in(", 1)
    assert_frame_equal(own.sql(sql, frames=dict.fromkeys(FREE_TABLES, MINE)), expected)
    assert_frame_equal(catalog.sql(sql).pl(), expected, check_dtypes=False)


def test_main_names_the_stores_table_in_a_studys_query(studies, catalog):
    count = studies[0].sql("FROM events").height
    assert studies[1].sql("FROM counted()", frames={"events": MINE}).item() == count
    assert catalog.sql("FROM counted()").fetchall() == [(count,)]
    assert catalog.sql("FROM events").columns == ["mine"]


def test_figures_and_exports_read_nothing_of_the_user(studies, tmp_path):
    plain, own = studies[0], sleeplake.connect(studies[1].path)
    own.duckdb().execute("CREATE OR REPLACE VIEW events AS SELECT 1 AS mine")
    for draw in (plot.night, plot.waveforms):
        assert words(draw(own, "a")) == words(draw(plain, "a"))
    expected, found = (
        [path.read_bytes() for path in sleeplake.export(lake, "snooz", tmp_path / name)]
        for name, lake in (("plain", plain), ("own", own))
    )
    assert found == expected


def test_a_frame_hides_another_packages_table_but_not_its_events(extended):
    sql = "SELECT (SELECT mine FROM \"group\"), count(*) FROM events WHERE kind = 'group'"
    count = extended.sql('FROM "group"').height
    assert extended.sql(sql, frames={"group": MINE}).rows() == [(1, count)]


def test_newer_tables_can_be_read_from_an_attached_catalog(extended):
    with duckdb.connect() as connection:
        connection.execute(f"ATTACH '{extended.path / 'catalog.duckdb'}' AS lake (READ_ONLY)")
        assert_frame_equal(connection.sql("FROM lake.events").pl(), extended.sql("FROM events"))
