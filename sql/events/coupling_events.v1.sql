-- The slow oscillation on which each spindle, or other event, lies, and its phase there. Events in
-- time that the targets' analysis did not see are left out.
-- Row: a test, for each analysis and channel of the targets.
-- Parameter: tests VARCHAR[] = NULL: the analyses whose events are placed, of any kind. By default,
--   all of spindles.
-- Parameter: targets VARCHAR[] = NULL: the analyses of slow oscillations, or marks of them. By
--   default, all of slow oscillations.
-- Parameter: test_anchor, match_on, test_channels, target_channels
-- Parameter: stages: only tests in these stages.
-- Parameter: recording_ids
-- Column: recording_id, test_analysis, test_channel, test_event_id, test_stage, test_time_s
-- Column: target_analysis: the slow oscillations' analysis.
-- Column: target_channel: their channel.
-- Column: target_event_id: the wave that holds test_time_s. NULL if none does.
-- Column: so_phase_rad: the wave's phase then, from −π to π: 0 is the positive crest, π/2 the
--   falling zero crossing, ±π the trough. NULL without a wave, or if it is a mark without a trough
--   and a later peak.
WITH pairings AS (
    SELECT *
    FROM _pairings_v1(
        tests := $tests, targets := $targets, match_on := $match_on,
        target_kinds := ['slow_oscillations', 'marks'],
        test_channels := $test_channels, target_channels := $target_channels,
        recording_ids := $recording_ids
    )
),

test_events AS ( -- noqa: ST03
    SELECT *
    FROM
        _events_v1(
            analyses := $tests, channels := $test_channels, anchor := $test_anchor,
            recording_ids := $recording_ids
        )
    WHERE $stages IS NULL OR list_contains($stages, stage)
),

-- Materialized: a join that spills while it feeds a sort can exhaust DuckDB's memory limit.
phases AS MATERIALIZED (
    SELECT *
    FROM
        _so_phases_v1(
            items := 'test_events', pairings := 'pairings', targets := $targets,
            target_channels := $target_channels, recording_ids := $recording_ids
        )
    WHERE covered
    -- This adds no row. It has the names checked, even if the caller keeps only coupled events.
    UNION ALL BY NAME
    SELECT
        *,
        try_cast(recording_id AS INTEGER) AS target_event_id,
        try_cast(recording_id AS DOUBLE) AS so_phase_rad
    FROM pairings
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
    so_phase_rad
FROM phases
ORDER BY recording_id, test_analysis, test_channel, test_event_id, target_analysis, target_channel
