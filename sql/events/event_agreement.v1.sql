-- How well one set of events finds another: two analyses, or an analysis and marks. Events are
-- paired one to one, the best overlaps first. A pair belongs to the part of the night in which its
-- target starts.
-- Row: recording, analysis and channel of the tests, those of the targets, and part of the night.
-- Parameter: tests: the analyses that are judged.
-- Parameter: targets: the analyses that are taken as the truth.
-- Parameter: min_overlap DOUBLE = 0.2: the least intersection over union of a pair, from 0 (any
--   overlap) to 1.
-- Parameter: margin_s DOUBLE = 0: lengthens every event by this much at each end, for marks without
--   a duration.
-- Parameter: shared_time_only BOOLEAN = true: leave out unpaired events that start in time that the
--   other side did not analyse.
-- Parameter: match_on, test_channels, target_channels, per, stages, within, cycle_rule,
--   cycle_limits, recording_ids
-- Column: recording_id, test_analysis, test_channel, target_analysis, target_channel, stage, cycle,
--   hour
-- Column: status: that of the tests in `results`.
-- Column: target_status
-- Column: n_tests: the tests, paired or not.
-- Column: n_targets: the targets, paired or not.
-- Column: n_matched: the pairs.
-- Column: n_left_out: the events of either side that shared_time_only left out.
-- Column: precision: n_matched / n_tests. Like recall and f1, NULL unless both statuses are ok.
-- Column: recall: n_matched / n_targets.
-- Column: f1: 2 × n_matched / (n_tests + n_targets).
-- Column: mean_overlap: the pairs' mean intersection over union.
-- Column: mean_onset_lag_s: how much later than its target a paired test starts, on average.
WITH RECURSIVE pairings AS MATERIALIZED (
    SELECT
        *,
        row_number() OVER () AS pairing_id
    FROM _pairings_v1(
        tests := $tests, targets := $targets, match_on := $match_on,
        test_channels := $test_channels, target_channels := $target_channels,
        recording_ids := $recording_ids
    )
),

spans AS NOT MATERIALIZED (
    SELECT
        recording_id,
        analysis,
        channel,
        event_id,
        stage,
        time_s,
        start_s - $margin_s AS from_s,
        end_s + $margin_s AS to_s
    FROM _events_v1(analyses := list_concat($tests, $targets), recording_ids := $recording_ids)
),

test_spans AS (
    SELECT
        pairings.pairing_id,
        spans.event_id,
        spans.stage,
        spans.time_s,
        spans.from_s,
        spans.to_s
    FROM spans
    INNER JOIN pairings USING (recording_id, analysis, channel)
),

target_spans AS (
    SELECT
        pairings.pairing_id,
        spans.event_id,
        spans.stage,
        spans.time_s,
        spans.from_s,
        spans.to_s
    FROM spans
    INNER JOIN pairings
        ON
            spans.recording_id = pairings.recording_id
            AND spans.analysis = pairings.target_analysis
            AND spans.channel = pairings.target_channel
),

-- A table's name is worked out before any row is read, so senseless limits are always refused.
target_buckets AS (
    SELECT *
    FROM _bucketed_v1(
        width_s := 16,
        items := CASE
            WHEN $tests IS NULL OR $targets IS NULL
                THEN error('tests and targets must be lists of analyses, not NULL.')
            WHEN NOT coalesce($min_overlap BETWEEN 0 AND 1, FALSE)
                THEN error('min_overlap must lie between 0 and 1, as in 0.2.')
            WHEN NOT coalesce($margin_s BETWEEN 0 AND 3600, FALSE)
                THEN error('margin_s must lie between 0 and 3600 seconds.')
            ELSE 'target_spans'
        END
    )
),

-- Two events can share several buckets. They are paired in the one where their overlap begins.
neighbours AS (
    SELECT
        test.pairing_id,
        test.event_id AS test_event_id,
        partner.event_id AS target_event_id,
        test.from_s - partner.from_s AS lag_s,
        least(test.to_s - test.from_s, partner.to_s - partner.from_s) AS shorter_s,
        least(test.to_s, partner.to_s) - greatest(test.from_s, partner.from_s) AS shared_s,
        greatest(test.to_s, partner.to_s) - least(test.from_s, partner.from_s) AS union_s
    FROM _bucketed_v1(items := 'test_spans', width_s := 16) AS test
    INNER JOIN target_buckets AS partner USING (pairing_id, bucket)
    WHERE floor(greatest(test.from_s, partner.from_s) / 16) = test.bucket
),

