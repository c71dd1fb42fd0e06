-- name: timeline
-- Everything that happened in a night: stages, scored events and the chosen analyses' events.
-- Row: one of those. `category` says which kind; a detected event's `label` is its analysis.
WITH detected AS (
    SELECT
        'spindle' AS category,
        COLUMNS('^(recording_id|analysis|channel|(onset|duration|trough|peak)_s)$'),
        frequency_hz,
        amplitude_uv
    FROM spindles
    UNION ALL BY NAME
    SELECT
        'slow_oscillation' AS category,
        COLUMNS('^(recording_id|analysis|channel|(onset|duration|trough|peak)_s)$'),
        frequency_hz,
        amplitude_uv
    FROM slow_oscillations
    UNION ALL BY NAME
    SELECT
        'tf_peak' AS category,
        COLUMNS('^(recording_id|analysis|channel|onset_s|duration_s)$'),
        time_s AS peak_s,
        frequency_hz
    FROM tf_peaks
    WHERE NOT artifact
    UNION ALL BY NAME
    -- Every other kind has no frequency or amplitude here. One from another package goes by its
    -- table's name, unless that would make it pass for a stage.
    SELECT
        CASE kind
            WHEN 'marks' THEN 'mark'
            WHEN 'artifacts' THEN 'artifact'
            WHEN 'non_events' THEN 'non_event'
            WHEN 'stage' THEN 'stage_event'
            ELSE kind
        END AS category,
        COLUMNS('^(recording_id|analysis|channel|(onset|trough|peak)_s)$'),
        coalesce(duration_s, 0) AS duration_s
    FROM main.events
    WHERE kind NOT IN ('spindles', 'slow_oscillations', 'tf_peaks') AND artifact IS NOT TRUE
),

-- Lights that came from a manifest, and so are not among the annotations.
lights AS (
    SELECT
        recording_id,
        unnest(['Lights off', 'Lights on']) AS label,
        unnest([lights_off_s, lights_on_s]) AS onset_s
    FROM recordings
),

everything AS (
    SELECT
        *,
        analysis AS label
    FROM detected
    WHERE list_contains($analyses::VARCHAR[], analysis)
    UNION ALL BY NAME
    SELECT
        recording_id,
        'stage' AS category,
        if(stage = 'N3', coalesce(rk_stage, stage), stage) AS label,
        onset_s,
        duration_s,
        artifact AS flagged
    FROM epochs
    UNION ALL BY NAME
    -- A scored event must not pass for one of an analysis with the same name.
    SELECT
        recording_id,
        coalesce(category, 'annotation') AS category,
        annotations.label || if(
            list_contains(
                list_transform($analyses::VARCHAR[], lambda name: lower(name)),
                lower(annotations.label)
            ),
            ' (scored)', ''
        ) AS label,
        onset_s,
        duration_s,
        channel
    FROM annotations
    UNION ALL BY NAME
    SELECT
        lights.*,
        'annotation' AS category,
        0 AS duration_s
    FROM lights
    ANTI JOIN annotations USING (recording_id, onset_s)
    WHERE lights.onset_s IS NOT NULL
)

SELECT *
FROM everything
WHERE list_contains($recording_ids, recording_id)
ORDER BY recording_id, onset_s, flagged IS NULL, label, channel, duration_s
