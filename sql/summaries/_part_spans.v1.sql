-- Where the parts of each night lie in time. Put this in a CTE and give the CTE's name to
-- _in_parts_v1, for the events, and to _analysed_parts_v1, for their denominators; or call
-- _summary_v1, which does all three. It is empty, and costs nothing, where time does not matter:
-- per night or stage, within the whole night.
-- Row: a span [start_s, end_s) with recording_id, stage, cycle and hour. The stage is NULL unless
--   each stage has its own hours. The spans of one recording and stage never overlap.
-- Parameter: per VARCHAR = 'night': night, stage, cycle, clock_hour or stage_hour.
-- Parameter: stages VARCHAR[] = NULL: the stages that share their stage hours.
-- Parameter: within VARCHAR = 'night': night, cycles, nrem_periods or rem_periods.
-- Parameter: cycle_rule VARCHAR = 'aeschbach': the rule of sleep_cycles.
-- Parameter: cycle_limits JSON = NULL: any further arguments of sleep_cycles, by name.
-- Parameter: recording_ids VARCHAR[] = NULL: only these recordings.
WITH cycle_periods AS NOT MATERIALIZED (
    SELECT *
    FROM
        _cycle_periods_v1(
            within := $within,
            cycle_rule := $cycle_rule,
            cycle_limits := $cycle_limits,
            recording_ids := $recording_ids
        )
    WHERE $per IN ('cycle', 'clock_hour') OR $within != 'night'
)

SELECT * REPLACE (if($per = 'cycle', cycle, NULL) AS cycle)
FROM cycle_periods
WHERE NOT ends_with($per, '_hour')
UNION ALL BY NAME
SELECT *
FROM _hour_spans_v1(
    periods := 'cycle_periods',
    per := $per,
    stages := $stages,
    within := $within,
    recording_ids := $recording_ids
)
