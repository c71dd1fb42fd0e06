"""The manual's report on the parts of a night, run as a study's own."""

import shutil

import pytest
from polars.testing import assert_frame_equal

import sleeplake
from support.manual import blocks
from support.report_calls import FAST
from support.report_store import STORE, STUDY

(EXAMPLE,) = (b.code for b in blocks("docs/querying.md") if "FROM night_parts(" in b.code)


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own_reports")
    shutil.copytree(STORE, folder / "lake")
    (folder / "study.toml").write_text(f'queries = "queries"\n{STUDY}')
    (folder / "queries").mkdir()
    (folder / "queries" / "long_spindles.v1.sql").write_text(EXAMPLE)
    with sleeplake.connect(folder / "study.toml", threads=1) as lake:
        yield lake


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"per": "stage"},
        {"per": "cycle", "stages": ["N2", "N3"]},
        {"per": "clock_hour", "within": "nrem_periods"},
        {"per": "stage_hour"},
    ],
    ids=str,
)
def test_without_a_least_duration_the_example_agrees_with_spindle_summary(lake, arguments):
    found = lake.report("long_spindles", analysis=FAST, least_s=0, **arguments)
    expected = lake.report("spindle_summary", analyses=FAST, **arguments)
    assert found["n"].sum() > 0
    assert_frame_equal(found, expected.rename({"analysed_min": "part_min"})[found.columns])


def test_the_example_counts_only_long_spindles_and_keeps_parts_without_any(lake):
    found = lake.report("long_spindles", analysis="martin", least_s=1, per="cycle")
    count = lake.sql("SELECT count(*) FROM spindles WHERE analysis = 'martin' AND duration_s >= 1")
    assert found["n"].sum() == count.item() > 0
    assert len(found) == len(lake.report("spindle_summary", analyses="martin", per="cycle"))
