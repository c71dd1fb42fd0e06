-- Where in a slow oscillation each event lies. The phase runs evenly from one landmark of the wave
-- to the next: π/2 at its start, π at its trough, −π/2 at its upward zero crossing, 0 at its crest
-- and π/2 at its end.
-- Row: one of `items` for each of its pairings, with target_analysis, target_channel, covered
--   (whether the targets' analysis saw that time), target_event_id and so_phase_rad.
-- Parameter: items VARCHAR: the name of the caller's CTE, with recording_id, analysis, channel,
--   time_s and anchor_s.
-- Parameter: pairings VARCHAR: the name of the caller's CTE of _pairings_v1.
-- Parameter: targets, target_channels, recording_ids
WITH paired_items AS ( -- noqa: ST03
    SELECT
        items.*,
        chosen.target_analysis AS other_analysis,
        chosen.target_channel AS other_channel
    FROM query_table($items) AS items
    INNER JOIN query_table($pairings) AS chosen USING (recording_id, analysis, channel)
),

-- No time is in two waves. Where they overlap, as neighbours do by a sample and marks may by more,
-- it goes to the one that ends later.
waves AS ( -- noqa: ST03
    SELECT
        *,
        start_s - 1e-7 AS from_s,
        least(end_s, min(start_s) OVER (
            PARTITION BY recording_id, analysis, channel ORDER BY end_s DESC, event_id ASC
            ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
        )) - 1e-7 AS to_s,
        coalesce(zero_crossing_s, (trough_s + peak_s) / 2) AS rise_s
    FROM
        _events_v1(
            analyses := $targets, channels := $target_channels, recording_ids := $recording_ids
        )
    WHERE
        $targets IS NOT NULL OR analysis IN (
            SELECT analyses.analysis FROM main.analyses
            WHERE analyses.main_table = 'slow_oscillations'
        )
),

placed AS (
    SELECT
        items.*,
        items.other_analysis AS target_analysis,
        items.other_channel AS target_channel,
        waves.event_id AS target_event_id,
        greatest(items.anchor_s, waves.start_s) AS at_s,
        CASE
            WHEN (waves.trough_s < waves.peak_s) IS NOT TRUE THEN NULL
            WHEN at_s < waves.trough_s
                THEN 1 + (at_s - waves.start_s) / (waves.trough_s - waves.start_s)
            WHEN at_s < waves.rise_s
                THEN -2 + (at_s - waves.trough_s) / (waves.rise_s - waves.trough_s)
            WHEN at_s < waves.peak_s
                THEN -1 + (at_s - waves.rise_s) / (waves.peak_s - waves.rise_s)
            ELSE (at_s - waves.peak_s) / (waves.end_s - waves.peak_s)
        END * pi() / 2 AS so_phase_rad
    FROM
        _in_coverage_v1(
            items := 'paired_items', analyses := $targets, recording_ids := $recording_ids
        ) AS items
    LEFT JOIN _bucketed_v1(items := 'waves', width_s := 16) AS waves
        ON
            items.recording_id = waves.recording_id
            AND items.other_analysis = waves.analysis
            AND items.other_channel = waves.channel
            AND floor(items.anchor_s / 16)::BIGINT = waves.bucket
            AND items.anchor_s >= waves.from_s
            AND items.anchor_s < waves.to_s
)

SELECT * EXCLUDE (at_s) FROM placed
