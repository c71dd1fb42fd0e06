"""Snooz's own outputs against ours, from files on disk through the store and the SQL."""

import re

import numpy as np
import polars as pl
import pytest

from support.matching import f1_score, match_events
from support.studies import ingest, write_edf

ARTIFACTS = 'exclude_annotations = ["artifact"]'
ONE_THRESHOLD = 'threshold_per = "night"\ncycles_only = false\nexclude_rem_periods = false'
# Each case's night, and how its settings differ from the defaults.
CASES = {
    "segment_default": ("segment", ""),
    "segment_no_refinement": ("segment", "refine_edges = false"),
    "segment_minimum_n1n2n3": ("segment", 'cycles = "minimum"\nstages = ["N1", "N2", "N3"]'),
    "segment_n2_p90": ("segment", 'stages = ["N2"]\npercentile = 90'),
    "segment_artifacts": ("segment_artifacts", ARTIFACTS),
    "segment_artifacts_quirks": ("segment_artifacts_quirks", ARTIFACTS),
    "tiled5_default": ("tiled5", ""),
    "tiled5_gain": ("tiled5_gain", ""),
    "tiled5_gain_one_threshold": ("tiled5_gain", ONE_THRESHOLD),
}
GAINS = {"tiled5": [1] * 5, "tiled5_gain": [1, 0.6, 0.8, 0.5, 0.9]}
# Snooz leaves artifacts without a channel in the valid time, and subtracts overlapping ones twice.
# This case provokes both, so its minutes, and with them its densities, have a test of their own.
QUIRKS = "segment_artifacts_quirks"

MEASURES = {
    "spindle_count": "n",
    "valid_min": "analysed_min",
    "density": "density_per_min",
    "spindle_sec": "mean_duration_s",
    "dom_freq_Hz": "mean_dominant_frequency_hz",
    "avg_freq_Hz": "mean_frequency_hz",
    "amp_pkpk_uV": "mean_amplitude_uv",
    "amp_rms_uV": "mean_rms_uv",
    "RSAI_uVsec": "total_activity_uv_s",
}
SCOPES = {"total": "night", "cyc": "cycle", "clock_h": "clock_hour", "stage_h": "stage_hour"}
STAGE_SETS = {"N1": ["N1"], "N2": ["N2"], "N3": ["N3"], "N2N3": ["N2", "N3"]}
CELL = re.compile(
    rf"({'|'.join(SCOPES)})(\d*)_(?:({'|'.join(STAGE_SETS)})_)?({'|'.join(MEASURES)})"
)


def read(shared, *names):
    return pl.read_csv(shared.joinpath("reference", "snooz", *names), separator="\t")


def write_accessory(path, digits, artifacts):
    """Snooz's own scoring file."""
    lines = ["group\tname\tstart_sec\tduration_sec\tchannels"]
    lines += [f"stage\t{digit}\t{30 * epoch}\t30\t[]" for epoch, digit in enumerate(digits)]
    lines += ["\t".join(map(str, row)) for row in artifacts]
    path.write_text("\n".join(lines) + "\n")


@pytest.fixture(scope="module")
def lakes(shared, tmp_path_factory):
    """A store for each night, with an analysis for each of its cases."""
    samples = np.load(shared / "reference/dynamo/input_eeg.npz")["eeg_uV"]
    lines = (shared / "reference/snooz/hypnograms.tsv").read_text().splitlines()
    digits = {name: stages for name, _, stages in map(str.split, lines)}
    head = 'store = "lake"\n[[recordings]]\nsignal = "{id}.edf"\nscoring = "{id}.tsv"\n'
    opened = {}
    for night in dict.fromkeys(night for night, _ in CASES.values()):
        folder = tmp_path_factory.mktemp(night)
        tiles = [samples[:501_000] * gain for gain in GAINS.get(night, ())]
        write_edf(folder / "night.edf", {"C3": np.concatenate(tiles or [samples])})
        artifacts = read(shared, night, "artifacts.tsv").rows() if "artifacts" in night else []
        write_accessory(
            folder / "night.tsv", digits["tiled5" if tiles else "real_segment"], artifacts
        )
        settings = {case: text for case, (own, text) in CASES.items() if own == night}
        analyses = "".join(
            f'[analyses.{name}]\ndetector = "martin_spindles"\n{text}\n'
            for name, text in settings.items()
        )
        opened[night] = ingest(folder, analyses, head)
    return {case: opened[night] for case, (night, _) in CASES.items()}


def event_pairs(shared, lakes, case):
    ours = lakes[case].sql(f"FROM spindles WHERE analysis = '{case}' ORDER BY event_id")
    theirs = read(shared, case, "spindles.tsv")
    spans = ours["onset_s"], ours["duration_s"], theirs["start_sec"], theirs["duration_sec"]
    return ours, theirs, match_events(*(column.to_numpy() for column in spans))


