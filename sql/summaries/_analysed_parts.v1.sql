-- Every row that a summary must have, with its denominator: each part of each chosen result,
-- whether or not anything was analysed there, and any analysed time that lies in no part.
-- Row: recording_id, analysis, channel, stage, cycle and hour, as _in_parts_v1 gives them, with
--   stage_label (the stage, or the pooled ones as N2+N3), status, n_channels, epoch_s and
--   analysed_min.
-- Parameter: main_tables VARCHAR[]: summarise the analyses that write one of these tables.
-- Parameter: spans VARCHAR: the name of the caller's CTE of _part_spans_v1.
-- Parameter: per VARCHAR = 'night': as given to _part_spans_v1.
-- Parameter: stages VARCHAR[] = NULL: the same.
-- Parameter: within VARCHAR = 'night': the same.
-- Parameter: analyses VARCHAR[] = NULL: only these analyses. An unknown one is an error.
-- Parameter: channels VARCHAR[] = NULL: only these channels. An unknown one is an error.
-- Parameter: pool_channels BOOLEAN = false: whether to add up the channels.
-- Parameter: recording_ids VARCHAR[] = NULL: only these recordings.
WITH chosen AS (
    SELECT *
    FROM _chosen_results_v1(
        main_tables := $main_tables,
        analyses := $analyses,
        channels := $channels,
        recording_ids := $recording_ids
    )
),

given_spans AS NOT MATERIALIZED (
    SELECT * FROM query_table($spans)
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
        ) AS analysed_s
    FROM main.coverage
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
),

pooled AS (
    SELECT * REPLACE (if($pool_channels, NULL, channel) AS channel)
    FROM expected_or_covered
)

SELECT
    recording_id,
    analysis,
    channel,
    stage,
    cycle,
    hour,
    coalesce(stage, nullif(array_to_string(
        list_filter(
            ['W', 'N1', 'N2', 'N3', 'R', 'MT', '?'], lambda name: list_contains($stages, name)
        ),
        '+'
    ), '')) AS stage_label,
    if(bool_or(status = 'ok'), 'ok', min(status)) AS status,
    (count(*) FILTER (WHERE analysed_s > 0))::INTEGER AS n_channels,
    max(epoch_s) AS epoch_s,
    sum(analysed_s) / 60 AS analysed_min
FROM pooled
GROUP BY recording_id, analysis, channel, stage, cycle, hour
