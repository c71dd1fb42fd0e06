-- SpiSOP's tables. A statement that names `spisop_staged` or `spisop_segments` gets it as a CTE.
-- Quotes keep the letter case of the original's titles. Most only rename, and so qualify no name.
-- noqa: disable=RF02,RF06

-- name: spisop_staged
-- One analysis's events, with what SpiSOP's two event tables share. SpiSOP takes the stage at the
-- trough, and ends an event on its last sample.
WITH events AS (
    SELECT *
    FROM query_table($table)
    WHERE analysis = $analysis AND list_contains($recording_ids, recording_id)
),

scored AS (
    SELECT
        recording_id,
        onset_s - 1e-7 AS start_s,
        onset_s + duration_s AS end_s,
        CASE stage WHEN 'W' THEN 'Wake' WHEN 'R' THEN 'REM' ELSE coalesce(rk_stage, 'S3') END
            AS stage_name
    FROM epochs
    WHERE list_contains($recording_ids, recording_id)
)

SELECT
    events.*,
    datasets.datasetnum,
    datasets.dataset,
    datasets.hypnogram,
    results.rate_hz,
    results.low_hz,
    results.high_hz,
    results.center_hz,
    results.threshold_basis_uv,
    results.criterion_basis_uv,
    events.onset_s + events.duration_s - 1 / results.rate_hz AS last_s,
    if(events.trough_s < scored.end_s, scored.stage_name, '?') AS trough_stage,
    if(trough_stage IN ('S3', 'S4'), 'SWS', trough_stage) AS stage_alt,
    if(trough_stage IN ('S2', 'S3', 'S4'), 'NonREM', trough_stage) AS stage_alt2
FROM events
ASOF LEFT JOIN scored
    ON events.recording_id = scored.recording_id AND events.trough_s >= scored.start_s
INNER JOIN datasets ON events.recording_id = datasets.recording_id
INNER JOIN results
    ON
        events.recording_id = results.recording_id
        AND events.analysis = results.analysis
        AND events.channel = results.channel;

-- name: spisop_spindle_events
-- SpiSOP's table of spindles. Row: spindle.
SELECT
    datasetnum,
    channel,
    duration_s AS duration_seconds,
    amplitude_uv AS amplitude_peak2trough_max,
    frequency_hz AS frequency_by_mean_pk_trgh_cnt_per_dur,
    round(duration_s * rate_hz)::BIGINT AS duration_samples,
    round(onset_s * rate_hz)::BIGINT AS sample_begin,
    round(last_s * rate_hz)::BIGINT AS sample_end,
    round(peak_s * rate_hz)::BIGINT AS sample_peak_max,
    round(trough_s * rate_hz)::BIGINT AS sample_trough_max,
    envelope_max_uv AS envelope_max,
    dataset,
    hypnogram,
    $stages AS used_stages_for_detection,
    threshold_basis_uv AS used_threshold_basis,
    low_hz AS used_min_pass_or_cutoff_detection_freq,
    high_hz AS used_max_detection_pass_or_cutoff_freq,
    center_hz AS used_center_freq,
    onset_s AS seconds_begin,
    last_s AS seconds_end,
    peak_s AS seconds_peak_max,
    trough_s AS seconds_trough_max,
    envelope_max_s AS seconds_envelope_max,
    event_id + 1 AS id_within_channel,
    trough_stage AS stage,
    stage_alt,
    stage_alt2,
    block + 1 AS contig_segment,
    sd_uv AS "SD_of_filtered_signal",
    n_merges AS merged_count,
    chirp_hz_per_s AS linear_regression_freq_slope,
    chirp_offset_hz AS linear_regression_freq_offset,
    chirp_r2 AS "linear_regression_freq_R_squared",
    n_troughs AS number_troughs,
    n_peaks AS number_peaks
FROM spisop_staged
ORDER BY recording_id, channel, event_id;

