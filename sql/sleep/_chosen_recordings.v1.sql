-- The rows of `recordings` that were asked for. An id that the store lacks is an error.
-- Row: recording, with its duration_s, epoch_s, lights_off_s and lights_on_s.
-- Parameter: recording_ids VARCHAR[] = NULL: only these recordings.
WITH found AS (
    SELECT
        recording_id,
        duration_s,
        epoch_s,
        lights_off_s,
        lights_on_s
    FROM recordings
    WHERE $recording_ids IS NULL OR list_contains($recording_ids, recording_id)
),

absent AS (
    SELECT unnest($recording_ids) AS recording_id
    EXCEPT
    SELECT recording_id FROM found
)

SELECT * FROM found
UNION ALL BY NAME
SELECT recording_id
FROM absent
WHERE error(format(
    'There is no recording "{}". The table recordings lists them.', coalesce(recording_id, 'NULL')
))