-- Events that merely touch do not overlap, unless one is an instant. Each round takes the pairs
-- that are the best for both their events, and the next round starts from the events still free.
rounds AS (
    SELECT
        pairing_id,
        test_event_id,
        target_event_id,
        lag_s,
        if(union_s < 1e-7, 1, round(greatest(shared_s, 0) / union_s, 9)) AS overlap,
        FALSE AS taken
    FROM neighbours
    WHERE shared_s > if(shorter_s < 1e-7, -1e-7, 1e-7) AND overlap >= round($min_overlap, 9)
    UNION ALL
    SELECT
        * EXCLUDE (taken),
        row_number() OVER (
            PARTITION BY pairing_id, test_event_id ORDER BY overlap DESC, target_event_id ASC
        ) = 1
        AND row_number() OVER (
            PARTITION BY pairing_id, target_event_id ORDER BY overlap DESC, test_event_id ASC
        ) = 1 AS taken
    FROM (
        SELECT * FROM rounds
        QUALIFY
            NOT bool_or(taken) OVER (PARTITION BY pairing_id, test_event_id)
            AND NOT bool_or(taken) OVER (PARTITION BY pairing_id, target_event_id)
    ) AS free_pairs
),

pairs AS (
    SELECT * EXCLUDE (taken) FROM rounds
    WHERE taken
),

-- A row for each target, with its pair if it has one, and for each test without a pair.
outcomes AS (
    SELECT
        target_spans.*,
        pairs.overlap,
        pairs.lag_s,
        TRUE AS is_target
    FROM target_spans
    LEFT JOIN pairs
        ON
            target_spans.pairing_id = pairs.pairing_id
            AND target_spans.event_id = pairs.target_event_id
    UNION ALL BY NAME
    SELECT
        test_spans.*,
        FALSE AS is_target
    FROM test_spans
    ANTI JOIN pairs
        ON test_spans.pairing_id = pairs.pairing_id AND test_spans.event_id = pairs.test_event_id
),

named_outcomes AS ( -- noqa: ST03
    SELECT
        pairings.*,
        outcomes.* EXCLUDE (pairing_id),
        if(outcomes.is_target, pairings.analysis, pairings.target_analysis) AS other_analysis,
        if(outcomes.is_target, pairings.channel, pairings.target_channel) AS other_channel
    FROM outcomes
    INNER JOIN pairings USING (pairing_id)
),

judged AS ( -- noqa: ST03
    SELECT
        * EXCLUDE (status),
        $shared_time_only AND NOT covered AND overlap IS NULL AS is_left_out
    FROM _in_coverage_v1(
        items := 'named_outcomes', analyses := list_concat($tests, $targets),
        recording_ids := $recording_ids
    )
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
        count(overlap) AS n_matched,
        n_matched + count(*) FILTER (WHERE NOT is_target AND NOT is_left_out) AS n_tests,
        count(*) FILTER (WHERE is_target AND NOT is_left_out) AS n_targets,
        count(*) FILTER (WHERE is_left_out) AS n_left_out,
        avg(overlap) AS mean_overlap,
        avg(lag_s) AS mean_onset_lag_s
    FROM
        _in_parts_v1(
            items := 'judged', kinds := ['events'], analyses := $tests,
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
    n_targets,
    n_matched,
    n_left_out,
    if(status = 'ok' AND target_status = 'ok', n_matched / nullif(n_tests, 0), NULL)
        AS "precision", -- noqa: RF04, RF06
    if(status = 'ok' AND target_status = 'ok', n_matched / nullif(n_targets, 0), NULL) AS recall,
    if(status = 'ok' AND target_status = 'ok', 2 * n_matched / nullif(n_tests + n_targets, 0), NULL)
        AS f1,
    mean_overlap,
    mean_onset_lag_s
FROM _per_pairing_v1(measures := 'measured', pairings := 'pairings')
ORDER BY
    recording_id, test_analysis, test_channel, target_analysis, target_channel, stage, cycle, hour
