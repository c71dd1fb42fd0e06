-- The rows that a summary's arguments select, each with the part of the night in which it lies.
-- Group them by recording_id, analysis, channel, stage, cycle and hour, and join that to
-- _analysed_parts_v1 with IS NOT DISTINCT FROM, since a key that does not apply is NULL.
-- Row: one of `items`, with cycle and hour added. The stage is NULL unless the parts are by stage,
--   and the channel is NULL if channels are pooled.
-- Parameter: items VARCHAR: the name of a table, or of the caller's CTE, with recording_id,
--   analysis, channel, stage and time_s, and any other columns but cycle and hour.
-- Parameter: spans VARCHAR: the name of the caller's CTE of _part_spans_v1.
-- Parameter: per VARCHAR = 'night': as given to _part_spans_v1.
-- Parameter: stages VARCHAR[] = NULL: the same.
-- Parameter: within VARCHAR = 'night': the same.
-- Parameter: analyses VARCHAR[] = NULL: only these analyses.
-- Parameter: channels VARCHAR[] = NULL: only these channels.
-- Parameter: pool_channels BOOLEAN = false: whether to forget the channel.
-- Parameter: recording_ids VARCHAR[] = NULL: only these recordings.

-- Spans are listed under each hour that they touch, so that a row finds its own by hashing. Finer
-- slots make the list so long that DuckDB may set all the items aside to join them in rounds.
-- A time 1e-7 s before a boundary is on it, as it is when stages are stamped on events.
WITH indexed_spans AS (
    SELECT
        *,
        unnest(generate_series(floor(start_s / 3600)::INTEGER, floor(end_s / 3600)::INTEGER))
            AS slot
    FROM query_table($spans)
)

SELECT
    items.* REPLACE (
        if($pool_channels, NULL, items.channel) AS channel,
        if($per = 'stage' OR ($per = 'stage_hour' AND $stages IS NULL), items.stage, NULL) AS stage
    ),
    spans.cycle,
    spans.hour
FROM query_table($items) AS items
LEFT JOIN indexed_spans AS spans
    ON
        ($per NOT IN ('night', 'stage') OR $within != 'night')
        AND items.recording_id = spans.recording_id
        AND ($per != 'stage_hour' OR $stages IS NOT NULL OR items.stage = spans.stage)
        AND floor((items.time_s + 1e-7) / 3600)::BIGINT = spans.slot
        AND items.time_s + 1e-7 >= spans.start_s
        AND items.time_s + 1e-7 < spans.end_s
WHERE
    ($within = 'night' OR spans.slot IS NOT NULL)
    AND ($stages IS NULL OR list_contains($stages, items.stage))
    AND ($analyses IS NULL OR list_contains($analyses, items.analysis))
    AND ($channels IS NULL OR list_contains($channels, items.channel))
    AND ($recording_ids IS NULL OR list_contains($recording_ids, items.recording_id))
