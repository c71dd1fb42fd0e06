-- Sleep architecture from the scoring: the AASM's measures and SpiSOP's. Sleep before the onset or
-- after lights on is not part of the sleep period. A night spent awake has a tst_min of 0; an
-- unscored night, or one whose sleep never meets the onset rule, has NULL.
-- Row: recording.
-- Parameter: onset_rule: the first epoch after lights off of any sleep (AASM), of N1 (S1), of N2 or
--   N3 (NonREM), or of those or R (XREM). The S1_ rules go back over the N1 directly before it;
--   S1_XREM is SpiSOP's default.
-- Parameter: recording_ids
-- Column: recording_id
-- Column: epoch_s: the scoring's epoch length.
-- Column: lights_off_s: lights off, or the start of the first scored epoch if unknown.
-- Column: lights_on_s: lights on, or the end of the last scored epoch if unknown.
-- Column: sleep_onset_s: the start of the sleep period.
-- Column: sleep_end_s: its end: that of the last epoch of sleep or movement time.
-- Column: tib_min: time in bed, from lights off to lights on.
-- Column: spt_min: sleep period time, wake included. SpiSOP calls this total sleep time.
-- Column: tst_min: total sleep time: N1, N2, N3 and R in the sleep period.
-- Column: sleep_efficiency_pct: tst_min as a share of tib_min.
-- Column: sleep_maintenance_pct: tst_min as a share of spt_min.
-- Column: sleep_latency_min: from lights off to sleep onset.
-- Column: unscored_min: unscored time in the sleep period.
-- Column: final_wake_min: wake between the sleep period and lights on. The AASM's wake after sleep
--   onset is this plus waso_min.
-- Column: n_awakenings: the runs of wake in the sleep period.
-- Column: longest_waso_min: the longest of these runs; 0 if there is none.
-- Column: longest_waso_latency_min: from sleep onset to the end of that run's first epoch, as in
--   SpiSOP. Of equally long runs, the earliest.
-- Column: n1_min: N1 in the sleep period.
-- Column: n1_tst_pct: n1_min as a share of tst_min.
-- Column: n1_spt_pct: n1_min as a share of spt_min.
-- Column: n1_latency_min: from sleep onset to the first N1.
-- Column: n1_unflagged_min: n1_min without epochs flagged as artifact or arousal.
-- Column: n1_unflagged_spt_pct: n1_unflagged_min as a share of spt_min.
-- Column: n1_before_onset_min: N1 from the start of the recording to sleep onset.
-- Column: n2_min: N2 in the sleep period.
-- Column: n2_tst_pct: n2_min as a share of tst_min.
-- Column: n2_spt_pct: n2_min as a share of spt_min.
-- Column: n2_latency_min: from sleep onset to the first N2.
-- Column: n2_unflagged_min: n2_min without epochs flagged as artifact or arousal.
-- Column: n2_unflagged_spt_pct: n2_unflagged_min as a share of spt_min.
-- Column: n2_before_onset_min: N2 from the start of the recording to sleep onset.
-- Column: n3_min: N3 in the sleep period.
-- Column: n3_tst_pct: n3_min as a share of tst_min.
-- Column: n3_spt_pct: n3_min as a share of spt_min.
-- Column: n3_latency_min: from sleep onset to the first N3.
-- Column: n3_unflagged_min: n3_min without epochs flagged as artifact or arousal.
-- Column: n3_unflagged_spt_pct: n3_unflagged_min as a share of spt_min.
-- Column: n3_before_onset_min: N3 from the start of the recording to sleep onset.
-- Column: rem_min: R in the sleep period.
-- Column: rem_tst_pct: rem_min as a share of tst_min.
-- Column: rem_spt_pct: rem_min as a share of spt_min.
-- Column: rem_latency_min: from sleep onset to the first R.
-- Column: rem_unflagged_min: rem_min without epochs flagged as artifact or arousal.
-- Column: rem_unflagged_spt_pct: rem_unflagged_min as a share of spt_min.
-- Column: rem_before_onset_min: R from the start of the recording to sleep onset.
-- Column: n2n3_min: N2 and N3 in the sleep period. SpiSOP calls this NonREM.
-- Column: n2n3_tst_pct: n2n3_min as a share of tst_min.
-- Column: n2n3_spt_pct: n2n3_min as a share of spt_min.
-- Column: n2n3_latency_min: from sleep onset to the first N2 or N3.
-- Column: n2n3_unflagged_min: n2n3_min without epochs flagged as artifact or arousal.
-- Column: n2n3_unflagged_spt_pct: n2n3_unflagged_min as a share of spt_min.
-- Column: n2n3_before_onset_min: N2 and N3 from the start of the recording to sleep onset.
-- Column: s3_min: S3 in the sleep period. All S3 and S4 columns are NULL if N3 was not split.
-- Column: s3_tst_pct: s3_min as a share of tst_min.
-- Column: s3_spt_pct: s3_min as a share of spt_min.
-- Column: s3_latency_min: from sleep onset to the first S3.
-- Column: s3_unflagged_min: s3_min without epochs flagged as artifact or arousal.
-- Column: s3_unflagged_spt_pct: s3_unflagged_min as a share of spt_min.
-- Column: s3_before_onset_min: S3 from the start of the recording to sleep onset.
-- Column: s4_min: S4 in the sleep period.
-- Column: s4_tst_pct: s4_min as a share of tst_min.
-- Column: s4_spt_pct: s4_min as a share of spt_min.
-- Column: s4_latency_min: from sleep onset to the first S4.
-- Column: s4_unflagged_min: s4_min without epochs flagged as artifact or arousal.
-- Column: s4_unflagged_spt_pct: s4_unflagged_min as a share of spt_min.
-- Column: s4_before_onset_min: S4 from the start of the recording to sleep onset.
-- Column: waso_min: wake in the sleep period.
-- Column: waso_spt_pct: waso_min as a share of spt_min.
-- Column: waso_unflagged_min: waso_min without epochs flagged as artifact or arousal.
-- Column: waso_unflagged_spt_pct: waso_unflagged_min as a share of spt_min.
-- Column: wake_before_onset_min: wake from the start of the recording to sleep onset.
-- Column: mt_min: movement time in the sleep period.
-- Column: mt_spt_pct: mt_min as a share of spt_min.
-- Column: mt_unflagged_min: mt_min without epochs flagged as artifact or arousal.
-- Column: mt_unflagged_spt_pct: mt_unflagged_min as a share of spt_min.
-- Column: mt_before_onset_min: movement time from the start of the recording to sleep onset.
-- Source: Iber et al. 2007 (AASM); Rechtschaffen and Kales 1968; SpiSOP (Weber).
WITH sleep_periods AS (
    SELECT
        *,
        if(is_scored, (lights_on_s - lights_off_s) / 60, NULL) AS tib_min,
        if(is_measurable, coalesce(sleep_end_s - sleep_onset_s, 0) / 60, NULL) AS spt_min
    FROM _sleep_periods_v1(onset_rule := $onset_rule, recording_ids := $recording_ids)
),

