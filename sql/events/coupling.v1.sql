-- How many spindles, or other events, lie on a slow oscillation, and at what phase, beside the same
-- figures for their non-events. Only time that the slow oscillations' analysis saw counts.
-- Row: recording, analysis and channel of the tests, those of the targets, and part of the night.
-- Parameter: tests VARCHAR[] = NULL: the analyses whose events are placed, of any kind. By default,
--   all of spindles.
-- Parameter: targets VARCHAR[] = NULL: the analyses of slow oscillations, or marks of them. By
--   default, all of slow oscillations.
-- Parameter: test_anchor VARCHAR = 'trough' {trough, peak, onset, center, end}: the point of a test
--   that is placed. An event that lacks it uses its centre.
-- Parameter: match_on VARCHAR[] = ['channel'] {recording_id, channel}: recording_id alone compares
--   every channel of the tests with every channel of the targets.
-- Parameter: test_channels VARCHAR[] = NULL: only these channels of the tests.
-- Parameter: target_channels VARCHAR[] = NULL: only these channels of the targets.
-- Parameter: non_events VARCHAR[] = NULL: which analyses of non-events to use, where a test
--   analysis has several.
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
-- Column: n_tests: the tests in this part, in time that the targets' analysis saw.
-- Column: n_left_out: the tests in other time.
-- Column: n_coupled: those of n_tests that lie between the start and the end of a slow oscillation.
-- Column: coupled_share: n_coupled / n_tests.
-- Column: mean_phase_rad: their circular mean phase, from −π to π: 0 is the positive crest, π/2 the
--   falling zero crossing, ±π the trough.
-- Column: vector_length: the length of their mean vector: 1 if all have one phase, near 0 if they
--   have no preference. Few events make it larger.
-- Column: non_event_analysis: the analysis of the tests' non-events. If there is none, this and the
--   following columns are NULL.
-- Column: non_event_n: as n_tests, for the non-events.
-- Column: non_event_n_coupled: as n_coupled.
-- Column: non_event_coupled_share: as coupled_share.
-- Column: non_event_mean_phase_rad: as mean_phase_rad.
-- Column: non_event_vector_length: as vector_length.
WITH controls AS (
    SELECT * FROM _controls_v1(tests := $tests, non_events := $non_events)
),

pairings AS ( -- noqa: ST03
    SELECT
        paired.*,
        controls.non_event_analysis
    FROM
        _pairings_v1(
            tests := $tests, targets := $targets, match_on := $match_on,
            target_tables := ['slow_oscillations', 'marks'],
            test_channels := $test_channels, target_channels := $target_channels,
            recording_ids := $recording_ids
        ) AS paired
    LEFT JOIN controls USING (analysis)
    -- This adds no row. It has the names checked.
    UNION ALL BY NAME
    SELECT recording_id
    FROM _chosen_results_v1(main_tables := ['non_events'], analyses := $non_events)
    WHERE recording_id IS NULL
),

-- A non-event goes under the name of its event's analysis, and so shares that one's row.
both_kinds AS ( -- noqa: ST03
    SELECT
        recording_id,
        analysis,
        channel,
        stage,
        time_s,
        anchor_s,
        TRUE AS is_event
    FROM
        _events_v1(
            analyses := $tests, channels := $test_channels, anchor := $test_anchor,
            recording_ids := $recording_ids
        )
    UNION ALL
    SELECT
        non_events.recording_id,
        controls.analysis,
        non_events.channel,
        non_events.stage,
        non_events.time_s,
        non_events.time_s AS anchor_s,
        FALSE AS is_event
    FROM main.non_events
    INNER JOIN controls ON non_events.analysis = controls.non_event_analysis
    WHERE $recording_ids IS NULL OR list_contains($recording_ids, non_events.recording_id)
),

counted AS ( -- noqa: ST03
    SELECT
        *,
        (is_event AND NOT covered)::INTEGER AS total_left_out,
        (is_event AND covered)::INTEGER AS total_tests,
        total_tests * (target_event_id IS NOT NULL)::INTEGER AS total_coupled,
        total_tests * (so_phase_rad IS NOT NULL)::INTEGER AS total_phases,
        total_tests * cos(so_phase_rad) AS total_x,
        total_tests * sin(so_phase_rad) AS total_y,
        (NOT is_event AND covered)::INTEGER AS total_controls,
        total_controls * (target_event_id IS NOT NULL)::INTEGER AS total_control_coupled,
        total_controls * (so_phase_rad IS NOT NULL)::INTEGER AS total_control_phases,
        total_controls * cos(so_phase_rad) AS total_control_x,
        total_controls * sin(so_phase_rad) AS total_control_y
    FROM _so_phases_v1(
        items := 'both_kinds', pairings := 'pairings', targets := $targets,
        target_channels := $target_channels, recording_ids := $recording_ids
    )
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
    COLUMNS(lambda name: name != 'non_event_analysis' AND NOT starts_with(name, 'total_')),
    total_tests::BIGINT AS n_tests,
    total_left_out::BIGINT AS n_left_out,
    total_coupled::BIGINT AS n_coupled,
    n_coupled / nullif(n_tests, 0) AS coupled_share,
    if(total_phases > 0, atan2(total_y, total_x), NULL) AS mean_phase_rad,
    sqrt(pow(total_x, 2) + pow(total_y, 2)) / nullif(total_phases, 0) AS vector_length,
    non_event_analysis,
    if(non_event_analysis IS NULL, NULL, total_controls::BIGINT) AS non_event_n,
    if(non_event_analysis IS NULL, NULL, total_control_coupled::BIGINT) AS non_event_n_coupled,
    non_event_n_coupled / nullif(non_event_n, 0) AS non_event_coupled_share,
    if(total_control_phases > 0, atan2(total_control_y, total_control_x), NULL)
        AS non_event_mean_phase_rad,
    sqrt(pow(total_control_x, 2) + pow(total_control_y, 2)) / nullif(total_control_phases, 0)
        AS non_event_vector_length
FROM totals
ORDER BY
    recording_id, test_analysis, test_channel, target_analysis, target_channel, stage, cycle, hour
