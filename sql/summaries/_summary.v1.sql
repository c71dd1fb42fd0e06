-- Counts, densities, means and totals of any events, by part of the night.
-- Row: recording_id, analysis, channel, stage, cycle and hour, with status, n_channels, n,
--   analysed_min, density_per_min, density_per_epoch, then the mean_ and the total_ columns.
-- Parameter: events VARCHAR: the name of the caller's CTE, with recording_id, analysis, channel,
--   stage and time_s. Its columns named mean_... are averaged and those named total_... are added
--   up (to NULL, where there is nothing to add); it needs at least one of each.
-- Parameter: main_tables VARCHAR[]: summarise the analyses that write one of these tables.
-- Parameter: per VARCHAR = 'night': as in spindle_summary.
-- Parameter: stages VARCHAR[] = NULL: the same.
-- Parameter: within VARCHAR = 'night': the same.
-- Parameter: analyses VARCHAR[] = NULL: the same.
-- Parameter: channels VARCHAR[] = NULL: the same.
-- Parameter: pool_channels BOOLEAN = false: the same.
-- Parameter: cycle_rule VARCHAR = 'aeschbach': the same.
-- Parameter: cycle_limits JSON = NULL: the same.
-- Parameter: recording_ids VARCHAR[] = NULL: the same.
WITH part_spans AS ( -- noqa: ST03
    SELECT *
    FROM _part_spans_v1(
        per := $per, stages := $stages, within := $within,
        cycle_rule := $cycle_rule, cycle_limits := $cycle_limits, recording_ids := $recording_ids
    )
),

analysed AS (
    SELECT *
    FROM _analysed_parts_v1(
        main_tables := $main_tables, spans := 'part_spans',
        per := $per, stages := $stages, within := $within, analyses := $analyses,
        channels := $channels, pool_channels := $pool_channels, recording_ids := $recording_ids
    )
),

measured AS (
    SELECT
        recording_id,
        analysis,
        channel,
        stage,
        cycle,
        hour,
        count(*) AS n,
        avg(COLUMNS('^mean_')),
        sum(COLUMNS('^total_'))
    FROM
        _in_parts_v1(
            items := $events, spans := 'part_spans',
            per := $per, stages := $stages, within := $within, analyses := $analyses,
            channels := $channels, pool_channels := $pool_channels, recording_ids := $recording_ids
        )
    GROUP BY recording_id, analysis, channel, stage, cycle, hour
),

stacked AS (
    SELECT * FROM analysed
    UNION ALL BY NAME
    SELECT * FROM measured
),

-- A full join, in which NULL keys match: an event outside its coverage must still be counted.
joined AS (
    SELECT
        recording_id,
        analysis,
        channel,
        stage,
        cycle,
        hour,
        any_value(COLUMNS(* EXCLUDE (recording_id, analysis, channel, stage, cycle, hour)))
    FROM stacked
    GROUP BY recording_id, analysis, channel, stage, cycle, hour
)

SELECT
    recording_id,
    analysis,
    channel,
    coalesce(stage_label, stage) AS stage,
    cycle,
    hour,
    status,
    coalesce(n_channels, 0) AS n_channels,
    coalesce(n, 0) AS n,
    coalesce(analysed_min, 0) AS analysed_min,
    coalesce(n, 0) / nullif(analysed_min, 0) AS density_per_min,
    density_per_min * epoch_s / 60 AS density_per_epoch,
    COLUMNS('^(mean|total)_')
FROM joined