-- The stages and groups of stages by which the columns are named.
stage_groups (group_name, stages, rk_stage) AS (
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
    FROM _phased_epochs_v1(periods := 'sleep_periods', recording_ids := $recording_ids)
    GROUP BY ALL
),

unsplit AS (
    SELECT recording_id FROM tallies
    WHERE stage = 'N3' AND rk_stage IS NULL
),

-- What cannot be known is NULL: everything in a night that is not measurable, S3 and S4 where the
-- scorer did not split N3, and wake after an onset that never came.
knowable AS (
    SELECT
        night.recording_id,
        night.sleep_onset_s,
        stage_groups.*
    FROM sleep_periods AS night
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
),

group_times AS (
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
),

stage_times AS (
    SELECT
        *,
        sum(period_min) FILTER (WHERE group_name IN ('n1', 'n2', 'n3', 'rem'))
            OVER (PARTITION BY recording_id) AS tst_min
    FROM group_times
),

shares AS (
    SELECT
        stage_times.*,
        100 * stage_times.period_min / nullif(stage_times.tst_min, 0) AS tst_pct,
        100 * stage_times.period_min / nullif(sleep_periods.spt_min, 0) AS spt_pct,
        100 * stage_times.unflagged_min / nullif(sleep_periods.spt_min, 0) AS unflagged_spt_pct
    FROM stage_times
    INNER JOIN sleep_periods USING (recording_id)
),

