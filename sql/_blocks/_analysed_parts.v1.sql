-- Every row that a summary must have, with its denominator: each part of each result, whether or
-- not anything was analysed there, and any analysed time that lies in no part.
-- Row: recording_id, analysis, channel, stage, cycle and hour, with status, n_channels, epoch_s,
--   analysed_min and analysed_stretches. A key that does not apply is NULL, and pooled stages are
--   named as in N2+N3.
-- Parameter: results VARCHAR: the name of the caller's CTE of _chosen_results_v1.
-- Parameter: spans VARCHAR: that of its CTE of _part_spans_v1.
-- Parameter: coverage VARCHAR = 'stored_coverage': a CTE to read in the place of that table.
-- Parameter: per, stages, within, pool_channels, recording_ids
WITH chosen AS NOT MATERIALIZED (
    SELECT * FROM query_table($results)
),

given_spans AS NOT MATERIALIZED (
    SELECT * FROM query_table($spans)
),

stored_coverage AS ( -- noqa: ST03
    SELECT * FROM main.coverage
),

-- With the gaps between them, a night's spans cover all of time.
tiles AS (
    SELECT * FROM given_spans
    UNION ALL BY NAME
    SELECT
        recording_id,
        stage,
        end_s AS start_s,
        lead(given_spans.start_s, 1, 1e300) OVER (
            PARTITION BY recording_id, stage ORDER BY given_spans.start_s, given_spans.end_s
        ) AS end_s
    FROM given_spans
    WHERE $within = 'night'
    UNION ALL BY NAME
    SELECT
        recording_id,
        stage,
        -1e300 AS start_s,
        min(given_spans.start_s) AS end_s
    FROM given_spans
    WHERE $within = 'night'
    GROUP BY recording_id, stage
),

covered AS (
    SELECT
        coverage.recording_id,
        coverage.analysis,
        coverage.channel,
        if($per = 'stage' OR ($per = 'stage_hour' AND $stages IS NULL), coverage.stage, NULL)
            AS stage,
        tiles.cycle,
        tiles.hour,
        sum(
            coverage.duration_s
            - greatest(tiles.start_s - coverage.onset_s, 0)
            - greatest(coverage.onset_s + coverage.duration_s - tiles.end_s, 0)
        ) AS analysed_s,
        list([
            greatest(coverage.onset_s, tiles.start_s),
            least(coverage.onset_s + coverage.duration_s, tiles.end_s)
        ]) AS analysed_stretches
    FROM query_table($coverage) AS coverage
    LEFT JOIN tiles
        ON
            ($per NOT IN ('night', 'stage') OR $within != 'night')
            AND coverage.recording_id = tiles.recording_id
            AND ($per != 'stage_hour' OR $stages IS NOT NULL OR coverage.stage = tiles.stage)
            AND coverage.onset_s < tiles.end_s
            AND coverage.onset_s + coverage.duration_s > tiles.start_s
    WHERE
        ($within = 'night' OR tiles.recording_id IS NOT NULL)
        AND ($stages IS NULL OR list_contains($stages, coverage.stage))
        AND ($recording_ids IS NULL OR list_contains($recording_ids, coverage.recording_id))
        AND coverage.analysis IN (SELECT chosen.analysis FROM chosen)
    GROUP BY ALL
    HAVING analysed_s > 1e-6
),

expected_stages AS (
    SELECT
        *,
        unnest(CASE
            WHEN len($stages) = 0 THEN error('stages is empty. List some, or leave it out.')
            WHEN $per = 'stage' THEN coalesce(list_distinct($stages), analysed_stages)
            WHEN $per = 'stage_hour' AND $stages IS NULL THEN analysed_stages
            ELSE [NULL]
        END) AS stage
    FROM chosen
),

expected_or_covered AS (
    SELECT
        expected_stages.*,
        given_spans.cycle,
        given_spans.hour,
        0 AS analysed_s
    FROM expected_stages
    LEFT JOIN given_spans
        ON
            expected_stages.recording_id = given_spans.recording_id
            AND expected_stages.stage IS NOT DISTINCT FROM given_spans.stage
    UNION ALL BY NAME
    SELECT
        covered.*,
        chosen.status,
        chosen.epoch_s
    FROM covered
    INNER JOIN chosen USING (recording_id, analysis, channel)
)

SELECT
    recording_id,
    analysis,
    if($pool_channels, NULL, channel) AS channel,
    coalesce(stage, nullif(array_to_string(list_filter(
        ['W', 'N1', 'N2', 'N3', 'R', 'MT', '?'], lambda name: list_contains($stages, name)
    ), '+'), '')) AS stage,
    cycle,
    hour,
    if(bool_or(status = 'ok'), 'ok', min(status)) AS status,
    (count(*) FILTER (WHERE analysed_s > 0))::INTEGER AS n_channels,
    max(epoch_s) AS epoch_s,
    sum(analysed_s) / 60 AS analysed_min,
    flatten(list(analysed_stretches)) AS analysed_stretches
FROM expected_or_covered
GROUP BY ALL
