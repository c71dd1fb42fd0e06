-- How many tests have a target, and at what lag, under the rules of cooccurrence. A test and its
-- pairs belong to the part of the night in which the test starts.
-- Row: recording, analysis and channel of the tests, those of the targets, and part of the night.
-- Parameter: tests VARCHAR[]: the analyses whose events are tested. They may be events of any kind.
-- Parameter: targets VARCHAR[]: the analyses whose events have the windows.
-- Parameter: before_s DOUBLE = 1: how long before target_anchor a window begins. Negative for after
--   it.
-- Parameter: after_s DOUBLE = 1: how long after target_anchor, or after target_end_anchor, it ends.
-- Parameter: offset_s DOUBLE = 0: moves the whole window this much later.
-- Parameter: test_anchor VARCHAR = 'trough' {trough, peak, onset, center, end}: the point of a test
--   that must lie in a window. An event that lacks it uses its centre.
-- Parameter: target_anchor VARCHAR = 'trough' {trough, peak, onset, center, end}: the point of a
--   target that its window, and the lag, are measured from.
-- Parameter: target_end_anchor VARCHAR = NULL {trough, peak, onset, center, end}: a second point,
--   that the window's end is measured from.
-- Parameter: match_on VARCHAR[] = ['channel'] {recording_id, channel, stage, epoch, analysis}: what
--   a test and its target must share. They always share the recording, so recording_id alone
--   matches across channels.
-- Parameter: test_channels VARCHAR[] = NULL: only these channels of the tests.
-- Parameter: target_channels VARCHAR[] = NULL: only these channels of the targets.
-- Parameter: drop_self_matches BOOLEAN = false: do not match an event with itself.
-- Parameter: drop_duplicates BOOLEAN = false: where two events match each other, keep only the pair
--   whose test is first by analysis, channel and event_id.
-- Parameter: pool_target_channels BOOLEAN = false: one row for all target channels, so that a test
--   counts as matched if it has a target on any.
-- Parameter: per VARCHAR = 'night' {night, stage, cycle, clock_hour, stage_hour}: how to divide the
--   night.
-- Parameter: stages VARCHAR[] = NULL {W, N1, N2, N3, R, MT, ?}: only these stages, pooled unless
--   per is stage.
-- Parameter: within VARCHAR = 'night' {night, cycles, nrem_periods, rem_periods}: only this time.
-- Parameter: cycle_rule VARCHAR = 'aeschbach' {aeschbach, feinberg, minimum}: the rule of
--   sleep_cycles.
-- Parameter: cycle_limits JSON = NULL: further arguments of sleep_cycles, as in spindle_summary.
-- Parameter: recording_ids VARCHAR[] = NULL: only these recordings.
-- Column: recording_id: the recording.
-- Column: test_analysis: the tests' analysis.
-- Column: test_channel: the tests' channel.
-- Column: target_analysis: the targets' analysis.
-- Column: target_channel: the targets' channel. NULL if pooled.
-- Column: stage: the stage, or the pooled stages, as in N2+N3. NULL for all that were analysed.
-- Column: cycle: per cycle, its number. NULL for time outside any cycle.
-- Column: hour: per clock or stage hour, its number from 1. Clock hours run from the start of the
--   first sleep cycle, or of the first period under `within`. NULL for time in no such hour.
-- Column: status: that of the tests in `results`.
-- Column: target_status: that of the targets; missing if the night has no such result.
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

matched_tests AS (
    SELECT
        recording_id,
        analysis,
        channel,
        event_id,
        stage,
        time_s,
        target_analysis,
        if($pool_target_channels, NULL, target_channel) AS target_channel,
        1 AS total_matched,
        count(*) AS total_pairs,
        sum(lag_s) AS total_lag_s,
        sum(lag_s * lag_s) AS total_squared_lag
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
),

counted AS ( -- noqa: ST03
    SELECT * FROM matched_tests
    UNION ALL BY NAME
    SELECT
        *,
        1 AS total_tests
    FROM _events_v1(analyses := $tests, channels := $test_channels, recording_ids := $recording_ids)
),

totals AS (
    SELECT *
    FROM _paired_summary_v1(
        items := 'counted', pairings := 'pairings',
        tests := $tests, test_channels := $test_channels,
        per := $per, stages := $stages, within := $within,
        cycle_rule := $cycle_rule, cycle_limits := $cycle_limits, recording_ids := $recording_ids
    )
)

SELECT
    COLUMNS(lambda name: name NOT IN ('n_targets', 'sought') AND NOT starts_with(name, 'total_')),
    total_tests::BIGINT AS n_tests,
    total_matched::BIGINT AS n_matched,
    n_tests - n_matched AS n_mismatched,
    if(
        list_has_any(sought, coalesce(string_split(stage, '+'), sought)),
        n_matched / nullif(n_tests, 0),
        NULL
    ) AS matched_share,
    total_pairs::BIGINT AS n_pairs,
    n_targets,
    total_lag_s / nullif(n_pairs, 0) AS mean_lag_s,
    if(
        n_pairs > 1,
        sqrt(greatest(total_squared_lag - total_lag_s * mean_lag_s, 0) / (n_pairs - 1)),
        NULL
    ) AS sd_lag_s
FROM totals
ORDER BY
    recording_id, test_analysis, test_channel, target_analysis, target_channel, stage, cycle, hour
