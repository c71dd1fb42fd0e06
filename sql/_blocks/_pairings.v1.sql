-- Which results are compared with which. An analysis or channel that the store lacks is an error.
-- Row: recording_id, analysis, channel and status of the tests, with target_analysis,
--   target_channel and target_status, which is missing where the night has no such result.
-- Parameter: tests: the analyses on one side. NULL for all of spindles.
-- Parameter: targets: those on the other. NULL for all of slow oscillations.
-- Parameter: target_kinds VARCHAR[] = ['events']: the kinds that targets may be.
-- Parameter: test_channels, target_channels, match_on, recording_ids
WITH test_results AS (
    SELECT *
    FROM _chosen_results_v1(
        kinds := if($tests IS NULL, ['spindles'], ['events']),
        analyses := $tests, channels := $test_channels, recording_ids := $recording_ids
    )
),

target_results AS (
    SELECT *
    FROM _chosen_results_v1(
        kinds := if($targets IS NULL, ['slow_oscillations'], $target_kinds),
        analyses := $targets, channels := $target_channels, recording_ids := $recording_ids
    )
),

target_names AS ( -- noqa: ST03
    SELECT DISTINCT
        analysis AS target_analysis,
        if(list_contains($match_on, 'channel'), NULL, channel) AS other_channel
    FROM target_results
    UNION
    SELECT
        unnest($targets) AS target_analysis,
        NULL AS other_channel
    WHERE list_contains($match_on, 'channel')
),

-- A table's name is worked out before any row is read, so this is always refused.
expected AS (
    SELECT
        test_results.recording_id,
        test_results.analysis,
        test_results.channel,
        test_results.status,
        target_names.target_analysis,
        coalesce(target_names.other_channel, test_results.channel) AS target_channel
    FROM test_results
    CROSS JOIN
        query_table(CASE
            WHEN
                list_contains($match_on, 'channel')
                AND NOT list_has_any($test_channels, $target_channels)
                THEN error(
                    'test_channels and target_channels have no channel in common. '
                    || 'Set match_on to recording_id to match across channels.'
                )
            ELSE 'target_names'
        END) AS target_names
    WHERE
        NOT list_contains($match_on, 'analysis')
        OR test_results.analysis = target_names.target_analysis
)

SELECT
    expected.*,
    coalesce(target_results.status, 'missing') AS target_status
FROM expected
LEFT JOIN target_results
    ON
        expected.recording_id = target_results.recording_id
        AND expected.target_analysis = target_results.analysis
        AND expected.target_channel = target_results.channel
-- These add no row. They have the names checked even where a join has nothing to do.
UNION ALL BY NAME
SELECT COLUMNS(['recording_id', 'analysis', 'channel']) FROM test_results
WHERE recording_id IS NULL
UNION ALL BY NAME
SELECT COLUMNS(['recording_id', 'analysis', 'channel']) FROM target_results
WHERE recording_id IS NULL
