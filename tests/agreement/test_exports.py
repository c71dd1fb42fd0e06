"""Exported files against those that SpiSOP and Snooz wrote for the same signal."""

import shutil

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import sleeplake
from support.spisop_reference import SAMPLE_S, ingest_segment, reference
from support.studies import ingest, write_edf

SPISOP = """
[analyses.spindle_default]
detector = "spisop_spindles"
[analyses.so_troughfix]
detector = "spisop_slow_oscillations"
[analyses.power]
detector = "spectra"
"""
# SpiSOP's power is too low by the Hann taper's noise bandwidth.
POWER_CORRECTION = 1.497
SNOOZ = {
    "segment_no_refinement": ("segment", "refine_edges = false"),
    "segment_minimum_n1n2n3": ("segment", 'cycles = "minimum"\nstages = ["N1", "N2", "N3"]'),
    "segment_n2_p90": ("segment", 'stages = ["N2"]\npercentile = 90'),
    "tiled5_gain": ("tiled", ""),
    "tiled5_gain_one_threshold": (
        "tiled",
        'threshold_per = "night"\ncycles_only = false\nexclude_rem_periods = false',
    ),
}


def header(path):
    return path.read_text().partition("\n")[0]


def read_tsv(path):
    return pl.read_csv(path, separator="\t", infer_schema_length=None)


def share_agreeing(ours, theirs, **tolerance):
    if theirs.dtype == pl.String:
        return (ours == theirs).mean()
    return np.isclose(ours.cast(float), theirs.cast(float), equal_nan=True, **tolerance).mean()