def bouts(lake, analysis):
    return lake.sql(
        "SELECT unnest(from_json(details -> 'bouts', "
        """'[{"onset_s": "DOUBLE", "duration_s": "DOUBLE", "threshold_uv": "DOUBLE"}]'), """
        f"recursive := true) FROM results WHERE analysis = '{analysis}'"
    )


def summary(lake, case, per, stage):
    """Rows by cycle or hour. Snooz reports on the time in cycles, less any excluded REM periods."""
    rows = lake.report(
        "spindle_summary",
        per=per,
        analyses=[case],
        stages=STAGE_SETS.get(stage),
        within="cycles" if "exclude_rem_periods" in CASES[case][1] else "nrem_periods",
        cycle_rule="minimum" if "minimum" in case else "aeschbach",
    )
    return {str(row["cycle"] or row["hour"] or ""): row for row in rows.to_dicts()}


def cells(shared, lakes, case, scopes):
    """Name, Snooz's value and ours, for each filled cell of its cohort report in these scopes."""
    summaries = {}
    for name, theirs in read(shared, case, "cohort.tsv").row(0, named=True).items():
        if theirs is None or not (match := CELL.fullmatch(name)):
            continue
        scope, number, stage, measure = match.groups()
        # Without a stage, Snooz adds up the single stages' nth hours, which are compared singly.
        if scope not in scopes or (scope == "stage_h" and stage is None):
            continue
        if (scope, stage) not in summaries:
            summaries[scope, stage] = summary(lakes[case], case, SCOPES[scope], stage)
        row = summaries[scope, stage].get(number, {})
        yield name, theirs, row.get(MEASURES[measure]) or 0


def disagreeing(compared):
    return [cell for cell in compared if cell[2] != pytest.approx(cell[1], rel=0.02)]


@pytest.mark.parametrize("case", CASES)
def test_the_same_spindles_are_found_in_the_same_stages(shared, lakes, case):
    ours, theirs, pairs = event_pairs(shared, lakes, case)
    assert f1_score(pairs, len(ours), len(theirs)) >= 0.98
    stages = [f"N{digit}" for digit in theirs["stage"][pairs[:, 1]]]
    assert ours["stage"][pairs[:, 0]].to_list() == stages


def test_without_refinement_every_spindle_has_the_same_times_and_measures(shared, lakes):
    ours, theirs, _ = event_pairs(shared, lakes, "segment_no_refinement")
    columns = {
        "onset_s": "start_sec",
        "duration_s": "duration_sec",
        "dominant_frequency_hz": "dom_freq_Hz",
        "frequency_hz": "avg_freq_Hz",
        "amplitude_uv": "amp_pkpk_uV",
        "rms_uv": "amp_rms_uV",
    }
    for name, other in columns.items():
        # Snooz had the samples before they were rounded to the EDF's 16 bits.
        tolerance = 1e-3 if name.endswith("_uv") else 1e-6
        assert ours[name].to_numpy() == pytest.approx(theirs[other].to_numpy(), rel=tolerance)


@pytest.mark.parametrize("case", CASES)
def test_bouts_are_the_same_and_thresholds_within_half_a_percent(shared, lakes, case):
    ours = bouts(lakes[case], case)
    theirs = read(shared, case, "bouts_thresholds.tsv")
    assert ours["onset_s", "duration_s"].rows() == theirs["start_sec", "duration_sec"].rows()
    assert ours["threshold_uv"].to_numpy() == pytest.approx(theirs["threshold_uV"], rel=0.005)


@pytest.mark.parametrize("case", CASES)
def test_counts_densities_and_means_are_within_two_percent(shared, lakes, case):
    compared = list(cells(shared, lakes, case, ["total"]))
    if case == QUIRKS:
        compared = [cell for cell in compared if not cell[0].endswith(("valid_min", "density"))]
    assert len(compared) >= 18
    assert disagreeing(compared) == []


def test_artifacts_without_a_channel_and_overlapping_ones_are_subtracted_once(lakes):
    row = summary(lakes[QUIRKS], QUIRKS, "night", None)[""]
    assert row["analysed_min"] == pytest.approx(66 - 300 / 60 - 25 / 60)


@pytest.mark.parametrize("scope", ["cyc", "clock_h", "stage_h"])
@pytest.mark.parametrize("case", [case for case in CASES if case.startswith("tiled")])
def test_cycle_and_hour_cells_of_the_tiled_nights_agree(shared, lakes, case, scope):
    compared = list(cells(shared, lakes, case, [scope]))
    assert len(compared) >= 100
    assert disagreeing(compared) == []
