-- Items and their denominators, by part of the night. A summary groups these rows by recording_id,
-- analysis, channel, stage, cycle and hour, and so has a row even for a part without any items.
-- Row: there are two kinds, and each has NULL in the other's columns. One is a chosen row of
--   `items`, with its part and is_item. The other is a part, with analysed_min, status, n_channels
--   and epoch_s. So count(is_item) counts the items, and count(*) does not.
-- Parameter: items VARCHAR: the name of the caller's CTE, with recording_id, analysis, channel,
--   stage and time_s, and any other columns but cycle and hour.
-- Parameter: kinds VARCHAR[]: as in _chosen_results.
-- Parameter: per, stages, within, analyses, channels, pool_channels, cycle_rule, cycle_limits,
--   recording_ids
WITH part_spans AS ( -- noqa: ST03
    SELECT *
    FROM _part_spans_v1(
        per := $per, stages := $stages, within := $within,
        cycle_rule := $cycle_rule, cycle_limits := $cycle_limits, recording_ids := $recording_ids
    )
),

chosen_results AS ( -- noqa: ST03
    SELECT *
    FROM _chosen_results_v1(
        kinds := $kinds, analyses := $analyses, channels := $channels,
        recording_ids := $recording_ids
    )
)

SELECT *
FROM
    _placed_items_v1(
        items := $items, spans := 'part_spans',
        per := $per, stages := $stages, within := $within, analyses := $analyses,
        channels := $channels, pool_channels := $pool_channels, recording_ids := $recording_ids
    )
UNION ALL BY NAME
SELECT *
FROM _analysed_parts_v1(
    results := 'chosen_results', spans := 'part_spans', per := $per, stages := $stages,
    within := $within, pool_channels := $pool_channels, recording_ids := $recording_ids
)
