-- How many tests have a target, and at what lag, under the rules of cooccurrence. A test and its
-- pairs belong to the part of the night in which the test starts.
-- Row: recording, analysis and channel of the tests, those of the targets, and part of the night.
-- Parameter: tests, targets, before_s, after_s, offset_s, test_anchor, target_anchor,
--   target_end_anchor
-- Parameter: match_on VARCHAR[] = ['channel'] {recording_id, channel, stage, epoch, analysis}: what
--   a test and its target must share. They always share the recording, so recording_id alone
--   matches across channels.
-- Parameter: test_channels, target_channels, drop_self_matches, drop_duplicates
-- Parameter: pool_target_channels BOOLEAN = false: one row for all target channels, so that a test
--   counts as matched if it has a target on any.
-- Parameter: per, stages, within, cycle_rule, cycle_limits, recording_ids
-- Column: recording_id, test_analysis, test_channel, target_analysis
-- Column: target_channel: the targets' channel. NULL if pooled.
-- Column: stage, cycle, hour
-- Column: status: that of the tests in `results`.
-- Column: target_status
-- Column: n_tests: the tests in this part.
-- Column: n_matched: those with at least one target.
-- Column: n_mismatched: those without.
-- Column: matched_share: n_matched / n_tests. NULL without tests, or if no targets were sought in
--   the row's stages. If they were sought in only some, narrow `stages` to those.
-- Column: n_pairs: the pairs of test and target. A test with two targets makes two.
-- Column: n_targets: the targets in the whole night, whatever the part.
-- Column: mean_lag_s: the mean of the pairs' lag_s: positive where the tests are later.
-- Column: sd_lag_s: its standard deviation.
-- Source: SpiSOP's co-occurrence summary (Weber).
WITH target_counts AS (
    SELECT
        recording_id,
        analysis AS target_analysis,
        channel AS target_channel,
        count(*) AS n
    FROM
        _events_v1(
            analyses := $targets, channels := $target_channels, recording_ids := $recording_ids
        )
    GROUP BY ALL
),

target_stages AS (
    SELECT
        recording_id,
        analysis AS target_analysis,
        channel AS target_channel,
        list(DISTINCT stage) AS sought
    FROM main.coverage
    WHERE
        list_contains($targets, analysis)
        AND ($target_channels IS NULL OR list_contains($target_channels, channel))
        AND ($recording_ids IS NULL OR list_contains($recording_ids, recording_id))
    GROUP BY ALL
),

pairings AS ( -- noqa: ST03
    SELECT
        paired.recording_id,
        paired.analysis,
        paired.channel,
        paired.status,
        paired.target_analysis,
        if($pool_target_channels, NULL, paired.target_channel) AS target_channel,
        if(bool_or(paired.target_status = 'ok'), 'ok', min(paired.target_status)) AS target_status,
        coalesce(sum(target_counts.n), 0)::BIGINT AS n_targets,
        list_distinct(flatten(list(target_stages.sought))) AS sought
    FROM
        _pairings_v1(
            tests := $tests, targets := $targets, match_on := $match_on,
            test_channels := $test_channels, target_channels := $target_channels,
            recording_ids := $recording_ids
        ) AS paired
    LEFT JOIN target_counts USING (recording_id, target_analysis, target_channel)
    LEFT JOIN target_stages USING (recording_id, target_analysis, target_channel)
    GROUP BY ALL
),

-- A row for each test and the targets that it matches, and one without a target for every test.
matched_and_all AS ( -- noqa: ST03
    SELECT
        recording_id,
        analysis,
        channel,
        stage,
        time_s,
        event_id AS matched_id,
        target_analysis,
        if($pool_target_channels, NULL, target_channel) AS target_channel,
        count(*) AS pairs,
        sum(lag_s) AS summed_lag_s,
        sum(lag_s * lag_s) AS summed_square
    FROM
        _cooccurring_v1(
            tests := $tests, targets := $targets,
            before_s := $before_s, after_s := $after_s, offset_s := $offset_s,
            test_anchor := $test_anchor, target_anchor := $target_anchor,
            target_end_anchor := $target_end_anchor, match_on := $match_on,
            test_channels := $test_channels, target_channels := $target_channels,
            drop_self_matches := $drop_self_matches, drop_duplicates := $drop_duplicates,
            recording_ids := $recording_ids
        )
    WHERE target_event_id IS NOT NULL
    GROUP BY ALL
    UNION ALL BY NAME
    SELECT *
    FROM _events_v1(analyses := $tests, channels := $test_channels, recording_ids := $recording_ids)
),

measured AS ( -- noqa: ST03
    SELECT
        recording_id,
        analysis,
        channel,
        target_analysis,
        target_channel,
        stage,
        cycle,
        hour,
        sum(count(event_id)) OVER (
            PARTITION BY recording_id, analysis, channel, stage, cycle, hour
        )::BIGINT AS n_tests,
        count(matched_id) AS n_matched,
        coalesce(sum(pairs), 0)::BIGINT AS n_pairs,
        sum(summed_lag_s) / n_pairs AS mean_lag_s,
        greatest(sum(summed_square) - sum(summed_lag_s) * mean_lag_s, 0) AS squared_deviations
    FROM
        _in_parts_v1(
            items := 'matched_and_all', kinds := ['events'], analyses := $tests,
            channels := $test_channels, per := $per, stages := $stages, within := $within,
            cycle_rule := $cycle_rule, cycle_limits := $cycle_limits,
            recording_ids := $recording_ids
        )
    GROUP BY recording_id, analysis, channel, target_analysis, target_channel, stage, cycle, hour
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
    target_status,
    n_tests,
    n_matched,
    n_tests - n_matched AS n_mismatched,
    if(
        list_has_any(sought, coalesce(string_split(stage, '+'), sought)),
        n_matched / nullif(n_tests, 0),
        NULL
    ) AS matched_share,
    n_pairs,
    n_targets,
    mean_lag_s,
    if(n_pairs > 1, sqrt(squared_deviations / (n_pairs - 1)), NULL) AS sd_lag_s
FROM _per_pairing_v1(measures := 'measured', pairings := 'pairings')
ORDER BY
    recording_id, test_analysis, test_channel, target_analysis, target_channel, stage, cycle, hour
