"""The tables of another package's detectors are read like any other, without that package."""

import shutil

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import sleeplake
from sleeplake import plot
from support.cohorts import command, run
from support.figures import panel, words


@pytest.mark.parametrize("table", ["group", "order"])
def test_a_table_is_listed_described_queried_and_scanned(extended, table):
    rows = extended.sql(f'FROM "{table}"')
    assert len(rows) >= 4
    assert_frame_equal(extended.scan(table).collect(), rows)
    assert table in extended.tables
    assert set(extended.sql("SHOW TABLES")["name"]) == set(extended.tables)
    assert f"| `{table}` | One row per" in extended.describe()
    assert f"`{rows.columns[-1]}`" in extended.describe(table)
    assert f"<th>{table}</th><td>{len(rows)}</td>" in extended._repr_html_()
    with pytest.raises(sleeplake.QueryError, match=f'Did you mean "{table}"'):
        extended.sql(f"FROM {table}s")


def test_the_command_line_describes_a_table(extended):
    assert (
        "| `height_uv` | DOUBLE | Its size. |" in command("describe", extended.path, "group").stdout
    )


def test_a_table_belongs_to_the_snapshots_that_have_its_analysis(extended, tmp_path):
    shutil.copytree(extended.path.parent, tmp_path / "study")
    run(tmp_path / "study", prune=True)
    before, during, after = (sleeplake.connect(tmp_path / "study", n) for n in (1, 2, 3))
    assert ["group" in lake.tables for lake in (before, during, after)] == [False, True, False]
    assert_frame_equal(during.scan("group").collect(), extended.sql('FROM "group"'))
    with pytest.raises(sleeplake.QueryError, match='no table or report "group"'):
        after.sql('FROM "group"')


def test_only_tables_of_events_are_exported_as_events(extended, tmp_path):
    paths = sleeplake.export(extended, "bids", tmp_path, recordings="a")
    rows = pl.read_csv(paths[0], separator="\t", null_values="n/a")
    stored = extended.sql("FROM \"group\" WHERE recording_id = 'a' ORDER BY onset_s")
    bursts = rows.filter(trial_type="bursts", category="group")
    assert bursts["onset"].to_list() == pytest.approx(stored["onset_s"].to_list())
    assert "ranks" not in paths[1].read_text()
    with pytest.raises(sleeplake.QueryError, match='"ranks" runs ranks: leave it out'):
        sleeplake.export(extended, "bids", tmp_path, analyses="ranks")


def test_a_night_shows_the_density_of_the_events(extended):
    figure = plot.night(extended, "a", channel="C3")
    _, steps = panel(figure, "Group (bursts)").patches
    onsets = extended.sql("FROM \"group\" WHERE recording_id = 'a' AND channel = 'C3'")["onset_s"]
    # Of the first two minutes, the second is N2.
    assert steps.get_data().values[0] == pytest.approx((onsets < 120).sum(), rel=0.02)
    assert "ranks" not in words(figure)


def test_a_time_range_has_a_lane_for_the_events(extended):
    assert "bursts" in words(plot.time_range(extended, "a", start_s=60, end_s=120))


def test_waveforms_are_centred_on_events_without_a_trough(extended):
    figure = plot.waveforms(extended, "a", channel="C3", analysis="bursts")
    count = extended.sql("FROM \"group\" WHERE recording_id = 'a' AND channel = 'C3'").height
    assert f"{count} events" in words(figure)
    assert "trough or centre" in words(figure)


def test_the_site_has_the_events_on_the_index_and_a_nights_page(extended, tmp_path):
    sleeplake.write_html(extended, tmp_path / "site", jobs=1)
    index, *nights = sorted((tmp_path / "site").rglob("*.html"), key=lambda p: p.stem != "index")
    assert "bursts" in index.read_text()
    assert len(nights) == 2
    for page in nights:
        assert "bursts" in page.read_text().partition("Other events")[2].partition("</table>")[0]


def test_coupling_takes_the_events_as_tests(extended):
    assert "bursts" in words(plot.coupling(extended, analyses=["bursts"]))


@pytest.mark.parametrize("per", ["night", "stage"])
def test_the_events_are_summarised(extended, per):
    rows = extended.report("event_summary", per=per)
    bursts, fast = rows.filter(analysis="bursts"), rows.filter(analysis="fast")
    assert set(rows["analysis"]) == {"bursts", "fast", "so"}
    assert bursts["n"].sum() == extended.sql('FROM "group"').height
    assert bursts["analysed_min"].to_list() == pytest.approx(fast["analysed_min"].to_list())


def test_the_events_are_compared_with_others_on_either_side(extended):
    count = extended.sql('FROM "group"').height
    centres = {"test_anchor": "center", "target_anchor": "center", "before_s": 0, "after_s": 0}
    for tests, targets in (("bursts", "fast"), ("fast", "bursts")):
        sides = {"tests": tests, "targets": targets}
        assert extended.report("cooccurrence", keep="matches", **sides, **centres).height == count
        summary = extended.report("cooccurrence_summary", **sides, **centres)
        assert summary["n_matched"].sum() == count
        assert extended.report("event_agreement", **sides)["n_matched"].sum() == count
    coupled = extended.report("coupling", tests="fast", targets="bursts", test_anchor="center")
    assert coupled["n_coupled"].sum() == count


def test_an_analysis_without_events_is_refused_by_the_reports_of_events(extended):
    with pytest.raises(sleeplake.QueryError, match='no analysis of events called "ranks"'):
        extended.report("event_summary", analyses="ranks")
