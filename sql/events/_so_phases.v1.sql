-- Where in a slow oscillation each event lies. The phase runs evenly from one landmark of the wave
-- to the next: π/2 at its start, π at its trough, −π/2 at its upward zero crossing, 0 at its crest
-- and π/2 at its end.
-- Row: one of `items` for each of its pairings, with target_analysis, target_channel, covered
--   (whether the targets' analysis saw that time), target_event_id and so_phase_rad.
-- Parameter: items VARCHAR: the name of the caller's CTE, with recording_id, analysis, channel,
--   time_s and anchor_s.
-- Parameter: pairings VARCHAR: the name of the caller's CTE of _pairings_v1.
-- Parameter: targets VARCHAR[]: as given to _pairings_v1.
-- Parameter: target_channels VARCHAR[]: the same.
-- Parameter: recording_ids VARCHAR[]: the same.
WITH paired_items AS ( -- noqa: ST03
    SELECT
        items.*,
        chosen.target_analysis AS other_analysis,
        chosen.target_channel AS other_channel
    FROM query_table($items) AS items
    INNER JOIN query_table($pairings) AS chosen USING (recording_id, analysis, channel)
),

waves AS (
    SELECT
        *,
        start_s - 1e-7 AS from_s,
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

-- Waves that follow each other share a sample, which goes to the later one.
placed AS (
    SELECT
        items.*,
        items.other_analysis AS target_analysis,
        items.other_channel AS target_channel,
        if(items.anchor_s < waves.end_s - 1e-7, waves.event_id, NULL) AS target_event_id,
        greatest(items.anchor_s, waves.start_s) AS at_s,
        CASE
            WHEN target_event_id IS NULL THEN NULL
            WHEN (waves.trough_s < waves.peak_s) IS NOT TRUE THEN NULL
            WHEN at_s < waves.trough_s
                THEN 1 + (at_s - waves.start_s) / (waves.trough_s - waves.start_s)
            WHEN at_s < waves.rise_s
                THEN -2 + (at_s - waves.trough_s) / (waves.rise_s - waves.trough_s)
            WHEN at_s < waves.peak_s
                THEN -1 + (at_s - waves.rise_s) / (waves.peak_s - waves.rise_s)
            ELSE (at_s - waves.peak_s) / (waves.end_s - waves.peak_s)
        END * pi() / 2 AS so_phase_rad
    FROM _in_coverage_v1(items := 'paired_items', recording_ids := $recording_ids) AS items
    ASOF LEFT JOIN waves
        ON
            items.recording_id = waves.recording_id
            AND items.other_analysis = waves.analysis
            AND items.other_channel = waves.channel
            AND items.anchor_s >= waves.from_s
)

SELECT * EXCLUDE (at_s) FROM placed
