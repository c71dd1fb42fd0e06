-- The rows that a summary's arguments select, each with the part of the night in which it lies.
-- Row: one of `items`, with is_item, and with channel, stage, cycle and hour as in _analysed_parts.
-- Parameter: items VARCHAR: the name of the caller's CTE, with recording_id, analysis, channel,
--   stage and time_s, and any other columns but cycle and hour.
-- Parameter: spans VARCHAR: the name of the caller's CTE of _part_spans_v1.
-- Parameter: per, stages, within, analyses, channels, pool_channels, recording_ids

-- Spans are listed under each hour that they touch, so that a row finds its own by hashing. Finer
-- slots make the list so long that DuckDB may set all the items aside to join them in rounds.
-- A time 1e-7 s before a boundary is on it, as it is when stages are stamped on events.
WITH indexed_spans AS (
    SELECT
        *,
        start_s - 1e-7 AS from_s,
        end_s - 1e-7 AS to_s,
        unnest(generate_series(floor(from_s / 3600)::INTEGER, floor(to_s / 3600)::INTEGER))::DOUBLE
            AS slot
    FROM query_table($spans)
)

SELECT
    items.* REPLACE (
        if($pool_channels, NULL, items.channel) AS channel,
        CASE
            WHEN $per = 'stage' OR ($per = 'stage_hour' AND $stages IS NULL) THEN items.stage
            ELSE nullif(array_to_string(list_filter(
                ['W', 'N1', 'N2', 'N3', 'R', 'MT', '?'],
                lambda name: list_contains($stages, name) -- noqa: RF02
            ), '+'), '')
        END AS stage
    ),
    spans.cycle,
    spans.hour,
    TRUE AS is_item
FROM query_table($items) AS items
LEFT JOIN indexed_spans AS spans
    ON
        ($per NOT IN ('night', 'stage') OR $within != 'night')
        AND items.recording_id = spans.recording_id
        AND ($per != 'stage_hour' OR $stages IS NOT NULL OR items.stage = spans.stage)
        AND floor(items.time_s / 3600) = spans.slot
        AND items.time_s >= spans.from_s
        AND items.time_s < spans.to_s
WHERE
    ($within = 'night' OR spans.slot IS NOT NULL)
    AND ($stages IS NULL OR list_contains($stages, items.stage))
    AND ($analyses IS NULL OR list_contains($analyses, items.analysis))
    AND ($channels IS NULL OR list_contains($channels, items.channel))
    AND ($recording_ids IS NULL OR list_contains($recording_ids, items.recording_id))
