-- Sleep cycles: each NREM period with the REM period that follows it. A limit left at NULL takes
-- the rule's value. A night without sleep has no cycles, and so no rows.
-- Row: recording and cycle.
-- Parameter: rule VARCHAR = 'aeschbach' {aeschbach, feinberg, minimum}: the preset of the limits.
-- Parameter: n1_is_sleep BOOLEAN = NULL: whether N1 can start a NREM period and end the last
--   cycle. Only under minimum.
-- Parameter: rem_gap_min DOUBLE = NULL: the time without R that closes a REM period: 15.
-- Parameter: first_nrem_min DOUBLE = NULL: the first cycle is incomplete if its NREM period is
--   shorter than this: 15, or 0.5 under minimum.
-- Parameter: later_nrem_min DOUBLE = NULL: the same for later cycles: 15, or 0.5 under minimum.
-- Parameter: closing_nrem_min DOUBLE = NULL: the NREM sleep that must follow the last REM period
--   for its cycle to be complete: 5, or 0 under minimum.
-- Parameter: first_rem_min DOUBLE = NULL: a shorter first REM period deletes its cycle: 0.5.
-- Parameter: middle_rem_min DOUBLE = NULL: a shorter middle REM period joins the one before, with
--   its NREM period: 5, or 0.5 under minimum.
-- Parameter: last_rem_min DOUBLE = NULL: the same for the last: 0.5, or 5 under feinberg.
-- Parameter: extend_rem BOOLEAN = NULL: whether a REM period lasts until the next cycle starts.
--   Not under minimum.
-- Parameter: drop_incomplete_first BOOLEAN = false: leave out the first cycle if it is incomplete,
--   as when sleep begins in R. Also leaves out incomplete middle cycles.
-- Parameter: drop_incomplete_middle BOOLEAN = false: leave out incomplete middle cycles.
-- Parameter: drop_incomplete_last BOOLEAN = false: leave out the cycles that the end of sleep cuts
--   short. Also leaves out incomplete middle cycles.
-- Parameter: recording_ids
-- Column: recording_id
-- Column: cycle: its number among the cycles kept, from 1.
-- Column: onset_s: the start of the cycle and of its NREM period.
-- Column: nrem_end_s: the end of its NREM period, which is empty if no NREM sleep precedes R.
-- Column: rem_onset_s: the start of its REM period. A closing cycle of NREM sleep alone has an
--   empty one, or NULL if it is shorter than closing_nrem_min.
-- Column: end_s: the end of the cycle and of its REM period.
-- Column: duration_min: the length of the cycle, wake included.
-- Column: nrem_period_min: the length of its NREM period.
-- Column: rem_period_min: the length of its REM period.
-- Column: complete: false if its NREM period is too short, or the end of sleep cuts it short.
-- Source: Feinberg and Floyd 1979; Aeschbach and Borbély 1993; as applied by Snooz.
WITH limits AS (
    SELECT
        coalesce($first_nrem_min, if($rule = 'minimum', 0.5, 15)) AS first_nrem_min,
        coalesce($later_nrem_min, if($rule = 'minimum', 0.5, 15)) AS later_nrem_min,
        coalesce($closing_nrem_min, if($rule = 'minimum', 0, 5)) AS closing_nrem_min,
        coalesce($first_rem_min, 0.5) AS first_rem_min,
        coalesce($middle_rem_min, if($rule = 'minimum', 0.5, 5)) AS middle_rem_min,
        coalesce($last_rem_min, if($rule = 'feinberg', 5, 0.5)) AS last_rem_min,
        coalesce($extend_rem, $rule != 'minimum') AS extend_rem
    WHERE if(
        least(
            $rem_gap_min, $first_nrem_min, $later_nrem_min, $closing_nrem_min,
            $first_rem_min, $middle_rem_min, $last_rem_min
        ) < 0,
        error('A limit of the sleep cycles is negative. Give minutes, from 0 up.'),
        TRUE
    )
),

sleep_epochs AS NOT MATERIALIZED (
    SELECT
        recording_id,
        onset_s,
        onset_s + duration_s AS end_s,
        stage = 'R' AS is_rem
    FROM main.epochs
    WHERE
        (stage IN ('N2', 'N3', 'R') OR (coalesce($n1_is_sleep, $rule = 'minimum') AND stage = 'N1'))
        AND ($recording_ids IS NULL OR list_contains($recording_ids, recording_id))
),

-- Searching one list a night spares a sort of all the cohort's epochs.
nights AS (
    SELECT
        recording_id,
        list(onset_s) FILTER (WHERE NOT is_rem) AS nrem_onsets_s,
        max(end_s) FILTER (WHERE is_rem) AS last_rem_end_s,
        max(end_s) AS sleep_end_s
    FROM sleep_epochs
    GROUP BY recording_id
),

rem_epochs AS (
    SELECT
        recording_id,
        onset_s,
        lag(end_s) OVER (PARTITION BY recording_id ORDER BY onset_s) AS previous_rem_end_s
    FROM sleep_epochs
    WHERE is_rem
),

