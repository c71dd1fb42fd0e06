-- SpiSOP's summary of slow oscillations. Row: recording and channel; without a count if it was not
-- read.
-- Quotes keep the letter case of the original's titles. This only renames, so it qualifies no name.
-- noqa: disable=RF02,RF06
SELECT
    datasetnum,
    channel,
    if(results.status IN ('ok', 'empty'), n, NULL) AS count,
    density_per_epoch,
    mean_duration_s AS mean_duration_seconds,
    mean_amplitude_uv AS mean_amplitude_peak2trough_potential,
    mean_steepest_fall_uv_per_s AS mean_slope_to_trough_min_potential_per_second,
    mean_down_slope_uv_per_s AS mean_slope_zerocrossing_to_trough_potential_per_second,
    mean_steepest_rise_uv_per_s AS mean_slope_trough_to_up_max_potential_per_second,
    mean_up_slope_uv_per_s AS mean_slope_trough_to_zerocrossing_potential_per_second,
    pooled_frequency_hz AS mean_frequency_by_duration,
    pooled_trough_to_peak_frequency_hz AS mean_frequency_by_trough_to_peak_latency,
    epoch_s AS epoch_length_seconds,
    analysed_min * 60 AS "lengths_ROI_seconds",
    criterion_basis_uv AS "used_meanNegPeak_potential",
    threshold_basis_uv AS "used_meanP2T_potential",
    mean_sd_uv AS "mean_SD_of_filtered_signal",
    mean_trough_uv AS mean_negative_peak_potential,
    mean_peak_uv AS mean_positive_peak_potential
FROM so_summary_v1(analyses := [$analysis], recording_ids := $recording_ids)
INNER JOIN results USING (recording_id, analysis, channel)
INNER JOIN recordings USING (recording_id)
INNER JOIN datasets USING (recording_id)
ORDER BY recording_id, channel