-- name: spisop_so_events
-- SpiSOP's table of slow oscillations. Row: wave.
SELECT
    datasetnum,
    channel,
    duration_s AS duration_seconds,
    amplitude_uv AS amplitude_peak2trough_max,
    steepest_fall_uv_per_s AS slope_to_trough_min_potential_per_second,
    down_slope_uv_per_s AS slope_zeroxing_to_trough_potential_per_second,
    steepest_rise_uv_per_s AS slope_trough_to_up_max_potential_per_second,
    up_slope_uv_per_s AS slope_trough_to_zeroxing_potential_per_second,
    frequency_hz AS frequency_by_duration,
    trough_to_peak_frequency_hz AS frequency_by_trough_to_peak_latency,
    round(duration_s * rate_hz)::BIGINT AS duration_samples,
    round(onset_s * rate_hz)::BIGINT AS sample_begin,
    round(last_s * rate_hz)::BIGINT AS sample_end,
    round(peak_s * rate_hz)::BIGINT AS sample_peak_max,
    round(trough_s * rate_hz)::BIGINT AS sample_trough_max,
    dataset,
    hypnogram,
    $stages AS used_stages_for_detection,
    criterion_basis_uv AS "used_meanNegPeak",
    threshold_basis_uv AS "used_meanP2T",
    onset_s AS seconds_begin,
    last_s AS seconds_end,
    peak_s AS seconds_peak_max,
    trough_s AS seconds_trough_max,
    event_id + 1 AS id_within_channel,
    round(steepest_fall_s * rate_hz)::BIGINT AS sample_slope_to_trough_min,
    round(steepest_rise_s * rate_hz)::BIGINT AS sample_slope_trough_to_up_max,
    round(zero_crossing_s * rate_hz)::BIGINT
        AS sample_zeroxing_of_trough_to_zeroxing_slope_trough_to_up_max,
    steepest_fall_s AS seconds_slope_to_trough_min,
    steepest_rise_s AS seconds_slope_trough_to_up_max,
    zero_crossing_s AS seconds_zeroxing_of_trough_to_zeroxing_slope_trough_to_up_max,
    trough_uv AS negative_peak_potential,
    peak_uv AS positive_peak_potential,
    trough_stage AS stage,
    stage_alt,
    stage_alt2,
    block + 1 AS contig_segment,
    sd_uv AS "SD_of_filtered_signal"
FROM spisop_staged
ORDER BY recording_id, channel, event_id;

-- name: spisop_spindle_channels
-- SpiSOP's summary of spindles. Row: recording and channel; without a count if it was not read.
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
ORDER BY recording_id, channel;

-- name: spisop_so_channels
-- SpiSOP's summary of slow oscillations. Row: recording and channel; without a count if it was not
-- read.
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
ORDER BY recording_id, channel;

-- name: spisop_segments
-- How each channel of a `spectra` analysis was cut up, for both of SpiSOP's power tables.
WITH stretches AS (
    SELECT
        recording_id,
        channel,
        onset_s - lag(onset_s + duration_s) OVER (
            PARTITION BY recording_id, channel ORDER BY onset_s
        ) AS gap_s
    FROM coverage
    WHERE analysis = $analysis AND list_contains($recording_ids, recording_id)
),

blocks AS (
    SELECT
        recording_id,
        channel,
        count(*) FILTER (WHERE gap_s IS NULL OR gap_s > 1e-6) AS n_blocks
    FROM stretches
    GROUP BY recording_id, channel
)

SELECT
    results.recording_id,
    results.channel,
    datasets.datasetnum,
    recordings.epoch_s,
    blocks.n_blocks,
    (results.details ->> 'segment_s')::DOUBLE AS segment_s,
    (results.details ->> 'step_s')::DOUBLE AS step_s
FROM results
INNER JOIN datasets USING (recording_id)
INNER JOIN recordings USING (recording_id)
LEFT JOIN blocks USING (recording_id, channel)
WHERE results.analysis = $analysis;

