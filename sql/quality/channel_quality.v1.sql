-- How much of each channel can be used, and how good it looks. Nothing is changed on these
-- grounds: a channel is flipped only by the study's `invert`.
-- Row: recording and channel, missing and rejected channels included.
-- Parameter: polarity_margin, recording_ids
-- Column: recording_id
-- Column: channel: the study's name for the channel.
-- Column: status: ok, missing or rejected. The reason is in findings.
-- Column: source, rate_hz, unit, recorded_min, usable_min, usable_percent, flat_min, clipped_min
-- Column: non_finite_min, rms_uv, mains_hz, mains_rms_uv, polarity_score, polarity, inverted
SELECT
    measured.recording_id,
    measured.channel,
    measured.status,
    measured.source,
    measured.rate_hz,
    measured.unit,
    recordings.recorded_s / 60 AS recorded_min,
    measured.usable_s / 60 AS usable_min,
    100 * measured.usable_s / nullif(recordings.recorded_s, 0) AS usable_percent,
    measured.flat_s / 60 AS flat_min,
    measured.clipped_s / 60 AS clipped_min,
    measured.non_finite_s / 60 AS non_finite_min,
    measured.rms_uv,
    measured.mains_hz,
    measured.mains_rms_uv,
    measured.polarity_score,
    CASE
        WHEN measured.polarity_score > $polarity_margin THEN 'expected'
        WHEN measured.polarity_score < -$polarity_margin THEN 'reversed'
        WHEN measured.polarity_score IS NOT NULL THEN 'unclear'
    END AS polarity,
    measured.inverted
FROM main.channels AS measured
INNER JOIN main.recordings ON measured.recording_id = recordings.recording_id
WHERE
    ($recording_ids IS NULL OR list_contains($recording_ids, measured.recording_id))
    AND ($recording_ids IS NULL OR list_contains($recording_ids, recordings.recording_id))
ORDER BY measured.recording_id, measured.channel
