-- The number, density and mean measures of spindles. A spindle belongs to the part in which it
-- starts, so the parts add up to the night.
-- Row: recording, analysis, channel and part of the night.
-- Parameter: per, stages, within, analyses, channels, pool_channels, cycle_rule, cycle_limits,
--   recording_ids
-- Column: recording_id, analysis, channel, stage, cycle, hour, status, n_channels
-- Column: n: the spindles that start in this part.
-- Column: analysed_min, density_per_min, density_per_epoch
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
WITH timed_spindles AS ( -- noqa: ST03
    SELECT
        *,
        onset_s AS time_s
    FROM main.spindles
)

-- _in_parts gives each spindle its part, and adds a row for each part with the time analysed there.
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
    avg(rms_uv) AS mean_rms_uv,
    avg(sd_uv) AS mean_sd_uv,
    avg(dominant_frequency_hz) AS mean_dominant_frequency_hz,
    avg(n_peaks) AS mean_n_peaks,
    avg(n_troughs) AS mean_n_troughs,
    avg(chirp_hz_per_s) AS mean_chirp_hz_per_s,
    avg(chirp_offset_hz) AS mean_chirp_offset_hz,
    avg(chirp_r2) AS mean_chirp_r2,
    sum(duration_s) AS total_duration_s,
    sum(rms_uv * duration_s) AS total_activity_uv_s,
    sum(n_merges)::BIGINT AS total_merges,
    (mean_n_peaks + mean_n_troughs) / (2 * mean_duration_s) AS pooled_frequency_hz
FROM
    _in_parts_v1(
        items := 'timed_spindles', kinds := ['spindles'],
        per := $per, stages := $stages, within := $within,
        analyses := $analyses, channels := $channels, pool_channels := $pool_channels,
        cycle_rule := $cycle_rule, cycle_limits := $cycle_limits, recording_ids := $recording_ids
    )
GROUP BY recording_id, analysis, channel, stage, cycle, hour
ORDER BY recording_id, analysis, channel, stage, cycle, hour
