-- The number, density and mean measures of spindles. A spindle belongs to the part in which it
-- starts, so the parts add up to the night.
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
-- Column: n: the spindles that start in this part.
-- Column: analysed_min: the time analysed, added up over pooled channels.
-- Column: density_per_min: n per analysed minute. NULL if nothing was analysed.
-- Column: density_per_epoch: n per analysed epoch, as SpiSOP reports it.
-- Column: mean_duration_s: their mean duration.
-- Column: mean_frequency_hz: their mean frequency.
-- Column: mean_amplitude_uv: their mean peak-to-peak amplitude.
-- Column: mean_rms_uv: their mean root mean square.
-- Column: mean_sd_uv: their mean standard deviation.
-- Column: mean_dominant_frequency_hz: Martin: their mean dominant frequency.
-- Column: mean_n_peaks: SpiSOP: their mean number of peaks.
-- Column: mean_n_troughs: SpiSOP: their mean number of troughs.
-- Column: mean_chirp_hz_per_s: SpiSOP: their mean change of frequency.
-- Column: mean_chirp_offset_hz: SpiSOP: the mean intercept of that line.
-- Column: mean_chirp_r2: SpiSOP: its mean R².
-- Column: total_duration_s: their summed duration. Like every mean and total, NULL without
--   spindles.
-- Column: total_activity_uv_s: their summed RMS × duration: Snooz's spindle activity index, RSAI.
-- Column: total_merges: SpiSOP: the joins of neighbouring candidates that made them.
-- Column: pooled_frequency_hz: SpiSOP's mean frequency: all peaks and troughs over twice the summed
--   duration.
-- Source: SpiSOP's channel table (Weber); Snooz's cohort report for Martin et al. 2013.
WITH spindle_measures AS ( -- noqa: ST03
    SELECT
        recording_id,
        analysis,
        channel,
        stage,
        onset_s AS time_s,
        duration_s AS mean_duration_s,
        frequency_hz AS mean_frequency_hz,
        amplitude_uv AS mean_amplitude_uv,
        rms_uv AS mean_rms_uv,
        sd_uv AS mean_sd_uv,
        dominant_frequency_hz AS mean_dominant_frequency_hz,
        n_peaks AS mean_n_peaks,
        n_troughs AS mean_n_troughs,
        chirp_hz_per_s AS mean_chirp_hz_per_s,
        chirp_offset_hz AS mean_chirp_offset_hz,
        chirp_r2 AS mean_chirp_r2,
        duration_s AS total_duration_s,
        rms_uv * duration_s AS total_activity_uv_s,
        n_merges AS total_merges
    FROM main.spindles
)

SELECT
    * REPLACE (total_merges::BIGINT AS total_merges),
    (mean_n_peaks + mean_n_troughs) / (2 * mean_duration_s) AS pooled_frequency_hz
FROM
    _summary_v1(
        events := 'spindle_measures', main_tables := ['spindles'],
        per := $per, stages := $stages, within := $within,
        analyses := $analyses, channels := $channels, pool_channels := $pool_channels,
        cycle_rule := $cycle_rule, cycle_limits := $cycle_limits, recording_ids := $recording_ids
    )
ORDER BY recording_id, analysis, channel, stage, cycle, hour
