-- The number, density and duration of events of any kind: marks, artifacts and non-events, as well
-- as spindles, slow oscillations and time-frequency peaks outside artifacts. An event belongs, with
-- its whole duration, to the part in which it starts; a peak, to the one that holds its centre.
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
-- Column: n: the events in this part.
-- Column: analysed_min: the time analysed, added up over pooled channels.
-- Column: density_per_min: n per analysed minute. NULL if nothing was analysed.
-- Column: density_per_epoch: n per analysed epoch, as SpiSOP reports it.
-- Column: mean_duration_s: their mean duration. NULL without events, and for non-events.
-- Column: total_duration_s: their summed duration; NULL likewise.
WITH started AS (
    SELECT * FROM main.marks
    UNION ALL BY NAME
    SELECT * FROM main.artifacts
    UNION ALL BY NAME
    SELECT * FROM main.spindles
    UNION ALL BY NAME
    SELECT * FROM main.slow_oscillations
),

timed AS (
    SELECT * RENAME (onset_s AS time_s) FROM started
    UNION ALL BY NAME
    SELECT * FROM main.non_events
    UNION ALL BY NAME
    SELECT * FROM main.tf_peaks
    WHERE artifact IS NOT TRUE
),

event_measures AS ( -- noqa: ST03
    SELECT
        recording_id,
        analysis,
        channel,
        stage,
        time_s,
        duration_s AS mean_duration_s,
        duration_s AS total_duration_s
    FROM timed
)

SELECT *
FROM
    _summary_v1(
        events := 'event_measures', main_tables := [
            'marks', 'artifacts', 'spindles', 'slow_oscillations', 'non_events', 'tf_peaks'
        ],
        per := $per, stages := $stages, within := $within,
        analyses := $analyses, channels := $channels, pool_channels := $pool_channels,
        cycle_rule := $cycle_rule, cycle_limits := $cycle_limits, recording_ids := $recording_ids
    )
ORDER BY recording_id, analysis, channel, stage, cycle, hour