-- name: spisop_power_bands
-- SpiSOP's band power. Row: recording, channel and band.
SELECT
    datasetnum,
    band,
    channel,
    mean_power_uv2 AS mean_band_of_mean_power_over_segments,
    psd_uv2_hz AS "mean_band_of_mean_powerDensity_over_segments",
    epoch_s AS epoch_length_seconds,
    segment_s AS segment_length_seconds,
    1 - step_s / segment_s AS segments_overlap_proportion,
    n_segments AS segment_count,
    n_blocks AS "consecutive_ROI_count",
    analysed_min * 60 - n_blocks * step_s AS "guaranteed_ROI_segment_coverage_seconds",
    1 / segment_s AS frequency_true_resolution_calculation,
    summed_power_uv2 AS mean_band_of_arb_energy_over_segments,
    summed_power_uv2 / analysed_min / 60 AS "mean_band_of_arb_energy_over_segments_per_ROI_seconds",
    energy_uv2_s AS "mean_band_of_mean_power_over_segments_times_ROI_seconds",
    summed_psd_uv2_hz AS "mean_band_of_arb_energyDensity_over_segments",
    summed_psd_uv2_hz / analysed_min / 60
        AS "mean_band_of_arb_energyDensity_over_segments_per_ROI_seconds",
    energy_density_uv2_s_hz AS "mean_band_of_mean_powerDensity_over_segments_times_ROI_seconds",
    low_hz AS "min_freq_Hz",
    high_hz AS "max_freq_Hz",
    analysed_min * 60 AS "lengths_ROI_seconds"
FROM
    band_power_v1(
        bands := $bands::JSON::MAP (VARCHAR, DOUBLE[]),
        analyses := [$analysis],
        recording_ids := $recording_ids
    )
INNER JOIN spisop_segments USING (recording_id, channel)
ORDER BY recording_id, low_hz, high_hz, band, channel;

-- name: spisop_power_spectrum
-- SpiSOP's full spectrum. Row: recording, channel and frequency.
SELECT
    datasetnum,
    channel,
    frequency_hz AS freq,
    power_uv2 AS mean_power_over_segments,
    psd_uv2_hz AS "mean_powerDensity_over_segments",
    epoch_s AS epoch_length_seconds,
    segment_s AS segment_length_seconds,
    1 - step_s / segment_s AS segments_overlap_proportion,
    n_segments AS segment_count,
    n_blocks AS "consecutive_ROI_count",
    analysed_min * 60 - n_blocks * step_s AS "guaranteed_ROI_segment_coverage_seconds",
    1 / segment_s AS frequency_true_resolution_calculation,
    power_uv2 * n_segments AS arb_energy_over_segments,
    power_uv2 * n_segments / analysed_min / 60 AS "arb_energy_over_segments_per_ROI_seconds",
    power_uv2 * analysed_min * 60 AS "mean_power_over_segments_times_ROI_seconds",
    psd_uv2_hz * n_segments AS "arb_energyDensity_over_segments",
    psd_uv2_hz * n_segments / analysed_min / 60
        AS "arb_energyDensity_over_segments_per_ROI_seconds",
    psd_uv2_hz * analysed_min * 60 AS "mean_powerDensity_over_segments_times_ROI_seconds",
    analysed_min * 60 AS "lengths_ROI_Seconds"
FROM mean_spectrum_v1(analyses := [$analysis], recording_ids := $recording_ids)
INNER JOIN spisop_segments USING (recording_id, channel)
ORDER BY recording_id, channel, frequency_hz;

