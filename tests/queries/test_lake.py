from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import sleeplake
from sleeplake.sql.library import built_in
from sleeplake.store.schema import tables
from support.cohorts import FAST, SO, add_night, run, small_cohort


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a <b>cohort")
    run(small_cohort(folder, "ab", FAST + SO + '[analyses.power]\ndetector = "spectra"\n'))
    return sleeplake.connect(folder / "lake")


@pytest.mark.parametrize("table", tables().values(), ids=tables())
def test_every_table_has_its_described_columns_and_scans_alike(lake, table):
    shown = lake.sql(f"SELECT column_name, column_type FROM (DESCRIBE {table.name})").rows()
    assert shown == [(column.name, column.type) for column in table.columns]
    assert_frame_equal(lake.scan(table.name).collect(), lake.sql(f"FROM {table.name}"))


@pytest.mark.parametrize("query", built_in().reports.values(), ids=built_in().reports)
def test_every_report_has_its_described_columns_with_or_without_its_analyses(lake, query):
    required = {p.name: "fast" for p in query.parameters.values() if p.default is None}
    assert lake.report(query.name, **required).columns == list(query.columns)


@pytest.mark.parametrize(
    ("report", "column"),
    [
        ("cooccurrence", "target_event_id"),
        ("cooccurrence", "lag_s"),
        ("coupling_events", "so_phase_rad"),
    ],
)
def test_rows_with_and_without_a_target_can_be_told_apart_in_sql(lake, report, column):
    call = f"{report}(tests := 'fast', targets := 'so')"
    unmatched = lake.sql(f"FROM {call}")[column].is_null()
    for condition, count in (("IS NULL", unmatched.sum()), ("IS NOT NULL", (~unmatched).sum())):
        assert lake.sql(f"FROM {call} WHERE {column} {condition}").height == count > 0


def test_a_scan_can_be_joined_to_itself(lake):
    spectra = lake.scan("spectra").filter(pl.col("frequency_hz") < 1)
    count = spectra.select(pl.len()).collect().item()
    joined = spectra.join(spectra, on=["recording_id", "channel", "epoch", "frequency_hz"])
    assert joined.collect().height == count > 0


def test_values_are_bound_and_frames_can_be_joined(lake):
    assert (
        lake.sql("SELECT ? AS x", ["'; DROP VIEW epochs; --"]).item() == "'; DROP VIEW epochs; --"
    )
    chosen = pl.DataFrame({"recording_id": ["b"]})
    sql = "SELECT count(*) FROM epochs JOIN chosen USING (recording_id) WHERE stage = $stage"
    assert lake.sql(sql, {"stage": "N3"}, frames={"chosen": chosen}).item() == 2


def test_results_convert_to_numpy_pandas_and_parquet(lake, tmp_path):
    frame = lake.sql(
        "SELECT sum(epoch) AS total, 1.5 AS x, INTERVAL 2 MINUTE AS wait_s FROM epochs"
    )
    assert frame.to_numpy().tolist() == [[90, 1.5, 120]]
    assert frame.to_pandas()["total"].dtype == "int64"
    frame.write_parquet(tmp_path / "x.parquet")
    assert_frame_equal(pl.read_parquet(tmp_path / "x.parquet"), frame)


@pytest.mark.parametrize(
    ("sql", "said"),
    [
        ("SELEC 1", "syntax error"),
        ("FROM spindels", 'Did you mean "spindles"'),
        ("FROM sleep_table", "call it with brackets"),
        ("FROM spindle_summary(per := 'day')", "per must be one of night"),
        ("SELECT CAST(stage AS INTEGER) FROM epochs", "Could not convert"),
        ("FROM spindle_summary(stage := 'N2')", 'no parameter "stage". Did you mean "stages"'),
        ("FROM spindle_summary(per = 'stage')", "write per := "),
        ('FROM spindle_summary(per := "stage")', "single quotes, as in 'stage'"),
        ("FROM cooccurrence('fast')", "needs the parameter targets"),
        ("SELECT nothing FROM cooccurrence('fast', TARGETS := 'so')", '"nothing" not found'),
        ("  -- nothing", "no SQL"),
    ],
)
def test_broken_sql_is_explained(lake, sql, said):
    with pytest.raises(sleeplake.QueryError, match=said):
        lake.sql(sql)


def test_unknown_reports_and_parameters_are_explained(lake):
    with pytest.raises(sleeplake.QueryError, match='Did you mean "sleep_table"'):
        lake.report("sleeptable")
    with pytest.raises(sleeplake.QueryError, match="Its versions are: v1"):
        lake.report("sleep_table@v9")
    with pytest.raises(sleeplake.QueryError, match='Did you mean "stages"'):
        lake.report("spindle_summary", stage="N2")
    with pytest.raises(sleeplake.QueryError, match="pool_channels must be true or false"):
        lake.report("spindle_summary", pool_channels=None)
    for bands in ("sigma", {"sigma": 11}):
        with pytest.raises(sleeplake.QueryError, match=r"bands cannot be .* edges in Hz by name"):
            lake.report("band_power", bands=bands)


def test_threads_can_share_a_lake(lake):
    with ThreadPoolExecutor(4) as pool:
        heights = set(pool.map(lambda _: lake.report("so_summary").height, range(8)))
    assert heights == {4}


def test_provenance_names_snapshot_sql_and_parameters(lake):
    origin = lake.provenance("spindle_summary", per="stage")
    assert (origin.snapshot, origin.report) == (1, "spindle_summary@v1")
    assert origin.arguments["per"] == "stage"
    assert origin.arguments.keys() > {"stages", "recording_ids"}
    assert origin.analyses["fast"]["parameters"]["center_hz"] == 13.3
    assert origin.sql_fingerprint in str(origin)


def test_a_notebook_sees_the_tables_and_text_stays_text(lake):
    shown = lake._repr_html_()
    assert "<th>epochs</th><td>20</td>" in shown
    assert "&lt;b&gt;cohort" in shown


def test_show_tables_and_other_libraries_see_everything(lake):
    assert set(sleeplake.connect(lake.path).sql("SHOW TABLES")["name"]) == set(lake.tables)
    assert sleeplake.connect(lake.path).duckdb().sql("FROM sleep_table()").shape[0] == 2


def test_a_lake_keeps_its_snapshot_while_another_is_published(tmp_path):
    study = small_cohort(tmp_path, "a", "")
    run(study)
    early = sleeplake.connect(study)
    add_night(tmp_path, "b")
    run(study)
    assert early.sql("FROM recordings").height == early.sql("FROM snapshots").height == 1
    assert sleeplake.connect(study).sql("FROM recordings").height == 2
