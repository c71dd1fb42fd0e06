-- The cycles, or their NREM or REM periods, under a summary's arguments.
-- Row: recording and cycle, with start_s and end_s. A period may be empty.
-- Parameter: within VARCHAR = 'night': nrem_periods or rem_periods; anything else, whole cycles.
-- Parameter: cycle_rule, cycle_limits, recording_ids
WITH cycles AS ( -- noqa: ST03
    SELECT *
    FROM sleep_cycles_v1(
        rule := $cycle_rule,
        n1_is_sleep := ($cycle_limits ->> 'n1_is_sleep'),
        rem_gap_min := ($cycle_limits ->> 'rem_gap_min'),
        first_nrem_min := ($cycle_limits ->> 'first_nrem_min'),
        later_nrem_min := ($cycle_limits ->> 'later_nrem_min'),
        closing_nrem_min := ($cycle_limits ->> 'closing_nrem_min'),
        first_rem_min := ($cycle_limits ->> 'first_rem_min'),
        middle_rem_min := ($cycle_limits ->> 'middle_rem_min'),
        last_rem_min := ($cycle_limits ->> 'last_rem_min'),
        extend_rem := ($cycle_limits ->> 'extend_rem'),
        drop_incomplete_first := ($cycle_limits ->> 'drop_incomplete_first'),
        drop_incomplete_middle := ($cycle_limits ->> 'drop_incomplete_middle'),
        drop_incomplete_last := ($cycle_limits ->> 'drop_incomplete_last'),
        recording_ids := $recording_ids
    )
)

SELECT
    recording_id,
    cycle,
    if($within = 'rem_periods', nrem_end_s, onset_s) AS start_s,
    if($within = 'nrem_periods', nrem_end_s, end_s) AS end_s
-- A table's name is worked out before any row is read, so no optimisation can skip this check.
FROM query_table(if(
    json_type($cycle_limits) != 'OBJECT' OR NOT list_has_all(
        [
            'n1_is_sleep', 'rem_gap_min', 'first_nrem_min', 'later_nrem_min', 'closing_nrem_min',
            'first_rem_min', 'middle_rem_min', 'last_rem_min', 'extend_rem',
            'drop_incomplete_first', 'drop_incomplete_middle', 'drop_incomplete_last'
        ],
        json_keys($cycle_limits)
    ),
    error(format(
        'cycle_limits is {}. Give it values by name, from the limits and switches of '
        || 'sleep_cycles, as in {{"rem_gap_min": 10}}.',
        $cycle_limits::VARCHAR
    )),
    'cycles'
))