@pytest.fixture(scope="module")
def spisop(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("spisop")
    sleeplake.export(ingest_segment(shared, folder, SPISOP), "spisop", folder / "out")
    return folder / "out"


def test_spisop_tables_have_the_original_headers(spisop, shared):
    paths = sorted(set(spisop.glob("*.csv")) - {spisop / "datasets.csv"})
    assert len(paths) == 7
    for path in paths:
        assert header(path) == header(shared / "reference/spisop" / path.name)


@pytest.mark.parametrize("name", ["spindle_default_events", "so_troughfix_events"])
def test_each_column_of_the_event_tables_agrees_but_for_spisops_offsets(spisop, shared, name):
    late = "(peak_max|trough_max|envelope_max|slope_.*|zeroxing_.*)"
    theirs = reference(shared, name).with_columns(
        pl.col(f"^sample_{late}$") - 1, pl.col(f"^seconds_{late}$") - SAMPLE_S
    )
    if name.startswith("so"):  # SpiSOP writes the block's number there
        theirs = theirs.with_columns(
            seconds_slope_to_trough_min=pl.col("sample_slope_to_trough_min") * SAMPLE_S
        )
    ours = pl.read_csv(spisop / f"{name}.csv")
    assert ours.dtypes == theirs.dtypes
    assert ours["dataset", "hypnogram"].unique().rows() == [("segment.edf", "segment.txt")]
    assert len(ours) == len(theirs)
    for column in set(ours.columns) - {"dataset", "hypnogram", "channel"}:
        is_exact = column.startswith(("sample_", "seconds_", "duration_", "id_"))
        tolerance = {"rtol": 0, "atol": 1e-6} if is_exact else {"rtol": 0.002, "atol": 1e-6}
        tolerance |= {"atol": 0.01} if column.startswith("linear_regression") else {}
        # The EDF is the original's input rounded to 16 bits, which tips a few ties.
        assert share_agreeing(ours[column], theirs[column], **tolerance) >= 0.98, column


@pytest.mark.parametrize(
    "name", ["spindle_default_channels", "so_troughfix_channels", "power_bands", "power_spectrum"]
)
def test_each_cell_of_the_channel_and_power_tables_agrees(spisop, shared, name):
    ours = pl.read_csv(spisop / f"{name}.csv")
    theirs = reference(shared, name).with_columns(pl.col("^.*(power|energy).*$") * POWER_CORRECTION)
    rtol = 0.005
    if name == "power_spectrum":  # SpiSOP keeps only the range of its bands
        ours, rtol = ours.filter(pl.col("freq").is_between(0.5, 30)), 0.015
    for column in set(ours.columns) - {"channel"}:
        assert share_agreeing(ours[column], theirs[column], rtol=rtol) == 1, column


def test_the_sleep_table_agrees_but_for_spisops_two_defects(spisop, shared):
    ours = pl.read_csv(spisop / "hypvals.csv").drop("dataset", "hypnogram").row(0, named=True)
    theirs = reference(shared, "hypvals").drop("dataset", "hypnogram").row(0, named=True)
    mended = theirs | {"Sleep_Onset_min": 0, "REM_before_sleep_onset_min": 0}
    assert ours == pytest.approx(mended, abs=1e-6)


@pytest.fixture(scope="module")
def snooz(shared, tmp_path_factory):
    """The exports of each night, scored by Snooz's own accessory file or in its layout."""
    originals, root = shared / "reference/snooz", tmp_path_factory.mktemp("snooz")
    samples = np.load(shared / "reference/dynamo/input_eeg.npz")["eeg_uV"]
    tiles = np.concatenate([samples[:501_000] * gain for gain in (1, 0.6, 0.8, 0.5, 0.9)])
    head = 'store = "lake"\n[[recordings]]\nsignal = "{id}.edf"\nscoring = "{id}.tsv"\n'
    stages = read_tsv(originals / "segment_default/accessory_after.tsv").filter(group="stage")
    for night, signal in {"segment": samples, "tiled": tiles}.items():
        (folder := root / night).mkdir()
        write_edf(folder / "night.edf", {"C3": signal})
        if night == "segment":
            shutil.copyfile(
                originals / "segment_artifacts/accessory_after.tsv", folder / "night.tsv"
            )
        else:
            repeated = pl.concat([stages] * 5).with_columns(start_sec=30 * pl.int_range(pl.len()))
            repeated.write_csv(folder / "night.tsv", separator="\t")
        analyses = "".join(
            f'[analyses.{name}]\ndetector = "martin_spindles"\n{text}\n'
            for name, (own, text) in SNOOZ.items()
            if own == night
        )
        sleeplake.export(ingest(folder, analyses, head), "snooz", folder / "out")
    return {case: root / night / "out" for case, (night, _) in SNOOZ.items()}


@pytest.mark.parametrize("case", SNOOZ)
def test_the_cohort_report_has_the_same_columns_blanks_and_values(snooz, shared, case):
    ours = read_tsv(snooz[case] / f"{case}_cohort.tsv").row(0, named=True)
    theirs = read_tsv(shared / "reference/snooz" / case / "cohort.tsv").row(0, named=True)
    assert list(ours) == list(theirs)
    own = {"filename": "night", "id1": "night", "spindle_event_name": case}
    # Snooz counts each epoch up to three times in a stage hour's length.
    left_min = theirs["total_valid_min"] - 60 * np.arange(9)
    own |= {f"stage_h{n}_min": minutes for n, minutes in enumerate(left_min.clip(0, 60), 1)}
    expected = theirs | own
    assert {
        name: (ours[name], value)
        for name, value in expected.items()
        if ours[name]
        != (pytest.approx(value, rel=0.02) if isinstance(value, int | float) else value)
    } == {}


def test_the_event_file_has_the_same_rows(snooz, shared):
    case = "segment_no_refinement"
    ours = read_tsv(snooz[case] / f"spindles_characteristics/night_{case}.tsv")
    theirs = read_tsv(shared / "reference/snooz" / case / "spindles.tsv")
    assert ours.schema == theirs.schema
    for column in set(ours.columns) - {"name"}:
        rtol = 1e-3 if "uV" in column else 1e-6
        assert share_agreeing(ours[column], theirs[column], rtol=rtol) == 1, column


def test_snoozs_accessory_file_comes_out_as_it_went_in(snooz, shared):
    def rows(path):
        clock = pl.col("time elapsed (HH:MM:SS)").str.replace(r"[\d.]+$", "")
        kept = read_tsv(path).filter(~pl.col("name").str.starts_with("segment"))
        return kept.with_columns(clock, pl.col(pl.Float64).round(6)).sort("start_sec", "group")

    ours = rows(snooz["segment_n2_p90"] / "night.tsv")
    assert_frame_equal(ours, rows(shared / "reference/snooz/segment_artifacts/accessory_after.tsv"))