rem_onsets AS (
    SELECT
        recording_id,
        FALSE AS is_tail,
        onset_s AS rem_onset_s,
        previous_rem_end_s
    FROM rem_epochs
    WHERE
        previous_rem_end_s IS NULL
        OR round(onset_s - previous_rem_end_s, 6)
        >= greatest(round(coalesce($rem_gap_min, 15) * 60, 6), 1e-6)
    UNION ALL
    SELECT
        recording_id,
        TRUE AS is_tail,
        sleep_end_s AS rem_onset_s,
        last_rem_end_s AS previous_rem_end_s
    FROM nights
),

with_nights AS (
    SELECT
        rem_onsets.*,
        nights.nrem_onsets_s
    FROM rem_onsets
    INNER JOIN nights USING (recording_id)
),

first_nrem AS (
    SELECT
        * EXCLUDE (nrem_onsets_s),
        list_min(list_filter(
            nrem_onsets_s, lambda time_s: time_s > coalesce(previous_rem_end_s, -1e300) - 1e-6
        )) AS nrem_onset_s
    FROM with_nights
),

-- Each REM period with the NREM period before it, before any minimum length is applied. NREM sleep
-- after the last REM period is the night's tail, whose REM period is empty, at the end of sleep.
pairs AS (
    SELECT
        recording_id,
        is_tail,
        least(nrem_onset_s, rem_onset_s) AS onset_s,
        rem_onset_s AS nrem_end_s,
        lead(previous_rem_end_s, 1, rem_onset_s)
            OVER (PARTITION BY recording_id ORDER BY rem_onset_s) AS rem_end_s
    FROM first_nrem
    QUALIFY NOT is_tail OR nrem_onset_s IS NOT NULL
    UNION ALL BY NAME
    SELECT refusal AS recording_id FROM _unknown_recordings_v1(recording_ids := $recording_ids)
),

-- Lengths get 1e-8 min of grace, so that rounding error cannot decide whether a limit is reached.
extended AS (
    SELECT
        pairs.*,
        limits.*,
        coalesce(
            if(limits.extend_rem, lead(pairs.onset_s) OVER night, NULL), pairs.rem_end_s
        ) AS end_s,
        (pairs.nrem_end_s - pairs.onset_s) / 60 + 1e-8 AS nrem_min,
        NOT pairs.is_tail OR nrem_min >= limits.closing_nrem_min AS has_rem_period
    FROM pairs
    CROSS JOIN limits
    WINDOW night AS (PARTITION BY pairs.recording_id ORDER BY pairs.nrem_end_s)
),

tested AS (
    SELECT
        *,
        is_tail OR (end_s - nrem_end_s) / 60 + 1e-8 >= CASE
            WHEN row_number() OVER night = 1 THEN first_rem_min
            WHEN lead(has_rem_period) OVER night THEN middle_rem_min
            ELSE last_rem_min
        END AS stands_alone
    FROM extended
    WINDOW night AS (PARTITION BY recording_id ORDER BY nrem_end_s)
),

-- A pair whose REM period is too short joins the cycle before it. At the start there is none.
numbered AS (
    SELECT
        *,
        count(*) FILTER (WHERE stands_alone)
            OVER (PARTITION BY recording_id ORDER BY nrem_end_s) AS ordinal
    FROM tested
),

merged AS (
    SELECT * REPLACE (max(end_s) OVER (PARTITION BY recording_id, ordinal) AS end_s)
    FROM numbered
    QUALIFY stands_alone
),

judged AS (
    SELECT
        *,
        NOT lead(has_rem_period, 1, FALSE) OVER night AS is_last,
        is_tail OR (is_last AND closing_nrem_min > 0) AS is_cut_short,
        NOT is_cut_short
        AND (is_last OR nrem_min >= if(ordinal = 1, first_nrem_min, later_nrem_min)) AS complete
    FROM merged
    WINDOW night AS (PARTITION BY recording_id ORDER BY nrem_end_s)
)

SELECT
    recording_id,
    (row_number() OVER (PARTITION BY recording_id ORDER BY ordinal))::INTEGER AS cycle,
    onset_s,
    nrem_end_s,
    if(has_rem_period, nrem_end_s, NULL) AS rem_onset_s,
    end_s,
    (end_s - onset_s) / 60 AS duration_min,
    (nrem_end_s - onset_s) / 60 AS nrem_period_min,
    if(has_rem_period, (end_s - nrem_end_s) / 60, NULL) AS rem_period_min,
    complete
FROM judged
WHERE
    complete
    OR (
        (ordinal = 1 AND $drop_incomplete_first)
        OR (is_cut_short AND $drop_incomplete_last)
        OR (
            ordinal > 1 AND NOT is_cut_short
            AND ($drop_incomplete_first OR $drop_incomplete_middle OR $drop_incomplete_last)
        )
    ) IS NOT TRUE
ORDER BY recording_id, cycle
