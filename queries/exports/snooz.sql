-- Snooz's files. `cycles` holds the rows of sleep_cycles under the analysis's own rule.
-- Quotes keep the letter case of the original's titles.
-- noqa: disable=RF06

-- name: snooz_events
-- Snooz's event file. Row: spindle, with the stage and cycle at its onset.
WITH chosen AS (
    SELECT *
    FROM spindles
    WHERE analysis = $analysis AND list_contains($recording_ids, recording_id)
)

SELECT
    chosen.recording_id,
    'spindle' AS "group",
    chosen.analysis AS "name",
    chosen.onset_s AS start_sec,
    chosen.duration_s AS duration_sec,
    chosen.channel AS channels,
    chosen.stage,
    cycles.cycle,
    chosen.dominant_frequency_hz AS "dom_freq_Hz",
    chosen.frequency_hz AS "avg_freq_Hz",
    chosen.amplitude_uv AS "amp_pkpk_uV",
    chosen.rms_uv AS "amp_rms_uV",
    chosen.rms_uv * chosen.duration_s AS "rms_dur_uVsec"
FROM chosen
LEFT JOIN cycles
    ON
        chosen.recording_id = cycles.recording_id
        AND chosen.onset_s + 1e-7 >= cycles.onset_s
        AND chosen.onset_s + 1e-7 < cycles.end_s
ORDER BY chosen.recording_id, chosen.onset_s, chosen.channel, chosen.event_id;

-- name: snooz_nights
-- What Snooz's cohort report says about a night's cycles. Row: recording and channel.
-- `cycle_min` lists the cycles' lengths, and `staged_min` is the time of $stages within them.
WITH periods AS (
    SELECT
        recording_id,
        cycle,
        onset_s AS start_s,
        if($within = 'nrem_periods', nrem_end_s, end_s) AS end_s
    FROM cycles
),

lengths AS (
    SELECT
        recording_id,
        count(*) AS n_cycles,
        (max(end_s) - min(start_s)) / 60 AS period_min,
        list((end_s - start_s) / 60 ORDER BY cycle) AS cycle_min
    FROM periods
    GROUP BY recording_id
),

staged AS (
    SELECT
        epochs.recording_id,
        sum(epochs.duration_s) / 60 AS staged_min
    FROM epochs
    INNER JOIN periods
        ON
            epochs.recording_id = periods.recording_id
            AND epochs.onset_s + 1e-6 BETWEEN periods.start_s AND periods.end_s
    WHERE
        list_contains($stages, epochs.stage)
        AND list_contains($recording_ids, epochs.recording_id)
    GROUP BY epochs.recording_id
)

SELECT
    results.recording_id,
    results.channel,
    recordings.subject,
    results.status IN ('ok', 'empty') AS was_analysed,
    channels.rate_hz,
    coalesce(lengths.n_cycles, 0) AS n_cycles,
    lengths.period_min,
    coalesce(lengths.cycle_min, []) AS cycle_min,
    coalesce(staged.staged_min, 0) AS staged_min
FROM results
INNER JOIN recordings USING (recording_id)
LEFT JOIN channels USING (recording_id, channel)
LEFT JOIN lengths USING (recording_id)
LEFT JOIN staged USING (recording_id)
WHERE results.analysis = $analysis AND list_contains($recording_ids, results.recording_id)
ORDER BY results.recording_id, results.channel;

-- name: snooz_cells
-- The measures of Snooz's cohort report. Row: recording, channel, stage and part of the night.
-- `part` is the number of the cycle or hour, and 0 for the whole night.
SELECT
    recording_id,
    channel,
    stage,
    if($per = 'night', 0, coalesce(cycle, hour)) AS part,
    analysed_min AS valid_min,
    n AS spindle_count,
    density_per_min AS density,
    mean_duration_s AS spindle_sec,
    mean_dominant_frequency_hz AS "dom_freq_Hz",
    mean_frequency_hz AS "avg_freq_Hz",
    mean_amplitude_uv AS "amp_pkpk_uV",
    mean_rms_uv AS "amp_rms_uV",
    total_activity_uv_s AS "RSAI_uVsec"
FROM
    spindle_summary_v1(
        per := $per, stages := $stages, within := $within, analyses := [$analysis],
        cycle_rule := $cycle_rule, cycle_limits := $cycle_limits, recording_ids := $recording_ids
    );

-- name: snooz_pooled_hours
-- Snooz's stage hours without a stage: the single stages' nth hours, taken together.
-- Row: recording, channel and hour, from `cells`, which holds rows of snooz_cells.
SELECT
    recording_id,
    channel,
    part,
    sum(spindle_count) AS spindle_count,
    weighted_avg(COLUMNS('^spindle_sec$|_Hz$|_uV$'), spindle_count),
    sum("RSAI_uVsec") AS "RSAI_uVsec"
FROM cells
WHERE spindle_count > 0
GROUP BY recording_id, channel, part;
