-- How well one set of events finds another: two analyses, or an analysis and marks. Events are
-- paired one to one, the best overlaps first. A pair belongs to the part of the night in which its
-- target starts.
-- Row: recording, analysis and channel of the tests, those of the targets, and part of the night.
-- Parameter: tests VARCHAR[]: the analyses that are judged.
-- Parameter: targets VARCHAR[]: the analyses that are taken as the truth.
-- Parameter: min_overlap DOUBLE = 0.2: the least intersection over union of a pair, from 0 (any
--   overlap) to 1.
-- Parameter: margin_s DOUBLE = 0: lengthens every event by this much at each end, for marks without
--   a duration.
-- Parameter: shared_time_only BOOLEAN = true: leave out unpaired events that start in time that the
--   other side did not analyse.
-- Parameter: match_on VARCHAR[] = ['channel'] {recording_id, channel}: recording_id alone compares
--   every channel of the tests with every channel of the targets.
-- Parameter: test_channels VARCHAR[] = NULL: only these channels of the tests.
-- Parameter: target_channels VARCHAR[] = NULL: only these channels of the targets.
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
-- Column: target_channel: the targets' channel.
-- Column: stage: the stage, or the pooled stages, as in N2+N3. NULL for all that were analysed.
-- Column: cycle: per cycle, its number. NULL for time outside any cycle.
-- Column: hour: per clock or stage hour, its number from 1. Clock hours run from the start of the
--   first sleep cycle, or of the first period under `within`. NULL for time in no such hour.
-- Column: status: that of the tests in `results`.
-- Column: target_status: that of the targets; missing if the night has no such result.
-- Column: n_tests: the tests, paired or not.
-- Column: n_targets: the targets, paired or not.
-- Column: n_matched: the pairs.
-- Column: n_left_out: the events of either side that shared_time_only left out.
-- Column: precision: n_matched / n_tests. Like recall and f1, NULL unless both statuses are ok.
-- Column: recall: n_matched / n_targets.
-- Column: f1: 2 × n_matched / (n_tests + n_targets).
-- Column: mean_overlap: the pairs' mean intersection over union.
-- Column: mean_onset_lag_s: how much later than its target a paired test starts, on average.
WITH pairings AS MATERIALIZED (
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
pairs AS (
    SELECT *
    FROM _one_to_one_v1(
        min_overlap := $min_overlap,
        tests := 'test_spans',
        targets := CASE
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

counted AS ( -- noqa: ST03
    SELECT
        *,
        (overlap IS NOT NULL)::INTEGER AS total_matched,
        ($shared_time_only AND NOT covered AND overlap IS NULL)::INTEGER AS total_left_out,
        if(is_target, total_matched, 1 - total_left_out) AS total_tests,
        if(is_target, 1 - total_left_out, 0) AS total_targets,
        overlap AS total_overlap,
        lag_s AS total_lag_s
    FROM _in_coverage_v1(
        items := 'named_outcomes', analyses := list_concat($tests, $targets),
        recording_ids := $recording_ids
    )
),

totals AS (
    SELECT
        *,
        if(status = 'ok' AND target_status = 'ok', total_matched, NULL) AS total_scored
    FROM _paired_summary_v1(
        items := 'counted', pairings := 'pairings',
        tests := $tests, test_channels := $test_channels,
        per := $per, stages := $stages, within := $within,
        cycle_rule := $cycle_rule, cycle_limits := $cycle_limits, recording_ids := $recording_ids
    )
)

SELECT
    COLUMNS(lambda name: name != 'pairing_id' AND NOT starts_with(name, 'total_')),
    total_tests::BIGINT AS n_tests,
    total_targets::BIGINT AS n_targets,
    total_matched::BIGINT AS n_matched,
    total_left_out::BIGINT AS n_left_out,
    total_scored / nullif(n_tests, 0) AS "precision", -- noqa: RF04, RF06
    total_scored / nullif(n_targets, 0) AS recall,
    2 * total_scored / nullif(n_tests + n_targets, 0) AS f1,
    total_overlap / nullif(n_matched, 0) AS mean_overlap,
    total_lag_s / nullif(n_matched, 0) AS mean_onset_lag_s
FROM totals
ORDER BY
    recording_id, test_analysis, test_channel, target_analysis, target_channel, stage, cycle, hour
