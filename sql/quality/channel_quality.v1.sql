-- How much of each channel can be used, and how good it looks. Nothing is changed on these
-- grounds: a channel is flipped only by the study's `invert`.
-- Row: recording and channel, missing and rejected channels included.
-- Parameter: polarity_margin DOUBLE = 0.15: how far from 0 polarity_score must be for a verdict.
-- Parameter: recording_ids
-- Column: recording_id
-- Column: channel: the study's name for the channel.
-- Column: status: ok, missing or rejected. The reason is in findings.
-- Column: source: the file's label, or the weighted sum of labels.
-- Column: rate_hz: its sampling rate.
-- Column: unit: the unit that its samples were taken to have.
-- Column: recorded_min: the time for which the recording has samples. Gaps do not count.
-- Column: usable_min: that time, less flat, clipped and non-finite stretches.
-- Column: usable_percent: usable_min as a share of recorded_min.
-- Column: flat_min: time in which the signal stood still.
-- Column: clipped_min: time in which it was held at its highest or lowest value.
-- Column: non_finite_min: time with NaN or infinite samples.
-- Column: rms_uv: its amplitude: the median RMS of usable 4 s windows, unfiltered.
-- Column: mains_hz: 50 or 60, whichever line is stronger.
-- Column: mains_rms_uv: the RMS of that line. NULL if the sampling rate is too low to show it.
-- Column: polarity_score: from -1 to 1, after any invert. Positive if slow waves look as they do
--   at the scalp against a mastoid. It means little for bipolar channels and for other signals.
-- Column: polarity: expected, reversed or unclear, by polarity_margin.
-- Column: inverted: whether the study's invert flipped it.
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
