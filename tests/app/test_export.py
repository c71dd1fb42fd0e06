import json
import os

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import sleeplake
from sleeplake import QueryError
from sleeplake.queries.exports import selection
from support.short_nights import STAGES, sleep_eeg
from support.studies import ingest, write_edf, write_night

ANALYSES = """
[analyses.fast]
detector = "spisop_spindles"
[analyses.so]
detector = "spisop_slow_oscillations"
[analyses.power]
detector = "spectra"
[analyses.martin]
detector = "martin_spindles"
cycles = { rule = "minimum", rem_gap_min = 1 }
"""
HEAD = """
store = "lake"
[[recordings]]
manifest = "nights.csv"
stage_codes = "rk"
[channels]
C3 = ["C3"]
"=C4" = ["C4"]
"""
RK = [0, 0, 1, 2, 2, 2, 2, 5, 2, 2, 2, 2, 3, 3, 4, 4, 8, 9, 5, 5]
IDS = ["a", "b", "c"]


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    """a is whole, with a flagged epoch and lights. b lacks a channel, and c has neither."""
    folder = tmp_path_factory.mktemp("study")
    flagged = [f"{code}\t{int(epoch == 5)}" for epoch, code in enumerate(RK)]
    write_night(folder, "a", {"C3": sleep_eeg(0), "C4": sleep_eeg(1)}, flagged)
    write_night(folder, "b", {"C3": sleep_eeg(2)}, STAGES)
    write_night(folder, "c", {"Cz": sleep_eeg(3)}, STAGES)
    rows = [
        "id,signal,scoring,lights_off_s",
        "a,a.edf,a.txt,15",
        "b,b.edf,b.txt,",
        "c,c.edf,c.txt,",
    ]
    (folder / "nights.csv").write_text("\n".join(rows))
    return ingest(folder, ANALYSES, HEAD)


@pytest.fixture(scope="module")
def out(lake, tmp_path_factory):
    folder = tmp_path_factory.mktemp("out")
    for kind in ("spisop", "snooz", "bids"):
        with pytest.warns(UserWarning, match=r"no results for 1 recording\(s\): c\."):
            sleeplake.export(lake, kind, folder, cycles=3, hours=1)
    return folder


def read(path):
    separator = "\t" if path.suffix == ".tsv" else ","
    return pl.read_csv(path, separator=separator, null_values=["NaN", "n/a"])


def test_spisops_tables_hold_the_reports_numbers(lake, out):
    for name, report in {"fast": "spindle_summary", "so": "so_summary"}.items():
        summary = lake.report(report, analyses=name).filter(status="ok")
        channels = read(out / f"{name}_channels.csv").drop_nulls("count")
        assert channels["count"].to_list() == summary["n"].to_list()
        assert channels["density_per_epoch"].to_list() == pytest.approx(
            summary["density_per_epoch"]
        )
        assert len(read(out / f"{name}_events.csv")) == summary["n"].sum() > 20
    power = read(out / "power_bands.csv").filter(band="delta", datasetnum=2, channel="C3")
    stored = lake.report("band_power").filter(band="delta", recording_id="b", channel="C3")
    assert power["mean_band_of_mean_power_over_segments"][0] == pytest.approx(
        stored["mean_power_uv2"][0]
    )
    sleep = lake.report("sleep_table", onset_rule="S1_XREM")
    assert read(out / "hypvals.csv")["Total_sleep_time_min"].to_list() == sleep["spt_min"].to_list()


def test_a_channel_that_was_not_read_has_no_count_rather_than_zero(out):
    assert read(out / "fast_channels.csv")["count"].is_null().to_list() == [0, 0, 1, 0, 1, 1]
    cohort = read(out / "martin_cohort.tsv")
    for column in ("total_spindle_count", "stage_h1_spindle_count"):
        assert cohort[column].is_null().to_list() == [0, 0, 1, 0, 1, 1]
    assert not (out / "spindles_characteristics/c_martin.tsv").exists()


