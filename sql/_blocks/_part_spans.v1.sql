-- Where the cycles or hours of each night lie in time. It is empty, and costs nothing, where time
-- does not matter: per night or stage, within the whole night.
-- Row: a span [start_s, end_s) with recording_id, stage, cycle and hour. The stage is NULL unless
--   each stage has its own hours. The spans of one recording and stage never overlap.
-- Parameter: per, stages, within, cycle_rule, cycle_limits, recording_ids
WITH cycle_periods AS NOT MATERIALIZED (
    SELECT *
    FROM
        _cycle_periods_v1(
            within := $within, cycle_rule := $cycle_rule, cycle_limits := $cycle_limits,
            recording_ids := $recording_ids
        )
    WHERE $per IN ('cycle', 'clock_hour') OR $within != 'night'
),

filled_periods AS NOT MATERIALIZED (
    SELECT * FROM cycle_periods
    WHERE end_s > start_s
),

-- Clock hours run from the start of the first period that is not empty.
-- A stretch is unbroken time; elapsed_s is what the hour count reads at its start.
clock_stretches AS (
    SELECT
        filled_periods.recording_id,
        filled_periods.cycle,
        filled_periods.start_s,
        if(
            $within = 'night',
            lead(filled_periods.start_s, 1, greatest(filled_periods.end_s, recordings.duration_s))
                OVER night,
            filled_periods.end_s
        ) AS end_s,
        filled_periods.start_s - first_value(filled_periods.start_s) OVER night AS elapsed_s
    FROM filled_periods
    LEFT JOIN main.recordings USING (recording_id)
    WHERE $per = 'clock_hour'
    WINDOW night AS (PARTITION BY filled_periods.recording_id ORDER BY filled_periods.cycle)
),

-- Stage hours count the scored time of each stage, or of the given stages together.
counted_epochs AS (
    SELECT
        epochs.recording_id,
        if($stages IS NULL, epochs.stage, NULL) AS stage,
        filled_periods.cycle,
        epochs.onset_s,
        epochs.duration_s
    FROM main.epochs
    LEFT JOIN filled_periods
        ON
            $within != 'night'
            AND epochs.recording_id = filled_periods.recording_id
            AND epochs.onset_s + 1e-6 BETWEEN filled_periods.start_s AND filled_periods.end_s
    WHERE
        $per = 'stage_hour'
        AND ($within = 'night' OR filled_periods.cycle IS NOT NULL)
        AND ($stages IS NULL OR list_contains($stages, epochs.stage))
        AND ($recording_ids IS NULL OR list_contains($recording_ids, epochs.recording_id))
),

stretches AS (
    SELECT * FROM clock_stretches
    UNION ALL BY NAME
    SELECT
        recording_id,
        stage,
        cycle,
        onset_s AS start_s,
        onset_s + duration_s AS end_s,
        sum(duration_s) OVER (
            PARTITION BY recording_id, stage ORDER BY onset_s ROWS UNBOUNDED PRECEDING
        ) - duration_s AS elapsed_s
    FROM counted_epochs
),

touched_hours AS (
    SELECT
        *,
        unnest(generate_series(
            ceil((elapsed_s + 1e-6) / 3600)::INTEGER,
            ceil((elapsed_s + end_s - start_s - 1e-6) / 3600)::INTEGER
        ))::INTEGER AS hour
    FROM stretches
)

SELECT * REPLACE (if($per = 'cycle', cycle, NULL) AS cycle)
FROM cycle_periods
WHERE NOT ends_with($per, '_hour')
UNION ALL BY NAME
SELECT
    recording_id,
    stage,
    hour,
    min(greatest(start_s, start_s + 3600 * (hour - 1) - elapsed_s)) AS start_s,
    max(least(end_s, start_s + 3600 * hour - elapsed_s)) AS end_s
FROM touched_hours
GROUP BY recording_id, stage, cycle, hour
