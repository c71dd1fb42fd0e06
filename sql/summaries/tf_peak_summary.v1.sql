-- The number, density and mean measures of time-frequency peaks, leaving out those in artifacts. A
-- peak belongs to the part that holds its centre, so the parts add up to the night.
-- Row: recording (or cohort), analysis, channel and part of the night.
-- Parameter: per VARCHAR = 'night' {night, stage, cycle, clock_hour, stage_hour, cohort}: how to
--   divide the night. Per cohort, counts and times are sums over its whole nights; densities and
--   means are the mean of the nights' values, each night counting once.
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
-- Parameter: low_hz DOUBLE = NULL: only peaks from this frequency up.
-- Parameter: high_hz DOUBLE = NULL: only peaks below this frequency.
-- Parameter: recording_ids VARCHAR[] = NULL: only these recordings.
-- Column: recording_id: the recording. NULL per cohort.
-- Column: analysis: the analysis.
-- Column: channel: the channel. NULL if channels are pooled.
-- Column: stage: the stage, or the pooled stages, as in N2+N3. NULL for all that were analysed.
-- Column: cycle: per cycle, its number. NULL for time outside any cycle.
-- Column: hour: per clock or stage hour, its number from 1. Clock hours run from the start of the
--   first sleep cycle, or of the first period under `within`. NULL for time in no such hour.
-- Column: status: that of the channel in `results`; ok if any pooled channel is.
-- Column: n_channels: the channels with analysed time in this part. Per cohort, the most that
--   a night has.
-- Column: n: the peaks in this part.
-- Column: analysed_min: the time analysed, added up over pooled channels.
-- Column: density_per_min: n per analysed minute. NULL if nothing was analysed.
-- Column: density_per_epoch: n per analysed epoch, as SpiSOP reports it.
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
WITH peak_measures AS ( -- noqa: ST03
    SELECT
        recording_id,
        analysis,
        channel,
        stage,
        time_s,
        frequency_hz AS mean_frequency_hz,
        height AS mean_height,
        duration_s AS mean_duration_s,
        bandwidth_hz AS mean_bandwidth_hz,
        area_s_hz AS mean_area_s_hz,
        volume_s_hz AS mean_volume_s_hz,
        so_power AS mean_so_power,
        sin(so_phase_rad) AS mean_sine,
        cos(so_phase_rad) AS mean_cosine,
        duration_s AS total_duration_s
    FROM main.tf_peaks
    WHERE
        artifact IS NOT TRUE
        AND ($low_hz IS NULL OR frequency_hz >= $low_hz)
        AND ($high_hz IS NULL OR frequency_hz < $high_hz)
        AND if($low_hz >= $high_hz, error('low_hz must be below high_hz.'), TRUE)
),

parts AS (
    SELECT
        nightly.*,
        recordings.cohort AS cohort_name,
        (nightly.density_per_min IS NOT NULL)::INTEGER AS n_nights
    FROM
        _summary_v1(
            events := 'peak_measures', main_tables := ['tf_peaks'],
            per := if($per = 'cohort', 'night', $per), stages := $stages, within := $within,
            analyses := $analyses, channels := $channels, pool_channels := $pool_channels,
            cycle_rule := $cycle_rule, cycle_limits := $cycle_limits,
            recording_ids := $recording_ids
        ) AS nightly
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
