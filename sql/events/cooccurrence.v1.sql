-- Which events happen near which others. A test matches each target in whose window it lies, edges
-- included. By default that is a trough within 1 s of a trough, on one channel.
-- Row: a test with one of its targets, or a test without any: a mismatch, whose target columns are
--   NULL.
-- Parameter: tests, targets, before_s, after_s, offset_s, test_anchor, target_anchor,
--   target_end_anchor
-- Parameter: match_on VARCHAR[] = ['channel'] {recording_id, channel, stage, epoch, analysis}: what
--   a test and its target must share. They always share the recording, so recording_id alone
--   matches across channels.
-- Parameter: test_channels, target_channels, drop_self_matches, drop_duplicates
-- Parameter: stages: only tests in these stages.
-- Parameter: keep VARCHAR = 'all' {all, matches, mismatches}: which rows to give.
-- Parameter: recording_ids
-- Column: recording_id, test_analysis, test_channel, test_event_id, test_stage, test_time_s
-- Column: target_analysis: the target's analysis.
-- Column: target_channel: its channel.
-- Column: target_event_id: its event_id.
-- Column: target_stage: its stage.
-- Column: target_time_s: the time of its target_anchor.
-- Column: lag_s: test_time_s minus target_time_s: positive where the test is later.
-- Source: SpiSOP's event co-occurrence (Weber).
WITH pairs AS MATERIALIZED (
    -- Materialized: a join that spills while it feeds a sort can exhaust DuckDB's memory limit.
    SELECT *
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
    WHERE
        ($stages IS NULL OR list_contains($stages, stage))
        AND ($keep != 'matches' OR target_event_id IS NOT NULL)
        AND ($keep != 'mismatches' OR target_event_id IS NULL)
    -- This adds no row. It has the names checked, even if the caller keeps only matches.
    UNION ALL BY NAME
    SELECT
        *,
        try_cast(recording_id AS INTEGER) AS target_event_id,
        try_cast(recording_id AS DOUBLE) AS lag_s
    FROM
        _pairings_v1(
            tests := $tests, targets := $targets, match_on := $match_on,
            test_channels := $test_channels, target_channels := $target_channels,
            recording_ids := $recording_ids
        )
    WHERE recording_id IS NULL
)

SELECT
    recording_id,
    analysis AS test_analysis,
    channel AS test_channel,
    event_id AS test_event_id,
    stage AS test_stage,
    anchor_s AS test_time_s,
    target_analysis,
    target_channel,
    target_event_id,
    target_stage,
    target_time_s,
    lag_s
FROM pairs
ORDER BY
    recording_id, test_analysis, test_channel, test_event_id,
    target_analysis, target_channel, target_event_id
