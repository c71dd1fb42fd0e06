-- The scored time that each analysis did not analyse, by reason. The reasons add up to scored_min
-- less analysed_min. Time with several reasons counts for the first of these:
-- `missing` or `rejected` (the channel, or one in a role), `not_recorded` (a gap, or scoring beyond
-- the signal), `flagged` (by the scorer), `non_finite`, `clipped`, `flat`, `extreme`, `annotations`
-- (exclude_annotations), `excluded` (exclude), and `other`. The last is what the method passes
-- over, such as short blocks and their edges, and all that results of sleeplake 0.1 lost.
-- Row: recording, analysis, channel and reason, also where nothing was lost.
-- Parameter: analyses, channels, recording_ids
-- Column: recording_id, analysis
-- Column: channel: the channel.
-- Column: reason: why the time was not analysed.
-- Column: minutes: how much.
-- Column: share: minutes as a share of scored_min, from 0 to 1. NULL if nothing was scored.
-- Column: scored_min: the epochs in the analysis's stages. The same in each reason's row.
-- Column: analysed_min: the part of that time that was analysed. Likewise.
WITH chosen AS (
    SELECT
        recording_id,
        analysis,
        channel,
        status
    FROM _chosen_results_v1(
        kinds := NULL, analyses := $analyses, channels := $channels, recording_ids := $recording_ids
    )
),

stage_time AS (
    SELECT
        recording_id,
        stage,
        rk_stage,
        sum(duration_s) AS stage_s,
        min(onset_s) AS first_s,
        max(onset_s + duration_s) AS last_s
    FROM main.epochs
    WHERE $recording_ids IS NULL OR list_contains($recording_ids, recording_id)
    GROUP BY ALL
),

scored AS (
    SELECT
        stage_time.recording_id,
        analyses.analysis,
        sum(stage_time.stage_s) FILTER (
            WHERE list_has_any(
                (analyses.parameters -> 'stages')::VARCHAR[],
                [stage_time.stage, stage_time.rk_stage]
            )
        ) AS scored_s,
        min(stage_time.first_s) AS first_s,
        max(stage_time.last_s) AS last_s
    FROM stage_time
    CROSS JOIN main.analyses
    GROUP BY ALL
),

-- An analysis of the stage ? also covers time before the first epoch and after the last.
analysed AS (
    SELECT
        recording_id,
        analysis,
        coverage.channel,
        sum(greatest(
            least(coverage.onset_s + coverage.duration_s, scored.last_s)
            - greatest(coverage.onset_s, scored.first_s), 0
        )) AS analysed_s
    FROM main.coverage
    INNER JOIN scored USING (recording_id, analysis)
    WHERE $recording_ids IS NULL OR list_contains($recording_ids, coverage.recording_id)
    GROUP BY ALL
),

explained AS (
    SELECT
        recording_id,
        analysis,
        channel,
        reason,
        sum(duration_s) AS lost_s
    FROM main.lost_time
    WHERE $recording_ids IS NULL OR list_contains($recording_ids, recording_id)
    GROUP BY ALL
),

every_reason AS (
    SELECT
        chosen.*,
        coalesce(scored.scored_s, 0) AS scored_s,
        coalesce(analysed.analysed_s, 0) AS analysed_s,
        if(chosen.status IN ('missing', 'rejected'), chosen.status, 'other') AS reason_of_rest,
        unnest([
            'missing', 'rejected', 'not_recorded', 'flagged', 'non_finite', 'clipped', 'flat',
            'extreme', 'annotations', 'excluded', 'other'
        ]) AS reason
    FROM chosen
    LEFT JOIN scored USING (recording_id, analysis)
    LEFT JOIN analysed USING (recording_id, analysis, channel)
),

losses AS (
    SELECT
        every_reason.*,
        coalesce(explained.lost_s, 0) AS explained_s,
        every_reason.scored_s - every_reason.analysed_s - sum(explained_s) OVER (
            PARTITION BY recording_id, analysis, channel
        ) AS rest_s,
        -- Rounding error is no loss.
        if(reason = every_reason.reason_of_rest, greatest(round(rest_s, 6), 0), explained_s)
            AS lost_s
    FROM every_reason
    LEFT JOIN explained USING (recording_id, analysis, channel, reason)
)

SELECT
    recording_id,
    analysis,
    channel,
    reason,
    lost_s / 60 AS minutes,
    lost_s / nullif(scored_s, 0) AS share, -- noqa: RF04
    scored_s / 60 AS scored_min,
    analysed_s / 60 AS analysed_min
FROM losses
ORDER BY recording_id, analysis, channel, reason
