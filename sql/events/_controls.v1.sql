-- The analysis of non-events that belongs to each analysis of events. Several are an error.
-- Row: analysis, with non_event_analysis.
-- Parameter: tests VARCHAR[]: only these analyses of events. NULL for all of spindles.
-- Parameter: non_events VARCHAR[]: only these analyses of non-events.
WITH candidates AS (
    SELECT
        events.analysis,
        list(controls.analysis ORDER BY controls.analysis) AS control_names
    FROM main.analyses AS controls
    INNER JOIN main.analyses AS events ON (controls.parameters ->> 'of') = events.analysis
    WHERE
        controls.main_table = 'non_events'
        AND coalesce(list_contains($non_events, controls.analysis), TRUE)
        AND coalesce(list_contains($tests, events.analysis), events.main_table = 'spindles')
    GROUP BY events.analysis
)

SELECT
    analysis,
    if(len(control_names) = 1, control_names[1], error(format(
        '"{}" has several analyses of non-events: {}. Name one of them in non_events.',
        analysis, array_to_string(control_names, ', ')
    ))) AS non_event_analysis
FROM candidates
