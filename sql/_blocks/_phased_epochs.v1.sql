-- The epochs up to lights on, each with its phase: before, during or after the sleep period. The
-- phase is NULL in a night without a sleep onset. An epoch that holds lights on is cut there.
-- Row: recording and epoch, with the columns of `epochs` and phase.
-- Parameter: periods VARCHAR: the name of the caller's CTE of _sleep_periods_v1.
-- Parameter: recording_ids
WITH given_periods AS (
    SELECT * FROM query_table($periods)
)

SELECT
    epochs.* REPLACE (least(epochs.duration_s, night.lights_on_s - epochs.onset_s) AS duration_s),
    CASE
        WHEN epochs.onset_s < night.sleep_onset_s - 1e-6 THEN 'before'
        WHEN epochs.onset_s < night.sleep_end_s - 1e-6 THEN 'during'
        WHEN night.sleep_end_s IS NOT NULL THEN 'after'
    END AS phase
FROM main.epochs
INNER JOIN given_periods AS night USING (recording_id)
WHERE
    ($recording_ids IS NULL OR list_contains($recording_ids, epochs.recording_id))
    AND epochs.onset_s < night.lights_on_s - 1e-6
