"""The sleep table against SpiSOP's, under its five onset rules, through the store and the SQL."""

import numpy as np
import polars as pl
import pytest

from support import studies

RULES = ["S1", "NonREM", "XREM", "S1_NonREM", "S1_XREM"]
STUDY = """
store = "lake"

[[recordings]]
manifest = "nights.csv"
stage_codes = "rk"
"""
GROUPS = {
    "S1": "n1",
    "S2": "n2",
    "S3": "s3",
    "S4": "s4",
    "SWS": "n3",
    "REM": "rem",
    "NonREM_without_S1": "n2n3",
    "Wake_after_sleep_onset": "waso",
    "Movement_Time": "mt",
}
MEASURES = {
    "min": "min",
    "percent": "spt_pct",
    "without_MA_min": "unflagged_min",
    "without_MA_percent": "unflagged_spt_pct",
}
STAGES = list(GROUPS)[:6]
COLUMNS = {
    "epoch_length_seconds": "epoch_s",
    "Total_sleep_time_min": "spt_min",
    "Sleep_Onset_min": "sleep_latency_min",
    **{f"{g}_onset_min": f"{GROUPS[g]}_latency_min" for g in STAGES if g != "S3"},
    **{f"{g}_{m}": f"{GROUPS[g]}_{MEASURES[m]}" for g in GROUPS for m in MEASURES},
    **{f"{g}_before_sleep_onset_min": f"{GROUPS[g]}_before_onset_min" for g in STAGES},
    "Wake_before_sleep_onset_min": "wake_before_onset_min",
    "Movement_before_sleep_onset_Time_min": "mt_before_onset_min",
    "NonREM_before_sleep_onset_without_S1_min": "n2n3_before_onset_min",
    "longest_WASO_period_min": "longest_waso_min",
    "longest_WASO_period_after_latency_after_so_min": "longest_waso_latency_min",
}
SAMPLE_MIN = 0.01 / 60


@pytest.fixture(scope="module")
def cases(shared):
    path = shared / "reference" / "spisop" / "hypvals_cases.csv"
    return pl.read_csv(path, null_values=["NaN"], infer_schema_length=None)


@pytest.fixture(scope="module")
def tables(shared, cases, tmp_path_factory):
    """Our row by case and rule."""
    folder = tmp_path_factory.mktemp("sleep_table")
    rng = np.random.default_rng(0)
    manifest = ["id,signal,scoring,lights_off_s"]
    for name, stages, lights_off_s in cases["case", "stages", "lights_off_seconds"].unique().rows():
        if stages.endswith(".txt"):
            lines = (shared / "reference" / "spisop" / stages).read_text().splitlines()
        else:
            lines = [f"{code.rstrip('*')}\t{code.count('*')}" for code in stages.split()]
        channels = {"C3": rng.normal(0, 20, 30 * len(lines))}
        studies.write_night(folder, name, channels, lines, rate_hz=1)
        manifest.append(f"{name},{name}.edf,{name}.txt,{lights_off_s}")
    (folder / "nights.csv").write_text("\n".join(manifest))
    lake = studies.ingest(folder, "", STUDY)
    return {
        (row["recording_id"], rule): row
        for rule in RULES
        for row in lake.report("sleep_table", onset_rule=rule).to_dicts()
    }


def without_defects(case):
    """SpiSOP adds a sample to the latency, and counts an onset in epoch 1 as before onset too."""
    expected = {ours: case[theirs] for theirs, ours in COLUMNS.items()}
    expected["sleep_latency_min"] -= SAMPLE_MIN
    if case["lights_off_seconds"] == 0 and expected["sleep_latency_min"] < SAMPLE_MIN:
        expected |= {name: 0 for name in expected if name.endswith("before_onset_min")}
    return expected


def test_every_column_of_spisop_is_compared(cases):
    assert set(COLUMNS) == set(cases.columns[5:])


def test_the_table_matches_every_case_that_spisop_gets_right(cases, tables):
    right = cases.filter(status="ok").to_dicts()
    assert len(right) == 59
    for case in right:
        key = case["case"], case["onset_rule"]
        ours = {name: tables[key][name] for name in COLUMNS.values()}
        assert ours == pytest.approx(without_defects(case), abs=1e-6), key


def test_sleep_before_lights_off_is_no_onset(cases, tables):
    keys = cases.filter(pl.col("Sleep_Onset_min") < 0)["case", "onset_rule"].rows()
    assert [tables[key]["sleep_onset_s"] for key in keys] == [60, 120]


def test_a_night_that_never_meets_the_rule_has_a_row_where_spisop_crashes(cases, tables):
    keys = cases.filter(pl.col("status").str.starts_with("crash"))["case", "onset_rule"].rows()
    assert [tables[key]["sleep_onset_s"] for key in keys] == [None] * 4
