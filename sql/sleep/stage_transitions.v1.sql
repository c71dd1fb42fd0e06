-- How often each stage follows each stage, from one epoch to the next, staying in a stage included.
-- Every night has all pairs of W, N1, N2, N3 and R; pairs with MT or ? appear where they occur.
-- Row: recording, from_stage and to_stage.
-- Parameter: within VARCHAR = 'sleep_period' {sleep_period, night}: count only pairs of epochs that
--   are both in the sleep period, or those of the whole scoring.
-- Parameter: onset_rule, recording_ids
-- Column: recording_id
-- Column: from_stage: the stage of an epoch.
-- Column: to_stage: the stage of the next.
-- Column: n: the number of such pairs.
-- Column: probability: n as a share of all pairs from that stage. NULL if there are none.
WITH sleep_periods AS (
    SELECT * FROM _sleep_periods_v1(onset_rule := $onset_rule, recording_ids := $recording_ids)
),

counted_epochs AS (
    SELECT
        recording_id,
        epoch,
        stage
    FROM _phased_epochs_v1(periods := 'sleep_periods', recording_ids := $recording_ids)
    WHERE $within = 'sleep_period' AND phase = 'during'
    UNION ALL
    SELECT
        recording_id,
        epoch,
        stage
    FROM main.epochs
    WHERE
        $within = 'night'
        AND ($recording_ids IS NULL OR list_contains($recording_ids, recording_id))
),

usual AS (
    SELECT unnest(['W', 'N1', 'N2', 'N3', 'R']) AS stage
),

pairs AS (
    SELECT
        recording_id,
        stage AS from_stage,
        lead(stage) OVER (PARTITION BY recording_id ORDER BY epoch) AS to_stage,
        TRUE AS occurred
    FROM counted_epochs
    QUALIFY to_stage IS NOT NULL
    UNION ALL
    SELECT
        sleep_periods.recording_id,
        earlier.stage AS from_stage,
        later.stage AS to_stage,
        FALSE AS occurred
    FROM sleep_periods
    CROSS JOIN usual AS earlier
    CROSS JOIN usual AS later
)

SELECT
    recording_id,
    from_stage,
    to_stage,
    count(*) FILTER (WHERE occurred) AS n,
    n / nullif(sum(n) OVER (PARTITION BY recording_id, from_stage), 0) AS probability
FROM pairs
GROUP BY recording_id, from_stage, to_stage
ORDER BY
    recording_id,
    list_position(['W', 'N1', 'N2', 'N3', 'R', 'MT', '?'], from_stage),
    list_position(['W', 'N1', 'N2', 'N3', 'R', 'MT', '?'], to_stage)
