import pytest

import sleeplake
from support.cohorts import FAST, files_of, run, small_cohort

COUNTS = """-- Spindles in one stage.
-- Parameter: stage VARCHAR = 'N2': the stage.
SELECT stage, count(*) AS n FROM spindles WHERE stage = $stage GROUP BY ALL;
"""


@pytest.fixture
def study(tmp_path):
    study = small_cohort(tmp_path, "a", FAST)
    study.write_text('queries = "sql"\n' + study.read_text())
    (tmp_path / "sql").mkdir()
    (tmp_path / "sql" / "counts.v1.sql").write_text(COUNTS)
    run(study)
    return study


def test_a_studys_queries_are_versioned_reports_kept_with_each_snapshot(study):
    (study.parent / "sql" / "counts.v2.sql").write_text("SELECT *, 2 * n AS twice FROM counts_v1()")
    assert sleeplake.connect(study).report("counts").columns == ["stage", "n", "twice"]
    assert run(study).computed == 0
    lake = sleeplake.connect(study.parent / "lake")
    assert lake.report("counts@v1", stage="N3")["stage"].to_list() == ["N3"]
    assert lake.sql("FROM counts()").columns == ["stage", "n", "twice"]
    assert sleeplake.connect(study, as_of=1).report("counts").columns == ["stage", "n"]


@pytest.mark.parametrize(
    ("name", "sql", "said"),
    [
        ("bad.v1.sql", "SELEC 1", "syntax error"),
        ("bad.v1.sql", "SELECT nothing FROM spindles", "nothing"),
        ("bad.v1.sql", "-- Parameter: k INTEGER: k\nSELECT nothing + $k FROM spindles", "nothing"),
        ("bad.v1.sql", "SELECT $k", "not declared"),
        ("bad.v1.sql", "SELECT 1; COPY spindles TO 'x.csv'", "exactly one SELECT"),
        ("bad.v1.sql", "FROM bad()", "circle"),
        ("bad name.sql", "SELECT 1", "cannot be a report's"),
        ("sleep_table.v2.sql", "SELECT 1", "already the name"),
    ],
)
def test_a_broken_query_is_refused_by_name_before_any_work(study, name, sql, said):
    before = files_of(study.parent / "lake")
    (study.parent / "sql" / name).write_text(sql)
    with pytest.raises(sleeplake.QueryError, match=said) as refusal:
        run(study)
    assert name in str(refusal.value)
    assert files_of(study.parent / "lake") == before
