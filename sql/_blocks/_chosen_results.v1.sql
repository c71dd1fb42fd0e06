-- The rows of `results` that a report's arguments select. A name that the store lacks is an error,
-- and so is an analysis of the wrong kind.
-- Row: recording, analysis and channel, with status, epoch_s and the analysis's analysed_stages.
-- Parameter: kinds VARCHAR[]: the analyses must write one of these tables; NULL for any. `events`
--   stands for every table of events. Another package's events may be anything, so they pass as
--   `marks` do.
-- Parameter: analyses, channels, recording_ids
WITH fitting AS (
    SELECT
        analysis,
        list_distinct(list_transform(
            (parameters -> 'stages')::VARCHAR[], lambda name: if(name IN ('S3', 'S4'), 'N3', name)
        )) AS analysed_stages
    FROM main.analyses
    WHERE
        $kinds IS NULL
        OR list_contains($kinds, main_table)
        OR (has_events AND list_contains($kinds, 'events'))
        OR (has_events AND list_contains($kinds, 'marks') AND package IS NOT NULL)
),

-- Channels are checked against all nights: one night may well lack a channel that others have.
candidates AS NOT MATERIALIZED (
    SELECT
        results.recording_id,
        results.analysis,
        results.channel,
        results.status,
        fitting.analysed_stages
    FROM main.results
    INNER JOIN fitting USING (analysis)
    WHERE $analyses IS NULL OR list_contains($analyses, results.analysis)
),

names AS (
    SELECT
        concat('analysis', ' of ' || array_to_string($kinds, ' or ')) AS kind,
        $analyses AS wanted,
        list(analysis) AS known
    FROM fitting
    UNION ALL
    SELECT
        'analysed channel' AS kind,
        $channels AS wanted,
        list(DISTINCT channel) AS known
    FROM candidates
    WHERE $channels IS NOT NULL
),

wanted_names AS (
    SELECT
        kind,
        unnest(wanted) AS wanted_name,
        list_sort(coalesce(known, [])) AS known
    FROM names
),

refusals AS (
    SELECT
        error(format(
            'There is no {} called "{}". The store has: {}.',
            kind, coalesce(wanted_name, 'NULL'),
            if(known = [], 'none', array_to_string(known, ', '))
        ))::VARCHAR AS refusal
    FROM wanted_names
    WHERE list_contains(known, wanted_name) IS NOT TRUE
    UNION ALL
    SELECT refusal FROM _unknown_recordings_v1(recording_ids := $recording_ids)
)

SELECT
    candidates.*,
    recordings.epoch_s
FROM candidates
LEFT JOIN main.recordings USING (recording_id)
WHERE
    ($channels IS NULL OR list_contains($channels, candidates.channel))
    AND ($recording_ids IS NULL OR list_contains($recording_ids, candidates.recording_id))
UNION ALL BY NAME
-- A refusal stands in every key, so that a caller's filter on one of them cannot skip it.
SELECT
    refusal AS recording_id,
    refusal AS analysis,
    refusal AS channel
FROM refusals
