-- Each night's time in bed and, within it, its sleep period. Without a sleep onset, sleep_onset_s
-- and sleep_end_s are NULL. Then is_measurable tells a night that was spent awake (true) from one
-- that is unscored, or whose sleep never meets the rule (false).
-- Row: recording, with epoch_s, lights_off_s, lights_on_s, sleep_onset_s, sleep_end_s, is_scored
--   and is_measurable.
-- Parameter: onset_rule, recording_ids
WITH nights AS (
    SELECT
        recording_id,
        epoch_s,
        lights_off_s,
        lights_on_s
    FROM main.recordings
    WHERE $recording_ids IS NULL OR list_contains($recording_ids, recording_id)
    UNION ALL BY NAME
    SELECT refusal AS recording_id FROM _unknown_recordings_v1(recording_ids := $recording_ids)
),

in_bed AS NOT MATERIALIZED (
    SELECT
        epochs.recording_id,
        epochs.stage,
        epochs.onset_s,
        least(epochs.onset_s + epochs.duration_s, nights.lights_on_s) AS end_s
    FROM main.epochs
    INNER JOIN nights USING (recording_id)
    WHERE
        ($recording_ids IS NULL OR list_contains($recording_ids, epochs.recording_id))
        AND epochs.onset_s > coalesce(nights.lights_off_s, 0) - 1e-6
        AND epochs.onset_s < coalesce(nights.lights_on_s, 1e300) - 1e-6
),

landmarks AS (
    SELECT
        recording_id,
        min(onset_s) AS first_epoch_s,
        min(onset_s) FILTER (
            WHERE CASE
                WHEN $onset_rule = 'AASM' THEN stage IN ('N1', 'N2', 'N3', 'R')
                WHEN $onset_rule = 'S1' THEN stage = 'N1'
                WHEN $onset_rule IN ('NonREM', 'S1_NonREM') THEN stage IN ('N2', 'N3')
                WHEN $onset_rule IN ('XREM', 'S1_XREM') THEN stage IN ('N2', 'N3', 'R')
            END
        ) AS first_match_s,
        max(onset_s) FILTER (WHERE stage = 'N1') AS last_n1_s,
        max(end_s) FILTER (WHERE stage NOT IN ('W', '?')) AS sleep_end_s,
        min(onset_s) FILTER (WHERE stage != '?') AS scoring_start_s,
        max(end_s) FILTER (WHERE stage != '?') AS scoring_end_s,
        bool_or(stage IN ('N1', 'N2', 'N3', 'R')) AS has_sleep
    FROM in_bed
    GROUP BY recording_id
),

-- The S1_ rules go back to the end of the last epoch that is not N1.
before_n1_run AS (
    SELECT
        in_bed.recording_id,
        max(in_bed.end_s) AS end_s
    FROM in_bed
    INNER JOIN landmarks USING (recording_id)
    WHERE
        starts_with($onset_rule, 'S1_')
        AND in_bed.stage != 'N1'
        AND in_bed.onset_s < coalesce(landmarks.first_match_s, landmarks.last_n1_s)
    GROUP BY in_bed.recording_id
)

SELECT
    nights.recording_id,
    nights.epoch_s,
    coalesce(nights.lights_off_s, landmarks.scoring_start_s, 0) AS lights_off_s,
    coalesce(nights.lights_on_s, landmarks.scoring_end_s) AS lights_on_s,
    CASE
        WHEN NOT starts_with($onset_rule, 'S1_') THEN landmarks.first_match_s
        WHEN coalesce(landmarks.first_match_s, landmarks.last_n1_s) IS NOT NULL
            THEN coalesce(before_n1_run.end_s, landmarks.first_epoch_s)
    END AS sleep_onset_s,
    if(sleep_onset_s IS NULL, NULL, landmarks.sleep_end_s) AS sleep_end_s,
    landmarks.scoring_end_s IS NOT NULL AS is_scored,
    is_scored AND (sleep_onset_s IS NOT NULL OR NOT landmarks.has_sleep) AS is_measurable
FROM nights
LEFT JOIN landmarks USING (recording_id)
LEFT JOIN before_n1_run USING (recording_id)
