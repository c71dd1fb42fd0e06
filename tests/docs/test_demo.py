"""`sleeplake demo`, and all that the manual runs on its store. It is slow, so it runs once."""

import io
import shutil

import polars as pl
import pytest

import sleeplake
from sleeplake.demo.faults import FAULTS
from support.manual import ROOT, blocks, lines, python, shell

EXAMPLES = ROOT / "queries" / "examples"


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """What a reader has after `make demo`, with its output in demo.log."""
    folder = tmp_path_factory.mktemp("checkout")
    shutil.copytree(EXAMPLES, folder / "queries" / "examples")
    shell("sleeplake demo demo > demo.log", folder)
    return folder


@pytest.fixture(scope="module")
def example(checkout):
    lake = sleeplake.connect(checkout / "demo" / "lake")
    return lambda name: lake.sql((EXAMPLES / f"{name}.v1.sql").read_text(encoding="utf-8"))


def test_the_demo_prints_reports_and_says_that_they_are_simulated(checkout):
    printed = (checkout / "demo.log").read_text(encoding="utf-8")
    assert "24 recordings" in printed
    assert printed.index("These data are simulated") < printed.index("density_per_min")


def test_every_planted_fault_is_caught_and_no_other_night_is_blamed(checkout):
    lake = sleeplake.connect(checkout / "demo" / "lake")
    said = set(
        lake.sql("SELECT recording_id, code FROM findings WHERE severity = 'warning'").rows()
    )
    assert said >= {("s10_night2", "ecg_in_eeg"), ("s11_night2", "bad_channel")}
    assert {night for night, _ in said} <= set(FAULTS)
    found = set(lake.sql("SELECT recording_id, reason FROM artifacts").rows())
    assert found >= {("s02_night1", "clipped"), ("s05_night1", "sweat"), ("s07_night2", "flat")}
    assert "s05_night1    C3       excluded" in (checkout / "demo.log").read_text(encoding="utf-8")


def test_the_page_on_quality_control_can_be_followed(checkout):
    for block in blocks("docs/quality-control.md"):
        if block.language == "sh":
            assert "reason" in shell(block.code, checkout / "demo")


def test_a_second_demo_prints_the_same_reports_and_does_no_work(checkout):
    def written():
        files = [path for path in (checkout / "demo").rglob("*") if path.is_file()]
        kept = [path for path in files if path.suffix != ".lock" and path.parent.name != "cache"]
        return {path: path.stat().st_mtime_ns for path in kept}

    before, first = written(), (checkout / "demo.log").read_text(encoding="utf-8")
    second = shell("sleeplake demo", checkout)
    assert lines(second)[1:] == lines(first)[1:]
    assert written() == before


def test_the_readmes_query_gives_the_output_shown(checkout):
    _make, query, shown = blocks("README.md")
    assert lines(shell(query.code, checkout)) == lines(shown.code)


def test_the_statistics_page_runs_and_finds_the_patients_weaker_spindles(checkout):
    names = {}
    for block in blocks("docs/statistics.md"):
        python(block.code, checkout, names)
    found = names["result"].filter("significant")
    assert found["frequency_hz"].mean() == pytest.approx(13.3, abs=0.5)
    assert (found["difference"] < 0).all()


def test_the_sql_in_the_methods_pages_runs(checkout):
    lake = sleeplake.connect(checkout / "demo" / "lake")
    pages = sorted(ROOT.glob("docs/methods/*.md"))
    code = [block.code for page in pages for block in blocks(page) if block.language == "sql"]
    assert code
    for statement in (part for text in code for part in text.split(";")):
        # The demo has no apneas, and a label that matches nothing is refused.
        if "FROM" in statement and "apnea" not in statement:
            assert lake.sql(statement).columns


def test_the_examples_index_lists_them_all_and_its_commands_run(checkout):
    index = (EXAMPLES / "README.md").read_text(encoding="utf-8")
    names = [path.name for path in EXAMPLES.iterdir() if path.suffix in (".sql", ".py")]
    assert [name for name in names if f"]({name})" not in index] == []
    (commands,) = blocks("queries/examples/README.md")
    printed = shell(commands.code, checkout)
    assert "delay_ms" in printed
    assert "decade_of_age" in printed


def test_the_examples_serve_as_a_studys_queries(checkout, example):
    study = checkout / "demo" / "with_queries.toml"
    text = study.with_name("study.toml").read_text(encoding="utf-8")
    study.write_text(f'queries = "../queries/examples"\n{text}', encoding="utf-8")
    lake = sleeplake.connect(study)
    for path in EXAMPLES.glob("*.sql"):
        name = path.name.removesuffix(".v1.sql")
        assert lake.report(name).shape == example(name).shape


def test_density_falls_with_age_and_is_higher_in_women(example):
    found = example("density_by_age_and_sex")
    assert found["n_subjects"].sum() == 12
    ages = found.pivot("age_band", index=["group", "sex"], values="density_per_min")
    assert (ages["under 45"] > ages["45 and over"]).to_list() == [True] * 4
    sexes = found.pivot("sex", index=["group", "age_band"], values="density_per_min")
    assert (sexes["F"] > sexes["M"]).to_list() == [True] * 4


@pytest.mark.parametrize("channel", ["F3", "C3"])
def test_slow_wave_activity_declines_from_cycle_to_cycle(example, channel):
    found = example("swa_across_cycles").filter(channel=channel)
    assert found.select("cycle", "n_subjects").rows() == [(1, 12), (2, 12), (3, 12)]
    assert found["swa_pct"][0] > 100 > found["swa_pct"][2]
    assert (found["swa_pct"].diff().drop_nulls() < -4 * found["se_pct"].max()).all()


def test_both_parameter_sets_find_the_same_spindles_and_fewer_in_patients(example):
    control, patient = example("two_parameter_sets").to_dicts()
    assert min(control["f1"], patient["f1"]) > 0.85
    fast, martin = (patient[name] / control[name] for name in ("fast_per_min", "martin_per_min"))
    assert fast == pytest.approx(0.55, abs=0.07)
    assert fast < martin < 0.9


def test_slow_oscillations_take_40_ms_from_front_to_centre(example):
    backward, forward = example("travelling_waves").to_dicts()
    assert (forward["from_channel"], forward["to_channel"]) == ("F3", "C3")
    assert forward["n_subjects"] == 12
    assert forward["delay_ms"] == pytest.approx(40, abs=8)
    assert backward["delay_ms"] == pytest.approx(-forward["delay_ms"], abs=0.5)


def test_a_subjects_histograms_are_more_alike_than_those_of_different_people(example):
    found = example("histogram_stability")
    advantage = found["own_r"] - found["others_r"]
    assert advantage.count() == 12
    assert (advantage > 0).sum() >= 10
    assert advantage.mean() > 0.05


def test_the_regressions_intervals_hold_the_planted_effects(checkout):
    printed = shell("python queries/examples/density_regression.py demo/lake", checkout)
    found = pl.read_csv(io.StringIO(printed)).slice(1)
    planted = {"patient": 0.55, "decade_of_age": 0.94, "female": 1.08 / 0.92}
    assert found["term"].to_list() == list(planted)
    assert found["n_subjects"].unique().item() == 12
    for row in found.to_dicts():
        assert row["low_95"] < planted[row["term"]] < row["high_95"]
        assert row["p_value"] < 0.05
