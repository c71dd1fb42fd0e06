"""Spindles and slow oscillations against the original SpiSOP's, through the store and the SQL."""

import numpy as np
import polars as pl
import pytest

from support.matching import f1_score, match_events
from support.spisop_reference import SAMPLE_S, ingest_segment, reference

ANALYSES = """
[analyses.spindle_default]
detector = "spisop_spindles"

[analyses.spindle_hilbert_merge]
detector = "spisop_spindles"
envelope = "hilbert"
criterion_factor = 2.25
merge_gap_s = 0.5

[analyses.so_troughfix]
detector = "spisop_slow_oscillations"

# Without the trough criterion, which has no effect in the unedited SpiSOP.
[analyses.so_original]
detector = "spisop_slow_oscillations"
trough_factor = 0
"""
SPINDLE_CASES = ["spindle_default", "spindle_hilbert_merge"]
SLOW_CASES = ["so_troughfix", "so_original"]

theirs = pl.col
EXACT, CLOSE = {"atol": 1e-5, "rtol": 0}, {"atol": 0, "rtol": 0.002}
EVENT_MEASURES = {
    "onset_s": (theirs("seconds_begin"), EXACT),
    "duration_s": (theirs("duration_seconds"), EXACT),
    "trough_s": (theirs("seconds_trough_max") - SAMPLE_S, EXACT),
    "peak_s": (theirs("seconds_peak_max") - SAMPLE_S, EXACT),
    "block": (theirs("contig_segment") - 1, EXACT),
    "amplitude_uv": (theirs("amplitude_peak2trough_max"), CLOSE),
    "sd_uv": (theirs("SD_of_filtered_signal"), CLOSE),
}
SPINDLE_MEASURES = EVENT_MEASURES | {
    "frequency_hz": (theirs("frequency_by_mean_pk_trgh_cnt_per_dur"), EXACT),
    "envelope_max_uv": (theirs("envelope_max"), CLOSE),
    "envelope_max_s": (theirs("seconds_envelope_max") - SAMPLE_S, EXACT),
    "n_peaks": (theirs("number_peaks"), EXACT),
    "n_troughs": (theirs("number_troughs"), EXACT),
    "n_merges": (theirs("merged_count"), EXACT),
    "chirp_hz_per_s": (theirs("linear_regression_freq_slope"), {"atol": 0.01}),
    "chirp_offset_hz": (theirs("linear_regression_freq_offset"), {"atol": 0.01}),
    "chirp_r2": (theirs("linear_regression_freq_R_squared"), {"atol": 0.01}),
}
SLOW_MEASURES = EVENT_MEASURES | {
    "trough_uv": (theirs("negative_peak_potential"), CLOSE),
    "peak_uv": (theirs("positive_peak_potential"), CLOSE),
    "frequency_hz": (theirs("frequency_by_duration"), EXACT),
    "trough_to_peak_frequency_hz": (theirs("frequency_by_trough_to_peak_latency"), EXACT),
    "zero_crossing_s": ((theirs("^sample_zeroxing_of_.*$") - 1) * SAMPLE_S, EXACT),
    "steepest_fall_s": ((theirs("sample_slope_to_trough_min") - 1) * SAMPLE_S, EXACT),
    "steepest_rise_s": ((theirs("sample_slope_trough_to_up_max") - 1) * SAMPLE_S, EXACT),
    "down_slope_uv_per_s": (theirs("slope_zeroxing_to_trough_potential_per_second"), CLOSE),
    "up_slope_uv_per_s": (theirs("slope_trough_to_zeroxing_potential_per_second"), CLOSE),
    "steepest_fall_uv_per_s": (theirs("slope_to_trough_min_potential_per_second"), CLOSE),
    "steepest_rise_uv_per_s": (theirs("slope_trough_to_up_max_potential_per_second"), CLOSE),
}
SUMMARY = {
    "n": "count",
    "density_per_epoch": "density_per_epoch",
    "mean_duration_s": "mean_duration_seconds",
    "mean_sd_uv": "mean_SD_of_filtered_signal",
}
SPINDLE_SUMMARY = SUMMARY | {
    "mean_amplitude_uv": "mean_amplitude_trough2peak_potential",
    "pooled_frequency_hz": "mean_frequency_by_mean_pk_trgh_cnt_per_dur",
    "total_merges": "merged_count",
    "mean_n_peaks": "mean_peaks_per_event",
    "mean_n_troughs": "mean_troughs_per_event",
    "mean_chirp_hz_per_s": "mean_linear_regression_freq_slope",
    "mean_chirp_offset_hz": "mean_linear_regression_freq_offset",
    "mean_chirp_r2": "mean_linear_regression_freq_R_squared",
    "threshold_basis_uv": "used_threshold_basis",
}
SLOW_SUMMARY = SUMMARY | {
    "mean_amplitude_uv": "mean_amplitude_peak2trough_potential",
    "mean_trough_uv": "mean_negative_peak_potential",
    "mean_peak_uv": "mean_positive_peak_potential",
    "pooled_frequency_hz": "mean_frequency_by_duration",
    "pooled_trough_to_peak_frequency_hz": "mean_frequency_by_trough_to_peak_latency",
    "mean_down_slope_uv_per_s": "mean_slope_zerocrossing_to_trough_potential_per_second",
    "mean_up_slope_uv_per_s": "mean_slope_trough_to_zerocrossing_potential_per_second",
    "mean_steepest_fall_uv_per_s": "mean_slope_to_trough_min_potential_per_second",
    "mean_steepest_rise_uv_per_s": "mean_slope_trough_to_up_max_potential_per_second",
    "threshold_basis_uv": "used_meanP2T_potential",
    "criterion_basis_uv": "used_meanNegPeak_potential",
}