-- name: spisop_sleep
-- SpiSOP's sleep table. Row: recording. An N3 that was not split is S3, as SpiSOP reads it.
SELECT
    datasetnum,
    dataset,
    hypnogram,
    epoch_s AS epoch_length_seconds,
    spt_min AS "Total_sleep_time_min",
    sleep_latency_min AS "Sleep_Onset_min",
    n1_latency_min AS "S1_onset_min",
    n2_latency_min AS "S2_onset_min",
    n3_latency_min AS "SWS_onset_min",
    s4_latency_min AS "S4_onset_min",
    rem_latency_min AS "REM_onset_min",
    n1_min AS "S1_min",
    n2_min AS "S2_min",
    coalesce(s3_min, n3_min) AS "S3_min",
    coalesce(s4_min, 0 * n3_min) AS "S4_min",
    rem_min AS "REM_min",
    waso_min AS "Wake_after_sleep_onset_min",
    mt_min AS "Movement_Time_min",
    n3_min AS "SWS_min",
    n2n3_min AS "NonREM_without_S1_min",
    n1_spt_pct AS "S1_percent",
    n2_spt_pct AS "S2_percent",
    coalesce(s3_spt_pct, n3_spt_pct) AS "S3_percent",
    coalesce(s4_spt_pct, 0 * n3_spt_pct) AS "S4_percent",
    rem_spt_pct AS "REM_percent",
    waso_spt_pct AS "Wake_after_sleep_onset_percent",
    mt_spt_pct AS "Movement_Time_percent",
    n3_spt_pct AS "SWS_percent",
    n2n3_spt_pct AS "NonREM_without_S1_percent",
    n1_unflagged_min AS "S1_without_MA_min",
    n2_unflagged_min AS "S2_without_MA_min",
    coalesce(s3_unflagged_min, n3_unflagged_min) AS "S3_without_MA_min",
    coalesce(s4_unflagged_min, 0 * n3_unflagged_min) AS "S4_without_MA_min",
    rem_unflagged_min AS "REM_without_MA_min",
    waso_unflagged_min AS "Wake_after_sleep_onset_without_MA_min",
    mt_unflagged_min AS "Movement_Time_without_MA_min",
    n3_unflagged_min AS "SWS_without_MA_min",
    n2n3_unflagged_min AS "NonREM_without_S1_without_MA_min",
    n1_unflagged_spt_pct AS "S1_without_MA_percent",
    n2_unflagged_spt_pct AS "S2_without_MA_percent",
    coalesce(s3_unflagged_spt_pct, n3_unflagged_spt_pct) AS "S3_without_MA_percent",
    coalesce(s4_unflagged_spt_pct, 0 * n3_unflagged_spt_pct) AS "S4_without_MA_percent",
    rem_unflagged_spt_pct AS "REM_without_MA_percent",
    waso_unflagged_spt_pct AS "Wake_after_sleep_onset_without_MA_percent",
    mt_unflagged_spt_pct AS "Movement_Time_without_MA_percent",
    n3_unflagged_spt_pct AS "SWS_without_MA_percent",
    n2n3_unflagged_spt_pct AS "NonREM_without_S1_without_MA_percent",
    n1_before_onset_min AS "S1_before_sleep_onset_min",
    n2_before_onset_min AS "S2_before_sleep_onset_min",
    coalesce(s3_before_onset_min, n3_before_onset_min) AS "S3_before_sleep_onset_min",
    coalesce(s4_before_onset_min, 0 * n3_before_onset_min) AS "S4_before_sleep_onset_min",
    rem_before_onset_min AS "REM_before_sleep_onset_min",
    wake_before_onset_min AS "Wake_before_sleep_onset_min",
    mt_before_onset_min AS "Movement_before_sleep_onset_Time_min",
    n3_before_onset_min AS "SWS_before_sleep_onset_min",
    n2n3_before_onset_min AS "NonREM_before_sleep_onset_without_S1_min",
    longest_waso_min AS "longest_WASO_period_min",
    coalesce(longest_waso_latency_min, 'NaN'::DOUBLE)
        AS "longest_WASO_period_after_latency_after_so_min"
FROM sleep_table_v1(onset_rule := $onset_rule, recording_ids := $recording_ids)
INNER JOIN datasets USING (recording_id)
ORDER BY recording_id;
