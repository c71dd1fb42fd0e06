-- Totals for each pairing and each part of the tests' night, whether or not it has any events.
-- Row: recording_id, test_analysis, test_channel, target_analysis, target_channel, stage, cycle and
--   hour, with the total_ columns (0 with nothing to add) and the pairing's other columns.
-- Parameter: items VARCHAR: the name of the caller's CTE, with recording_id, analysis, channel,
--   target_analysis, target_channel, stage, time_s and columns named total_... A row without a
--   target_analysis counts for every pairing of its analysis and channel.
-- Parameter: pairings VARCHAR: the name of the caller's CTE of _pairings_v1.
-- Parameter: tests VARCHAR[]: as given to _pairings_v1.
-- Parameter: test_channels VARCHAR[]: the same.
-- Parameter: per VARCHAR: as in spindle_summary.
-- Parameter: stages VARCHAR[]: the same.
-- Parameter: within VARCHAR: the same.
-- Parameter: cycle_rule VARCHAR: the same.
-- Parameter: cycle_limits JSON: the same.
-- Parameter: recording_ids VARCHAR[]: the same.
WITH part_spans AS ( -- noqa: ST03
    SELECT *
    FROM _part_spans_v1(
        per := $per, stages := $stages, within := $within,
        cycle_rule := $cycle_rule, cycle_limits := $cycle_limits, recording_ids := $recording_ids
    )
),

parts AS (
    SELECT *
    FROM
        _analysed_parts_v1(
            main_tables := [
                'spindles', 'slow_oscillations', 'tf_peaks', 'non_events', 'artifacts', 'marks'
            ],
            spans := 'part_spans', per := $per, stages := $stages, within := $within,
            analyses := $tests, channels := $test_channels, recording_ids := $recording_ids
        )
    UNION ALL BY NAME
    SELECT
        recording_id,
        analysis,
        channel,
        target_analysis,
        target_channel,
        stage,
        cycle,
        hour,
        sum(COLUMNS('^total_'))
    FROM
        _in_parts_v1(
            items := $items,
            spans := 'part_spans',
            per := $per,
            stages := $stages,
            within := $within
        )
    GROUP BY recording_id, analysis, channel, target_analysis, target_channel, stage, cycle, hour
),

chosen AS (
    SELECT * FROM query_table($pairings)
),

totals AS (
    SELECT
        chosen AS pairing, -- noqa: RF02
        coalesce(any_value(parts.stage_label), parts.stage) AS stage,
        parts.cycle,
        parts.hour,
        sum(coalesce(COLUMNS('^total_'), 0))
    FROM chosen
    INNER JOIN parts USING (recording_id, analysis, channel)
    WHERE
        parts.target_analysis IS NULL
        OR (
            parts.target_analysis = chosen.target_analysis
            AND parts.target_channel IS NOT DISTINCT FROM chosen.target_channel
        )
    GROUP BY pairing, parts.stage, parts.cycle, parts.hour
),

unpacked AS (
    SELECT
        unnest(pairing), -- noqa: AL03
        * EXCLUDE (pairing)
    FROM totals
    -- This adds no row. It has the names checked even where the join has nothing to do.
    UNION ALL BY NAME
    SELECT * FROM chosen
    WHERE recording_id IS NULL
)

SELECT
    recording_id,
    analysis AS test_analysis,
    channel AS test_channel,
    target_analysis,
    target_channel,
    stage,
    cycle,
    hour,
    status,
    * EXCLUDE (
        recording_id, analysis, channel, target_analysis, target_channel, stage, cycle, hour, status
    )
FROM unpacked