@pytest.fixture(scope="module")
def lake(shared, tmp_path_factory):
    return ingest_segment(shared, tmp_path_factory.mktemp("spisop"), ANALYSES)


def matched(lake, shared, case):
    table = "spindles" if case in SPINDLE_CASES else "slow_oscillations"
    ours = lake.sql(f"FROM {table} WHERE analysis = '{case}' ORDER BY event_id")
    original = reference(shared, f"{case}_events")
    extents = (
        *ours.select("onset_s", "duration_s").to_numpy().T,
        *original.select("seconds_begin", "duration_seconds").to_numpy().T,
    )
    return ours, original, match_events(*extents)


@pytest.mark.parametrize("case", SPINDLE_CASES + SLOW_CASES)
def test_the_same_events_are_found(lake, shared, case):
    ours, original, pairs = matched(lake, shared, case)
    assert f1_score(pairs, len(ours), len(original)) >= 0.99


@pytest.mark.parametrize("case", SPINDLE_CASES + SLOW_CASES)
def test_each_measure_agrees_for_98_percent_of_the_events(lake, shared, case):
    # The EDF is the original's input rounded to 16 bits, which tips a few ties between samples.
    ours, original, pairs = matched(lake, shared, case)
    ours, original = ours[pairs[:, 0]], original[pairs[:, 1]]
    measures = SPINDLE_MEASURES if case in SPINDLE_CASES else SLOW_MEASURES
    shares = {
        name: np.isclose(ours[name], original.select(column).to_series(), **tolerance).mean()
        for name, (column, tolerance) in measures.items()
    }
    assert {name: share for name, share in shares.items() if share < 0.98} == {}


@pytest.mark.parametrize("case", SPINDLE_CASES + SLOW_CASES)
def test_the_summary_and_thresholds_agree_with_the_channel_table(lake, shared, case):
    is_spindles = case in SPINDLE_CASES
    report, names = ("spindle", SPINDLE_SUMMARY) if is_spindles else ("so", SLOW_SUMMARY)
    (ours,) = lake.sql(
        f"SELECT s.*, threshold_basis_uv, criterion_basis_uv FROM {report}_summary() AS s "
        f"JOIN results USING (recording_id, analysis, channel) WHERE analysis = '{case}'"
    ).to_dicts()
    (original,) = reference(shared, f"{case}_channels").to_dicts()
    assert ours["analysed_min"] * 60 == pytest.approx(original["lengths_ROI_seconds"])
    expected = {name: original[column] for name, column in names.items()}
    assert {name: ours[name] for name in names} == pytest.approx(expected, rel=0.005)
