-- SpiSOP's full spectrum. Row: recording, channel and frequency.
-- Quotes keep the letter case of the original's titles. This only renames, so it qualifies no name.
-- noqa: disable=RF02,RF06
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
ORDER BY recording_id, channel, frequency_hz