def test_spisops_stage_is_that_of_the_trough(out):
    events = read(out / "so_events.csv").filter(datasetnum=1)
    codes = [RK[int(time_s // 30)] for time_s in events["seconds_trough_max"]]
    assert events["stage"].to_list() == [f"S{code}" for code in codes]
    assert events["stage_alt"].to_list() == ["S2" if code == 2 else "SWS" for code in codes]
    assert set(codes) == {2, 3, 4}


def test_snoozs_cycles_follow_the_analysis_and_not_the_reports_defaults(lake, out):
    limits = {"cycle_rule": "minimum", "cycle_limits": {"rem_gap_min": 1}, "within": "nrem_periods"}
    summary = lake.report(
        "spindle_summary", per="cycle", analyses="martin", channels="C3", **limits
    )
    counts = summary.filter(recording_id="a")["n"].to_list()
    assert len(counts) == 2 > len(lake.report("sleep_cycles", recording_ids="a"))
    row = read(out / "martin_cohort.tsv").filter(filename="a", chan_label="C3").row(0, named=True)
    assert [row[f"cyc{n}_spindle_count"] for n in (1, 2, 3)] == [*counts, None]
    assert (row["cyc_def_option"], row["cyc_def_rem_min"]) == ("Minimum Criteria", 1)
    events = read(out / "spindles_characteristics/a_martin.tsv").filter(channels="C3")
    assert events["cycle"].to_list() == [1] * counts[0] + [2] * counts[1]


@pytest.mark.parametrize("name", ["{id}.tsv", "sub-{id}/eeg/sub-{id}_task-sleep_events.tsv"])
def test_stages_and_events_read_back(lake, out, tmp_path, name):
    path = (out / name).as_posix()
    head = f'store = "lake"\n[[recordings]]\nsignal = "{{id}}.edf"\nscoring = "{path}"\n'
    head += '[channels]\nC3 = ["C3"]'
    marks = 'detector = "marks"\nlabels = "fast"\n'
    write_edf(tmp_path / "a.edf", {"C3": sleep_eeg(0)})
    again = ingest(
        tmp_path, f'[analyses.own]\n{marks}[analyses.file]\n{marks}file = "{path}"', head
    )

    epochs = "SELECT onset_s, duration_s, stage, rk_stage FROM epochs WHERE recording_id = 'a'"
    assert_frame_equal(again.sql(epochs), lake.sql(epochs))
    flagged = again.sql(
        "SELECT onset_s FROM epochs WHERE artifact UNION ALL "
        "SELECT onset_s FROM annotations WHERE label = 'flagged_epoch'"
    )
    assert flagged.rows() == [(150,)]
    assert again.sql("SELECT lights_off_s FROM recordings").item() == 15
    times = "SELECT onset_s, duration_s FROM {} WHERE recording_id = 'a' AND channel = 'C3' "
    times += "AND analysis = ?"
    for analysis in ("own", "file"):
        found = again.sql(times.format("marks"), [analysis])
        assert_frame_equal(found, lake.sql(times.format("spindles"), ["fast"]), rel_tol=1e-10)

    # They are now the second study's inputs, whatever wrote them.
    kind, before = "bids" if "sub" in name else "snooz_accessory", sorted(out.rglob("*"))
    with pytest.raises(QueryError, match="one of the study's own files"):
        sleeplake.export(again, kind, out, overwrite=True)
    assert sorted(out.rglob("*")) == before


def test_the_bids_sidecar_describes_every_column_and_label(out):
    path = out / "sub-b/eeg/sub-b_task-sleep_events.tsv"
    events, sidecar = read(path), json.loads(path.with_suffix(".json").read_text("utf-8"))
    assert events.columns[:3] == ["onset", "duration", "trial_type"]
    assert events["onset"].is_sorted()
    assert list(sidecar) == events.columns
    assert set(sidecar["trial_type"]["Levels"]) == set(events["trial_type"])
    assert sidecar["trial_type"]["Analyses"]["fast"]["channels_analysed"] == ["C3"]
    assert "\t\t" not in path.read_text()


def test_text_that_a_spreadsheet_would_run_stays_text(lake, out, tmp_path):
    for path in (*out.rglob("*.csv"), *out.rglob("*.tsv")):
        texts = read(path).select(pl.col(pl.String))
        assert not any(column.str.contains("^[=+@-]").any() for column in texts), path
    assert set(read(out / "so_events.csv")["channel"]) == {"C3", "'=C4"}
    assert read(out / "so_events.csv")["negative_peak_potential"].max() < 0
    sleeplake.export(lake, "spisop_events", tmp_path, analyses="so", recordings="a", verbatim=True)
    assert set(read(tmp_path / "so_events.csv")["channel"]) == {"C3", "=C4"}


@pytest.mark.filterwarnings("ignore:.*no results")
def test_batches_do_not_show_in_the_files(lake, out, tmp_path, monkeypatch):
    monkeypatch.setattr(selection, "CHANNELS_PER_BATCH", 3)
    for kind in ("spisop_events", "snooz_events", "snooz_accessory", "bids"):
        for path in sleeplake.export(lake, kind, tmp_path):
            assert path.read_bytes() == (out / path.relative_to(tmp_path)).read_bytes()


def test_the_command_narrows_and_a_night_keeps_its_number(lake, tmp_path, cli):
    options = "--analysis", "power", "--recordings", "[b]", "--bands", "{sigma=[11, 16]}"
    assert cli("export", lake.path, "spisop-power", "-o", tmp_path, *options).status == 0
    assert read(tmp_path / "power_bands.csv")["datasetnum", "band"].rows() == [(2, "sigma")] * 2
    assert read(tmp_path / "datasets.csv")["recording_id"].to_list() == IDS
    (record,) = json.loads((tmp_path / "sleeplake_export.json").read_text("utf-8"))
    assert (record["snapshot"], list(record["analyses"])) == (lake.snapshot, ["power"])


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("snoz", {}, 'Did you mean "snooz"'),
        ("bids", {"analyses": "fsat"}, 'Did you mean "fast"'),
        ("bids", {"recordings": "z*"}, "No recording matches"),
        ("bids", {"recordings": []}, "recordings is empty"),
        ("snooz_cohort", {"analyses": "fast"}, '"fast" runs spisop_spindles'),
        ("spisop", {"analyses": "martin"}, '"martin" runs martin_spindles'),
        ("spisop", {"onset_rule": "late"}, "onset_rule"),
        ("snooz", {"hours": -1}, "hours is -1"),
    ],
)
def test_a_wrong_request_is_explained_and_writes_nothing(lake, tmp_path, kind, options, message):
    with pytest.raises(QueryError, match=message):
        sleeplake.export(lake, kind, tmp_path, **options)
    assert list(tmp_path.iterdir()) == []


def test_only_an_exports_own_unchanged_files_are_replaced_unasked(lake, tmp_path):
    def run(**options):
        return sleeplake.export(lake, "snooz_accessory", tmp_path, recordings=["a", "b"], **options)

    first, second = run()
    assert run() == [first, second]
    first.unlink()
    second.write_text("a scorer's corrections")
    with pytest.raises(QueryError, match="--overwrite"):
        run()
    assert (first.exists(), second.read_text()) == (False, "a scorer's corrections")
    run(overwrite=True)
    assert second.read_text().startswith("group\t")


def test_nothing_is_written_into_the_store_or_through_a_link_to_an_input(lake, tmp_path):
    with pytest.raises(QueryError, match="inside the store"):
        sleeplake.export(lake, "spisop_sleep", lake.path / "out")
    os.link(lake.path.parent / "nights.csv", tmp_path / "hypvals.csv")
    with pytest.raises(QueryError, match="one of the study's own files"):
        sleeplake.export(lake, "spisop_sleep", tmp_path, overwrite=True)


def test_an_earlier_snapshot_is_exported_as_it_was_and_spares_later_inputs(tmp_path):
    write_night(tmp_path, "a", {"C3": sleep_eeg()}, STAGES)
    first = ingest(tmp_path, "")
    (tmp_path / "a.tsv").write_text("onset\tduration\n100\t1\n")
    ingest(tmp_path, '[analyses.scorer]\ndetector = "marks"\nfile = "{id}.tsv"')
    for as_of, groups in {first.snapshot: {"stage"}, None: {"stage", "mark"}}.items():
        (path,) = sleeplake.export(first.path, "snooz", tmp_path / "out", as_of=as_of)
        assert set(read(path)["group"]) == groups
        with pytest.raises(QueryError, match="one of the study's own files"):
            sleeplake.export(first.path, "snooz", tmp_path, as_of=as_of, overwrite=True)
    with pytest.raises(QueryError, match="The store has none"):
        sleeplake.export(first.path, "spisop_events", tmp_path / "out")


def test_a_scored_event_cannot_pass_for_one_of_an_analysis(tmp_path):
    write_edf(tmp_path / "sub-7_task-nap_eeg.edf", {"C3": sleep_eeg()})
    rows = ["onset\tduration\ttrial_type", "0\t600\tSleep stage N2", "40\t1\tSpindle"]
    (tmp_path / "scoring.tsv").write_text("\n".join(rows))
    head = 'store = "lake"\n[[recordings]]\nsignal = "{id}.edf"\nscoring = "scoring.tsv"'
    lake = ingest(tmp_path, '[analyses.spindle]\ndetector = "spisop_spindles"', head)
    path, _ = sleeplake.export(lake, "bids", tmp_path / "out")
    assert path == tmp_path / "out/sub-7/eeg/sub-7_task-nap_events.tsv"
    assert set(read(path)["trial_type"]) == {"N2", "spindle", "Spindle (scored)"}


def test_nights_whose_signals_share_a_name_get_files_of_their_own(tmp_path):
    rows = ["id,signal,scoring,subject"]
    for id in ("p 1", "p_1"):
        (tmp_path / id).mkdir()
        write_night(tmp_path / id, "eeg", {"C3": sleep_eeg()}, STAGES)
        rows.append(f"{id},{id}/eeg.edf,{id}/eeg.txt,../é")
    (tmp_path / "nights.csv").write_text("\n".join(rows), encoding="utf-8")
    lake, out = ingest(tmp_path, "", HEAD), tmp_path / "out"
    assert sleeplake.export(lake, "snooz", out) == [out / "p 1/eeg.tsv", out / "p_1/eeg.tsv"]
    paths = sleeplake.export(lake, "bids", out)
    assert len(set(paths)) == 4
    assert {path.parents[2] for path in paths} == {out / "sub-e"}
