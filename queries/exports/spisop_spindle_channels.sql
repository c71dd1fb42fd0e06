-- SpiSOP's summary of spindles. Row: recording and channel; without a count if it was not read.
-- Quotes keep the letter case of the original's titles. This only renames, so it qualifies no name.
-- noqa: disable=RF02,RF06
SELECT
    datasetnum,
    channel,
    if(results.status IN ('ok', 'empty'), n, NULL) AS count,
    density_per_epoch,
    mean_duration_s AS mean_duration_seconds,
    mean_amplitude_uv AS mean_amplitude_trough2peak_potential,
    pooled_frequency_hz AS mean_frequency_by_mean_pk_trgh_cnt_per_dur,
    epoch_s AS epoch_length_seconds,
    if(results.status IN ('ok', 'empty'), coalesce(total_merges, 0), NULL) AS merged_count,
    analysed_min * 60 AS "lengths_ROI_seconds",
    threshold_basis_uv AS used_threshold_basis,
    threshold_uv / threshold_basis_uv AS used_factor_for_threshold_basis_begin_end,
    criterion_uv / criterion_basis_uv AS used_factor_for_threshold_basis_criterion,
    low_hz AS used_min_detection_pass_or_cutoff_freq,
    high_hz AS used_max_detection_pass_or_cutoff_freq,
    center_hz AS used_center_freq,
    mean_sd_uv AS "mean_SD_of_filtered_signal",
    mean_n_troughs AS mean_troughs_per_event,
    mean_n_peaks AS mean_peaks_per_event,
    mean_chirp_hz_per_s AS mean_linear_regression_freq_slope,
    mean_chirp_offset_hz AS mean_linear_regression_freq_offset,
    mean_chirp_r2 AS "mean_linear_regression_freq_R_squared"
FROM spindle_summary_v1(analyses := [$analysis], recording_ids := $recording_ids)
INNER JOIN results USING (recording_id, analysis, channel)
INNER JOIN recordings USING (recording_id)
INNER JOIN datasets USING (recording_id)
ORDER BY recording_id, channel
