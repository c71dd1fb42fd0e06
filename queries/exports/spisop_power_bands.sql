-- SpiSOP's band power. Row: recording, channel and band.
-- Quotes keep the letter case of the original's titles. This only renames, so it qualifies no name.
-- noqa: disable=RF02,RF06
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
ORDER BY recording_id, low_hz, high_hz, band, channel