pivoted AS (
    PIVOT shares
    ON group_name IN ('n1', 'n2', 'n3', 'rem', 'n2n3', 's3', 's4', 'waso', 'mt')
    USING
    max(period_min) AS min,
    max(tst_pct) AS tst_pct,
    max(spt_pct) AS spt_pct,
    max(latency_min) AS latency_min,
    max(unflagged_min) AS unflagged_min,
    max(unflagged_spt_pct) AS unflagged_spt_pct,
    max(before_onset_min) AS before_onset_min
    GROUP BY recording_id, tst_min
),

by_stage AS (
    SELECT
        * EXCLUDE (waso_tst_pct, waso_latency_min, mt_tst_pct, mt_latency_min)
        RENAME (waso_before_onset_min AS wake_before_onset_min)
    FROM pivoted
),

-- Within a run of one stage, the epoch's number and its rank in that stage rise together.
interruptions AS (
    SELECT
        *,
        epoch - row_number() OVER (PARTITION BY recording_id, stage ORDER BY epoch) AS run
    FROM _phased_epochs_v1(periods := 'sleep_periods', recording_ids := $recording_ids)
    WHERE stage IN ('W', '?') AND phase != 'before'
),

runs AS (
    SELECT
        recording_id,
        stage = 'W' AND phase = 'during' AS is_awakening,
        stage = 'W' AND phase = 'after' AS is_final_wake,
        stage = '?' AND phase = 'during' AS is_unscored,
        sum(duration_s) / 60 AS length_min,
        min(onset_s + duration_s) AS first_epoch_end_s
    FROM interruptions
    GROUP BY recording_id, stage, phase, run
),

run_totals AS (
    SELECT
        sleep_periods.recording_id,
        sum(if(runs.is_unscored, runs.length_min, 0)) AS unscored_min,
        sum(if(runs.is_final_wake, runs.length_min, 0)) AS final_wake_min,
        count(*) FILTER (WHERE runs.is_awakening) AS n_awakenings,
        max(if(runs.is_awakening, runs.length_min, 0)) AS longest_waso_min,
        arg_min(
            (runs.first_epoch_end_s - sleep_periods.sleep_onset_s) / 60,
            [-round(runs.length_min, 8), runs.first_epoch_end_s]
        ) FILTER (WHERE runs.is_awakening) AS longest_waso_latency_min
    FROM sleep_periods
    LEFT JOIN runs USING (recording_id)
    WHERE sleep_periods.sleep_onset_s IS NOT NULL
    GROUP BY sleep_periods.recording_id
)

SELECT
    night.recording_id,
    night.epoch_s,
    night.lights_off_s,
    night.lights_on_s,
    night.sleep_onset_s,
    night.sleep_end_s,
    night.tib_min,
    night.spt_min,
    by_stage.tst_min,
    100 * by_stage.tst_min / night.tib_min AS sleep_efficiency_pct,
    100 * by_stage.tst_min / nullif(night.spt_min, 0) AS sleep_maintenance_pct,
    round(night.sleep_onset_s - night.lights_off_s, 6) / 60 AS sleep_latency_min,
    run_totals.* EXCLUDE (recording_id),
    by_stage.* EXCLUDE (by_stage.recording_id, by_stage.tst_min)
FROM sleep_periods AS night
LEFT JOIN by_stage USING (recording_id)
LEFT JOIN run_totals USING (recording_id)
ORDER BY night.recording_id
