-- Each REM period with the NREM period before it, before any minimum length is applied. NREM sleep
-- after the last REM period is the night's tail, whose REM period is empty, at the end of sleep.
-- Row: recording and pair, with is_tail, onset_s, nrem_end_s (where R starts) and rem_end_s.
-- Parameter: n1_is_sleep BOOLEAN: whether N1 can start a NREM period and end the night's sleep.
-- Parameter: rem_gap_min DOUBLE: the time without R that closes a REM period.
-- Parameter: recording_ids VARCHAR[] = NULL: only these recordings.
WITH sleep_epochs AS NOT MATERIALIZED (
    SELECT
        recording_id,
        onset_s,
        onset_s + duration_s AS end_s,
        stage = 'R' AS is_rem
    FROM main.epochs
    WHERE
        (stage IN ('N2', 'N3', 'R') OR ($n1_is_sleep AND stage = 'N1'))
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
        OR round(onset_s - previous_rem_end_s, 6) >= greatest(round($rem_gap_min * 60, 6), 1e-6)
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
)

SELECT
    recording_id,
    is_tail,
    least(nrem_onset_s, rem_onset_s) AS onset_s,
    rem_onset_s AS nrem_end_s,
    lead(previous_rem_end_s, 1, rem_onset_s)
        OVER (PARTITION BY recording_id ORDER BY rem_onset_s) AS rem_end_s
FROM first_nrem
QUALIFY NOT is_tail OR nrem_onset_s IS NOT NULL
