-- The number, density and mean measures of slow oscillations. A wave belongs to the part in which
-- it starts, so the parts add up to the night.
-- Row: recording, analysis, channel and part of the night.
-- Parameter: per VARCHAR = 'night' {night, stage, cycle, clock_hour, stage_hour}: how to divide the
--   night.
-- Parameter: stages VARCHAR[] = NULL {W, N1, N2, N3, R, MT, ?}: only these stages, pooled unless
--   per is stage.
-- Parameter: within VARCHAR = 'night' {night, cycles, nrem_periods, rem_periods}: only this time.
-- Parameter: analyses VARCHAR[] = NULL: only these analyses.
-- Parameter: channels VARCHAR[] = NULL: only these channels.
-- Parameter: pool_channels BOOLEAN = false: one row for all chosen channels together.
-- Parameter: cycle_rule VARCHAR = 'aeschbach' {aeschbach, feinberg, minimum}: the rule of
--   sleep_cycles.
-- Parameter: cycle_limits JSON = NULL: further arguments of sleep_cycles, as in {"middle_rem_min":
--   3}.
-- Parameter: recording_ids VARCHAR[] = NULL: only these recordings.
-- Column: recording_id: the recording.
-- Column: analysis: the analysis.
-- Column: channel: the channel. NULL if channels are pooled.
-- Column: stage: the stage, or the pooled stages, as in N2+N3. NULL for all that were analysed.
-- Column: cycle: per cycle, its number. NULL for time outside any cycle.
-- Column: hour: per clock or stage hour, its number from 1. Clock hours run from the start of the
--   first sleep cycle, or of the first period under `within`. NULL for time in no such hour.
-- Column: status: that of the channel in `results`; ok if any pooled channel is.
-- Column: n_channels: the channels with analysed time in this part.
-- Column: n: the waves that start in this part.
-- Column: analysed_min: the time analysed, added up over pooled channels.
-- Column: density_per_min: n per analysed minute. NULL if nothing was analysed.
-- Column: density_per_epoch: n per analysed epoch, as SpiSOP reports it.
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
WITH wave_measures AS ( -- noqa: ST03
    SELECT
        recording_id,
        analysis,
        channel,
        stage,
        onset_s AS time_s,
        duration_s AS mean_duration_s,
        frequency_hz AS mean_frequency_hz,
        amplitude_uv AS mean_amplitude_uv,
        trough_uv AS mean_trough_uv,
        peak_uv AS mean_peak_uv,
        sd_uv AS mean_sd_uv,
        down_slope_uv_per_s AS mean_down_slope_uv_per_s,
        up_slope_uv_per_s AS mean_up_slope_uv_per_s,
        steepest_fall_uv_per_s AS mean_steepest_fall_uv_per_s,
        steepest_rise_uv_per_s AS mean_steepest_rise_uv_per_s,
        peak_s - trough_s AS mean_trough_to_peak_s,
        duration_s AS total_duration_s
    FROM main.slow_oscillations
)

SELECT
    *,
    1 / mean_duration_s AS pooled_frequency_hz,
    1 / (2 * mean_trough_to_peak_s) AS pooled_trough_to_peak_frequency_hz
FROM
    _summary_v1(
        events := 'wave_measures', main_tables := ['slow_oscillations'],
        per := $per, stages := $stages, within := $within,
        analyses := $analyses, channels := $channels, pool_channels := $pool_channels,
        cycle_rule := $cycle_rule, cycle_limits := $cycle_limits, recording_ids := $recording_ids
    )
ORDER BY recording_id, analysis, channel, stage, cycle, hour
