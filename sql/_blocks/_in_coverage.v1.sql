-- Whether another result analysed the time of each row.
-- Row: one of `items`, with covered added.
-- Parameter: items VARCHAR: the name of the caller's CTE, with recording_id and time_s, and with
--   other_analysis and other_channel, which name that result.
-- Parameter: analyses VARCHAR[]: every other_analysis, or NULL if they are not known.
-- Parameter: recording_ids

-- A time 1e-7 s before a boundary is on it, as it is when stages are stamped on events.
-- Stretches end a little earlier still, so that rounding error cannot make neighbours overlap.
WITH stretches AS ( -- noqa: ST03
    SELECT
        recording_id,
        analysis,
        channel,
        onset_s - 1e-7 AS from_s,
        onset_s + duration_s - 1.1e-7 AS to_s
    FROM main.coverage
    WHERE
        ($analyses IS NULL OR list_contains($analyses, analysis))
        AND ($recording_ids IS NULL OR list_contains($recording_ids, recording_id))
)

SELECT
    items.*,
    analysed.bucket IS NOT NULL AS covered
FROM query_table($items) AS items
LEFT JOIN _bucketed_v1(items := 'stretches', width_s := 600) AS analysed
    ON
        items.recording_id = analysed.recording_id
        AND items.other_analysis = analysed.analysis
        AND items.other_channel = analysed.channel
        AND floor(items.time_s / 600)::BIGINT = analysed.bucket
        AND items.time_s >= analysed.from_s
        AND items.time_s < analysed.to_s
