-- Where the parts of each night lie, and how long they are, as the summaries divide it. For reports
-- of your own: join any rows with a time on time >= from_s AND time < to_s, and group by the part.
-- Row: an unbroken stretch of time in one part. A part without any time has one row, whose from_s
--   and to_s are NULL.
-- Parameter: per, stages, within
-- Parameter: analysed_by VARCHAR[] = NULL: divide the time that these analyses covered, on each of
--   their channels. By default, the time of all epochs.
-- Parameter: cycle_rule, cycle_limits, recording_ids
-- Column: recording_id
-- Column: analysis: the analysis. NULL without analysed_by.
-- Column: channel: its channel. NULL likewise.
-- Column: stage, cycle, hour
-- Column: status: that of the channel in `results`. NULL without analysed_by.
-- Column: part_min: the length of the whole part, repeated in each of its rows. Group by it, and
--   never add it up.
-- Column: from_s: the start of the stretch, less 1e-7 s, so that rounding error cannot move a time
--   on a boundary into the part before.
-- Column: to_s: its end, less the same.
WITH divided AS ( -- noqa: ST03
    SELECT *
    FROM
        _chosen_results_v1(
            kinds := if($analysed_by IS NULL, [], NULL), analyses := $analysed_by,
            recording_ids := $recording_ids
        )
    -- The scoring goes as an analysis without a name.
    UNION ALL BY NAME
    SELECT
        recording_id,
        '' AS analysis,
        '' AS channel,
        ['W', 'N1', 'N2', 'N3', 'R'] AS analysed_stages
    FROM main.recordings
    WHERE
        $analysed_by IS NULL
        AND ($recording_ids IS NULL OR list_contains($recording_ids, recording_id))
),

divided_time AS ( -- noqa: ST03
    SELECT * FROM main.coverage
    WHERE $analysed_by IS NOT NULL
    UNION ALL BY NAME
    SELECT
        *,
        '' AS analysis,
        '' AS channel
    FROM main.epochs
    WHERE $analysed_by IS NULL
),

part_spans AS ( -- noqa: ST03
    SELECT *
    FROM _part_spans_v1(
        per := $per, stages := $stages, within := $within,
        cycle_rule := $cycle_rule, cycle_limits := $cycle_limits, recording_ids := $recording_ids
    )
),

pieces AS (
    SELECT
        recording_id,
        nullif(analysis, '') AS analysis,
        nullif(channel, '') AS channel,
        stage,
        cycle,
        hour,
        status,
        analysed_min AS part_min,
        unnest(if(analysed_min > 0, analysed_stretches, [NULL])) AS piece
    FROM _analysed_parts_v1(
        results := 'divided', spans := 'part_spans', coverage := 'divided_time',
        per := $per, stages := $stages, within := $within, recording_ids := $recording_ids
    )
),

marked AS (
    SELECT
        *,
        piece[1] > lag(piece[2]) OVER part + 1e-7 AS follows_gap
    FROM pieces
    WINDOW part AS (PARTITION BY recording_id, analysis, channel, stage, cycle, hour ORDER BY piece)
),

numbered AS (
    SELECT
        *,
        count(*) FILTER (WHERE follows_gap) OVER part AS stretch
    FROM marked
    WINDOW part AS (PARTITION BY recording_id, analysis, channel, stage, cycle, hour ORDER BY piece)
)

SELECT
    recording_id,
    analysis,
    channel,
    stage,
    cycle,
    hour,
    status,
    part_min,
    min(piece[1]) - 1e-7 AS from_s,
    max(piece[2]) - 1e-7 AS to_s
FROM numbered
GROUP BY recording_id, analysis, channel, stage, cycle, hour, status, part_min, stretch
ORDER BY recording_id, analysis, channel, stage, cycle, hour, from_s
