-- The number, density and mean measures of time-frequency peaks, leaving out those in artifacts. A
-- peak belongs to the part that holds its centre, so the parts add up to the night.
-- Row: recording (or cohort), analysis, channel and part of the night.
-- Parameter: per VARCHAR = 'night' {night, stage, cycle, clock_hour, stage_hour, cohort}: how to
--   divide the night. Per cohort, counts and times are sums over its whole nights; densities and
--   means are the mean of the nights' values, each night counting once.
-- Parameter: stages, within, analyses, channels, pool_channels, cycle_rule, cycle_limits
-- Parameter: low_hz DOUBLE = NULL: only peaks from this frequency up.
-- Parameter: high_hz DOUBLE = NULL: only peaks below this frequency.
-- Parameter: recording_ids
-- Column: recording_id: the recording. NULL per cohort.
-- Column: analysis, channel, stage, cycle, hour, status
-- Column: n_channels: the channels with analysed time in this part. Per cohort, the most that
--   a night has.
-- Column: n: the peaks in this part.
-- Column: analysed_min, density_per_min, density_per_epoch
-- Column: mean_frequency_hz: their mean frequency.
-- Column: mean_height: their mean height, as a ratio to the baseline.
-- Column: mean_duration_s: their mean duration.
-- Column: mean_bandwidth_hz: their mean bandwidth.
-- Column: mean_area_s_hz: their mean area.
-- Column: mean_volume_s_hz: their mean volume.
-- Column: mean_so_power: the mean slow-oscillation power at their times, in dB re 1 µV².
-- Column: total_duration_s: their summed duration. Like every mean, NULL without peaks.
-- Column: mean_so_phase_rad: the circular mean of their slow-oscillation phases; 0 is the positive
--   crest.
-- Column: so_vector_length: how much these phases agree, from 0 to 1.
-- Column: cohort_name: the recording's cohort.
-- Column: n_nights: the nights with analysed time here; 1 or 0 unless per is cohort.
-- Source: Stokes et al. 2023 (DYNAM-O).
WITH chosen_peaks AS ( -- noqa: ST03
    SELECT *
    FROM main.tf_peaks
    WHERE
        artifact IS NOT TRUE
        AND ($low_hz IS NULL OR frequency_hz >= $low_hz)
        AND ($high_hz IS NULL OR frequency_hz < $high_hz)
        AND if($low_hz >= $high_hz, error('low_hz must be below high_hz.'), TRUE)
),

-- _in_parts gives each peak its part, and adds a row for each part with the time analysed there.
measured AS (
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
        avg(frequency_hz) AS mean_frequency_hz,
        avg(height) AS mean_height,
        avg(duration_s) AS mean_duration_s,
        avg(bandwidth_hz) AS mean_bandwidth_hz,
        avg(area_s_hz) AS mean_area_s_hz,
        avg(volume_s_hz) AS mean_volume_s_hz,
        avg(so_power) AS mean_so_power,
        avg(sin(so_phase_rad)) AS mean_sine,
        avg(cos(so_phase_rad)) AS mean_cosine,
        sum(duration_s) AS total_duration_s
    FROM
        _in_parts_v1(
            items := 'chosen_peaks', kinds := ['tf_peaks'],
            per := if($per = 'cohort', 'night', $per), stages := $stages, within := $within,
            analyses := $analyses, channels := $channels, pool_channels := $pool_channels,
            cycle_rule := $cycle_rule, cycle_limits := $cycle_limits,
            recording_ids := $recording_ids
        )
    GROUP BY recording_id, analysis, channel, stage, cycle, hour
),

parts AS (
    SELECT
        measured.*,
        recordings.cohort AS cohort_name,
        (measured.density_per_min IS NOT NULL)::INTEGER AS n_nights
    FROM measured
    LEFT JOIN main.recordings USING (recording_id)
),

summaries AS (
    SELECT * FROM parts
    WHERE $per != 'cohort'
    UNION ALL BY NAME
    SELECT
        cohort_name,
        analysis,
        channel,
        stage,
        if(bool_or(status = 'ok'), 'ok', min(status)) AS status,
        max(n_channels) AS n_channels,
        sum(n_nights)::INTEGER AS n_nights,
        sum(n)::BIGINT AS n,
        sum(analysed_min) AS analysed_min,
        sum(total_duration_s) AS total_duration_s,
        avg(COLUMNS('^(density|mean)_'))
    FROM parts
    WHERE $per = 'cohort'
    GROUP BY cohort_name, analysis, channel, stage
)

SELECT
    * EXCLUDE (mean_sine, mean_cosine, cohort_name, n_nights),
    atan2(mean_sine, mean_cosine) AS mean_so_phase_rad,
    sqrt(mean_sine ** 2 + mean_cosine ** 2) AS so_vector_length,
    cohort_name,
    n_nights
FROM summaries
ORDER BY recording_id, cohort_name, analysis, channel, stage, cycle, hour
