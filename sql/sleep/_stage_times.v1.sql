-- The time in each stage and group of stages, by which the sleep table's columns are named.
-- What cannot be known is NULL: everything in a night that is not measurable, S3 and S4 where the
-- scorer did not split N3, and wake after an onset that never came.
-- Row: recording and group_name, with period_min, unflagged_min, before_onset_min and latency_min.
-- Parameter: periods VARCHAR: the name of the caller's CTE of _sleep_periods_v1.
-- Parameter: recording_ids VARCHAR[] = NULL: only these recordings.
WITH stage_groups (group_name, stages, rk_stage) AS (
    VALUES
    ('n1', ['N1'], NULL),
    ('n2', ['N2'], NULL),
    ('n3', ['N3'], NULL),
    ('rem', ['R'], NULL),
    ('n2n3', ['N2', 'N3'], NULL),
    ('s3', ['N3'], 'S3'),
    ('s4', ['N3'], 'S4'),
    ('waso', ['W'], NULL),
    ('mt', ['MT'], NULL)
),

tallies AS (
    SELECT
        recording_id,
        phase,
        stage,
        rk_stage,
        artifact,
        sum(duration_s) / 60 AS length_min,
        min(onset_s) AS first_s
    FROM _phased_epochs_v1(periods := $periods, recording_ids := $recording_ids)
    GROUP BY ALL
),

unsplit AS (
    SELECT recording_id FROM tallies
    WHERE stage = 'N3' AND rk_stage IS NULL
),

knowable AS (
    SELECT
        night.recording_id,
        night.sleep_onset_s,
        stage_groups.*
    FROM query_table($periods) AS night
    CROSS JOIN stage_groups
    WHERE
        night.is_measurable
        AND (stage_groups.group_name != 'waso' OR night.sleep_onset_s IS NOT NULL)
        AND (
            stage_groups.rk_stage IS NULL
            OR night.recording_id NOT IN (SELECT unsplit.recording_id FROM unsplit)
        )
),

members AS (
    SELECT
        knowable.recording_id,
        knowable.group_name,
        knowable.sleep_onset_s,
        tallies.phase,
        tallies.artifact,
        tallies.length_min,
        tallies.first_s
    FROM knowable
    LEFT JOIN tallies
        ON
            knowable.recording_id = tallies.recording_id
            AND list_contains(knowable.stages, tallies.stage)
            AND (knowable.rk_stage IS NULL OR knowable.rk_stage = tallies.rk_stage)
)

SELECT
    recording_id,
    group_name,
    sum(if(phase = 'during', length_min, 0)) AS period_min,
    sum(if(phase = 'during' AND artifact IS NOT TRUE, length_min, 0)) AS unflagged_min,
    sum(if(phase = 'before', length_min, 0))
    FILTER (WHERE sleep_onset_s IS NOT NULL) AS before_onset_min,
    min(round(first_s - sleep_onset_s, 6)) FILTER (WHERE phase = 'during') / 60 AS latency_min
FROM members
GROUP BY recording_id, group_name
