-- An error for any id that the store lacks. Append `refusal` to a report's rows as recording_id.
-- Row: none, if all is well.
-- Parameter: recording_ids
WITH wanted AS (
    SELECT unnest($recording_ids) AS recording_id
)

SELECT
    error(format(
        'There is no recording "{}". The table recordings lists them.',
        coalesce(wanted.recording_id, 'NULL')
    ))::VARCHAR AS refusal
FROM wanted
ANTI JOIN main.recordings USING (recording_id)
