-- The number, density and duration of events of any kind: all that the table events holds, apart
-- from time-frequency peaks in artifacts. An event belongs, with its whole duration, to the part in
-- which it starts; a peak, to the one that holds its centre.
-- Row: recording, analysis, channel and part of the night.
-- Parameter: per, stages, within, analyses, channels, pool_channels, cycle_rule, cycle_limits,
--   recording_ids
-- Column: recording_id, analysis, channel, stage, cycle, hour, status, n_channels
-- Column: n: the events in this part.
-- Column: analysed_min, density_per_min, density_per_epoch
-- Column: mean_duration_s: their mean duration. NULL without events, and for non-events.
-- Column: total_duration_s: their summed duration; NULL likewise.
WITH timed_events AS ( -- noqa: ST03
    SELECT * REPLACE (coalesce(time_s, onset_s) AS time_s)
    FROM main.events
    WHERE artifact IS NOT TRUE
)

-- _in_parts gives each event its part, and adds a row for each part with the time analysed there.
SELECT
    recording_id,
    analysis,
    channel,
    stage,
    cycle,
    hour,
    any_value(status) AS status,
    coalesce(sum(n_channels), 0)::INTEGER AS n_channels,
    count(is_item) AS n,
    coalesce(sum(analysed_min), 0) AS analysed_min,
    n / nullif(sum(analysed_min), 0) AS density_per_min,
    density_per_min * any_value(epoch_s) / 60 AS density_per_epoch,
    avg(duration_s) AS mean_duration_s,
    sum(duration_s) AS total_duration_s
FROM
    _in_parts_v1(
        items := 'timed_events', kinds := ['events'],
        per := $per, stages := $stages, within := $within,
        analyses := $analyses, channels := $channels, pool_channels := $pool_channels,
        cycle_rule := $cycle_rule, cycle_limits := $cycle_limits, recording_ids := $recording_ids
    )
GROUP BY recording_id, analysis, channel, stage, cycle, hour
ORDER BY recording_id, analysis, channel, stage, cycle, hour
