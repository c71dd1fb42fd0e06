-- The chosen events, with their landmarks. An event that lacks a landmark has it at its centre.
-- Row: event, with recording_id, analysis, channel, event_id, stage, epoch, time_s (where its stage
--   was read), the three chosen landmarks anchor_s, start_s and end_s, and the stored trough_s,
--   zero_crossing_s and peak_s. Time-frequency peaks in artifacts are left out.
-- Parameter: analyses, channels
-- Parameter: anchor VARCHAR = 'trough': trough, peak, onset, center or end.
-- Parameter: start_anchor VARCHAR = 'onset': likewise.
-- Parameter: end_anchor VARCHAR = 'end': likewise.
-- Parameter: recording_ids
WITH landmarks AS (
    SELECT
        recording_id,
        analysis,
        channel,
        event_id,
        stage,
        epoch,
        trough_s,
        zero_crossing_s,
        peak_s,
        coalesce(time_s, onset_s) AS staged_s,
        onset_s AS at_onset,
        coalesce(onset_s + duration_s, time_s) AS at_end,
        coalesce(time_s, onset_s + duration_s / 2) AS at_center,
        coalesce(trough_s, at_center) AS at_trough,
        coalesce(peak_s, at_center) AS at_peak
    FROM main.events
    WHERE
        artifact IS NOT TRUE
        AND ($analyses IS NULL OR list_contains($analyses, analysis))
        AND ($channels IS NULL OR list_contains($channels, channel))
        AND ($recording_ids IS NULL OR list_contains($recording_ids, recording_id))
)

SELECT
    * EXCLUDE (staged_s, at_onset, at_end, at_center, at_trough, at_peak),
    staged_s AS time_s,
    CASE $anchor
        WHEN 'trough' THEN at_trough WHEN 'peak' THEN at_peak
        WHEN 'onset' THEN at_onset WHEN 'end' THEN at_end ELSE at_center
    END AS anchor_s,
    CASE $start_anchor
        WHEN 'trough' THEN at_trough WHEN 'peak' THEN at_peak
        WHEN 'onset' THEN at_onset WHEN 'end' THEN at_end ELSE at_center
    END AS start_s,
    CASE $end_anchor
        WHEN 'trough' THEN at_trough WHEN 'peak' THEN at_peak
        WHEN 'onset' THEN at_onset WHEN 'end' THEN at_end ELSE at_center
    END AS end_s
FROM landmarks
