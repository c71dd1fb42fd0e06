-- How many spindles, or other events, lie on a slow oscillation, and at what phase, beside the same
-- figures for their non-events. Only time that the slow oscillations' analysis saw counts.
-- Row: recording, analysis and channel of the tests, those of the targets, and part of the night.
-- Parameter: tests VARCHAR[] = NULL: the analyses whose events are placed, of any kind. By default,
--   all of spindles.
-- Parameter: targets VARCHAR[] = NULL: the analyses of slow oscillations, or marks of them. By
--   default, all of slow oscillations.
-- Parameter: test_anchor, match_on, test_channels, target_channels
-- Parameter: non_events VARCHAR[] = NULL: which analyses of non-events to use, where a test
--   analysis has several.
-- Parameter: per, stages, within, cycle_rule, cycle_limits, recording_ids
-- Column: recording_id, test_analysis, test_channel, target_analysis, target_channel, stage, cycle,
--   hour
-- Column: status: that of the tests in `results`.
-- Column: target_status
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
WITH control_lists AS (
    SELECT
        tested.analysis,
        list(control.analysis ORDER BY control.analysis) AS control_names
    FROM main.analyses AS control
    INNER JOIN main.analyses AS tested ON (control.parameters ->> 'of') = tested.analysis
    WHERE
        control.main_table = 'non_events'
        AND coalesce(list_contains($non_events, control.analysis), TRUE)
        AND coalesce(list_contains($tests, tested.analysis), tested.main_table = 'spindles')
    GROUP BY tested.analysis
),

-- Each analysis of tests may have one of non-events. Several are an error.
controls AS (
    SELECT
        analysis,
        if(len(control_names) = 1, control_names[1], error(format(
            '"{}" has several analyses of non-events: {}. Name one of them in non_events.',
            analysis, array_to_string(control_names, ', ')
        ))) AS non_event_analysis
    FROM control_lists
),

pairings AS ( -- noqa: ST03
    SELECT
        paired.*,
        controls.non_event_analysis
    FROM
        _pairings_v1(
            tests := $tests, targets := $targets, match_on := $match_on,
            target_kinds := ['slow_oscillations', 'marks'],
            test_channels := $test_channels, target_channels := $target_channels,
            recording_ids := $recording_ids
        ) AS paired
    LEFT JOIN controls USING (analysis)
    -- This adds no row. It has the names checked.
    UNION ALL BY NAME
    SELECT recording_id
    FROM _chosen_results_v1(kinds := ['non_events'], analyses := $non_events)
    WHERE recording_id IS NULL
),

-- A non-event goes under the name of its event's analysis, and so shares that one's row.
tests_and_controls AS ( -- noqa: ST03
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

-- Each column is NULL in the rows that must not count for it.
phases AS ( -- noqa: ST03
    SELECT
        *,
        if(is_event AND covered, TRUE, NULL) AS test,
        if(is_event AND NOT covered, TRUE, NULL) AS left_out,
        if(test, target_event_id, NULL) AS test_wave,
        if(test, so_phase_rad, NULL) AS test_rad,
        if(NOT is_event AND covered, TRUE, NULL) AS control,
        if(control, target_event_id, NULL) AS control_wave,
        if(control, so_phase_rad, NULL) AS control_rad
    FROM _so_phases_v1(
        items := 'tests_and_controls', pairings := 'pairings', targets := $targets,
        target_channels := $target_channels, recording_ids := $recording_ids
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
        count(test) AS n_tests,
        count(left_out) AS n_left_out,
        count(test_wave) AS n_coupled,
        avg(cos(test_rad)) AS mean_cosine,
        avg(sin(test_rad)) AS mean_sine,
        count(control) AS n_controls,
        count(control_wave) AS n_controls_coupled,
        avg(cos(control_rad)) AS control_cosine,
        avg(sin(control_rad)) AS control_sine
    FROM
        _in_parts_v1(
            items := 'phases', kinds := ['events'], analyses := $tests,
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
    n_left_out,
    n_coupled,
    n_coupled / nullif(n_tests, 0) AS coupled_share,
    atan2(mean_sine, mean_cosine) AS mean_phase_rad,
    sqrt(mean_sine ** 2 + mean_cosine ** 2) AS vector_length,
    non_event_analysis,
    if(non_event_analysis IS NULL, NULL, n_controls) AS non_event_n,
    if(non_event_analysis IS NULL, NULL, n_controls_coupled) AS non_event_n_coupled,
    non_event_n_coupled / nullif(non_event_n, 0) AS non_event_coupled_share,
    atan2(control_sine, control_cosine) AS non_event_mean_phase_rad,
    sqrt(control_sine ** 2 + control_cosine ** 2) AS non_event_vector_length
FROM _per_pairing_v1(measures := 'measured', pairings := 'pairings')
ORDER BY
    recording_id, test_analysis, test_channel, target_analysis, target_channel, stage, cycle, hour
