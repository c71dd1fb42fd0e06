-- Each test with every target in whose window it lies.
-- Row: a match, or a test without one. The test's columns are those of _events_v1; the target's
--   begin with target_.
-- Parameter: tests, targets, before_s, after_s, offset_s, test_anchor, target_anchor,
--   target_end_anchor, match_on, test_channels, target_channels, drop_self_matches,
--   drop_duplicates, recording_ids

-- Every event has a time as a test and a window as a target, so that a pair can tell whether its
-- mirror image is a pair too. The 1e-7 s keep rounding error from deciding a match on the edge.
WITH test_events AS (
    SELECT
        *,
        start_s + $offset_s - $before_s - 1e-7 AS from_s,
        end_s + $offset_s + $after_s + 1e-7 AS to_s,
        list_contains($targets, analysis)
        AND coalesce(list_contains($target_channels, channel), TRUE) AS is_also_target
    FROM _events_v1(
        analyses := $tests, channels := $test_channels, recording_ids := $recording_ids,
        anchor := $test_anchor, start_anchor := $target_anchor,
        end_anchor := coalesce($target_end_anchor, $target_anchor)
    )
),

target_events AS ( -- noqa: ST03
    SELECT
        *,
        start_s + $offset_s - $before_s - 1e-7 AS from_s,
        end_s + $offset_s + $after_s + 1e-7 AS to_s,
        list_contains($tests, analysis)
        AND coalesce(list_contains($test_channels, channel), TRUE) AS is_also_test
    FROM _events_v1(
        analyses := $targets, channels := $target_channels, recording_ids := $recording_ids,
        anchor := $test_anchor, start_anchor := $target_anchor,
        end_anchor := coalesce($target_end_anchor, $target_anchor)
    )
),

-- A table's name is worked out before any row is read, so a senseless window is always refused.
windows AS (
    SELECT *
    FROM _bucketed_v1(
        width_s := greatest(16, $before_s + $after_s),
        items := CASE
            WHEN $tests IS NULL OR $targets IS NULL
                THEN error('tests and targets must be lists of analyses, not NULL.')
            WHEN NOT coalesce(isfinite($before_s + $after_s + $offset_s), FALSE)
                THEN error('before_s, after_s and offset_s must be finite numbers of seconds.')
            WHEN $target_end_anchor IS NULL AND $before_s + $after_s < 0
                THEN error('The window ends before it begins. A positive before_s reaches back.')
            ELSE 'target_events'
        END
    )
)

SELECT
    test.recording_id,
    test.analysis,
    test.channel,
    test.event_id,
    test.stage,
    test.time_s,
    test.anchor_s,
    partner.analysis AS target_analysis,
    partner.channel AS target_channel,
    partner.event_id AS target_event_id,
    partner.stage AS target_stage,
    partner.start_s AS target_time_s,
    test.anchor_s - partner.start_s AS lag_s
FROM test_events AS test
LEFT JOIN windows AS partner
    ON
        test.recording_id = partner.recording_id
        AND floor(test.anchor_s / greatest(16, $before_s + $after_s))::BIGINT = partner.bucket
        AND (NOT list_contains($match_on, 'channel') OR test.channel = partner.channel)
        AND (NOT list_contains($match_on, 'analysis') OR test.analysis = partner.analysis)
        AND (NOT list_contains($match_on, 'stage') OR test.stage = partner.stage)
        AND (NOT list_contains($match_on, 'epoch') OR test.epoch = partner.epoch)
        AND test.anchor_s >= partner.from_s
        AND test.anchor_s <= partner.to_s
        AND NOT (
            $drop_self_matches
            AND (test.analysis, test.channel, test.event_id)
            = (partner.analysis, partner.channel, partner.event_id)
        )
        AND NOT (
            $drop_duplicates
            AND test.is_also_target
            AND partner.is_also_test
            AND partner.anchor_s BETWEEN test.from_s AND test.to_s
            AND (test.analysis, test.channel, test.event_id)
            > (partner.analysis, partner.channel, partner.event_id)
        )
