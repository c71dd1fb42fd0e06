-- What Snooz's cohort report says about a night's cycles. Row: recording and channel.
-- `cycle_min` lists the cycles' lengths, and `staged_min` is the time of $stages within them.
WITH periods AS (
    SELECT *
    FROM _cycle_periods_v1(
        within := $within,
        cycle_rule := $cycle_rule,
        cycle_limits := $cycle_limits,
        recording_ids := $recording_ids
    )
),

cycles AS (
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
    coalesce(cycles.n_cycles, 0) AS n_cycles,
    cycles.period_min,
    coalesce(cycles.cycle_min, []) AS cycle_min,
    coalesce(staged.staged_min, 0) AS staged_min
FROM results
INNER JOIN recordings USING (recording_id)
LEFT JOIN channels USING (recording_id, channel)
LEFT JOIN cycles USING (recording_id)
LEFT JOIN staged USING (recording_id)
WHERE results.analysis = $analysis AND list_contains($recording_ids, results.recording_id)
ORDER BY results.recording_id, results.channel
