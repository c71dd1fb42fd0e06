-- The number, density and mean measures of slow oscillations. A wave belongs to the part in which
-- it starts, so the parts add up to the night.
-- Row: recording, analysis, channel and part of the night.
-- Parameter: per, stages, within, analyses, channels, pool_channels, cycle_rule, cycle_limits,
--   recording_ids
-- Column: recording_id, analysis, channel, stage, cycle, hour, status, n_channels
-- Column: n: the waves that start in this part.
-- Column: analysed_min, density_per_min, density_per_epoch
-- Column: mean_duration_s: their mean duration.
-- Column: mean_frequency_hz: the mean of their frequencies.
-- Column: mean_amplitude_uv: their mean peak-to-peak amplitude.
-- Column: mean_trough_uv: their mean trough.
-- Column: mean_peak_uv: their mean peak.
-- Column: mean_sd_uv: their mean standard deviation.
-- Column: mean_down_slope_uv_per_s: their mean slope from the start to the trough.
-- Column: mean_up_slope_uv_per_s: their mean slope from the trough to the zero crossing.
-- Column: mean_steepest_fall_uv_per_s: the mean of their steepest falls.
-- Column: mean_steepest_rise_uv_per_s: the mean of their steepest rises.
-- Column: mean_trough_to_peak_s: their mean time from trough to peak.
-- Column: total_duration_s: their summed duration. Like every mean, NULL without waves.
-- Column: pooled_frequency_hz: SpiSOP's mean frequency: 1 / mean_duration_s.
-- Column: pooled_trough_to_peak_frequency_hz: SpiSOP's other one: 1 / (2 × mean_trough_to_peak_s).
-- Source: SpiSOP's channel table (Weber).
WITH timed_waves AS ( -- noqa: ST03
    SELECT
        *,
        onset_s AS time_s
    FROM main.slow_oscillations
)

-- _in_parts gives each wave its part, and adds a row for each part with the time analysed there.
SELECT
    recording_id,
    analysis,
    channel,
    stage,
    cycle,
    hour,
    any_value(status) AS status,
    coalesce(sum(n_channels), 0)::INTEGER AS n_channels,
    count(is_item) AS n,
    coalesce(sum(analysed_min), 0) AS analysed_min,
    n / nullif(sum(analysed_min), 0) AS density_per_min,
    density_per_min * any_value(epoch_s) / 60 AS density_per_epoch,
    avg(duration_s) AS mean_duration_s,
    avg(frequency_hz) AS mean_frequency_hz,
    avg(amplitude_uv) AS mean_amplitude_uv,
    avg(trough_uv) AS mean_trough_uv,
    avg(peak_uv) AS mean_peak_uv,
    avg(sd_uv) AS mean_sd_uv,
    avg(down_slope_uv_per_s) AS mean_down_slope_uv_per_s,
    avg(up_slope_uv_per_s) AS mean_up_slope_uv_per_s,
    avg(steepest_fall_uv_per_s) AS mean_steepest_fall_uv_per_s,
    avg(steepest_rise_uv_per_s) AS mean_steepest_rise_uv_per_s,
    avg(peak_s - trough_s) AS mean_trough_to_peak_s,
    sum(duration_s) AS total_duration_s,
    1 / mean_duration_s AS pooled_frequency_hz,
    1 / (2 * mean_trough_to_peak_s) AS pooled_trough_to_peak_frequency_hz
FROM
    _in_parts_v1(
        items := 'timed_waves', kinds := ['slow_oscillations'],
        per := $per, stages := $stages, within := $within,
        analyses := $analyses, channels := $channels, pool_channels := $pool_channels,
        cycle_rule := $cycle_rule, cycle_limits := $cycle_limits, recording_ids := $recording_ids
    )
GROUP BY recording_id, analysis, channel, stage, cycle, hour
ORDER BY recording_id, analysis, channel, stage, cycle, hour
