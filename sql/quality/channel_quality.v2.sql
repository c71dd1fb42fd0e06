-- How much of each channel can be used, and how good it looks. Nothing is changed on these
-- grounds: a channel is flipped only by the study's `invert`.
-- Row: recording and channel, missing and rejected channels included.
-- Parameter: polarity_margin, recording_ids
-- Parameter: quality VARCHAR = NULL: the analysis of the quality detector to take flags from. By
--   default, the first by name that looked at the channel.
-- Column: recording_id
-- Column: channel: the study's name for the channel.
-- Column: status: ok, missing or rejected. The reason is in findings.
-- Column: source, rate_hz, unit, recorded_min, usable_min, usable_percent, flat_min, clipped_min
-- Column: non_finite_min, rms_uv, mains_hz, mains_rms_uv, polarity_score, polarity, inverted
-- Column: kind: EEG, EOG, EMG, ECG or other.
-- Column: extreme_min: time beyond amplitude_limit_uv, or on the way into or out of that or of
--   clipping.
-- Column: largest_uv: its largest distance from its median, unusable time included.
-- Column: flagged_percent: the share of epochs in which the quality detector found any artifact.
--   NULL without such an analysis.
-- Column: artifact_percent: the share of the time that those artifacts take.
-- Column: correlation: the median of its correlations with the other EEG channels, from 1 to 20 Hz
--   in N2 and N3. NULL without another.
WITH epoch_shares AS (
    SELECT
        recording_id,
        analysis,
        channel,
        100 * avg(flagged::INTEGER) AS flagged_percent,
        100 * sum(artifact_s) / sum(duration_s) AS artifact_percent
    FROM main.epoch_quality
    WHERE $recording_ids IS NULL OR list_contains($recording_ids, recording_id)
    GROUP BY ALL
),

chosen AS (
    SELECT *
    FROM _chosen_results_v1(
        kinds := ['artifacts'], analyses := if($quality IS NULL, NULL, [$quality]),
        recording_ids := $recording_ids
    )
),

first_judged AS (
    SELECT DISTINCT ON (recording_id, channel)
        recording_id,
        channel,
        epoch_shares.flagged_percent,
        epoch_shares.artifact_percent
    FROM chosen
    LEFT JOIN epoch_shares USING (recording_id, analysis, channel)
    ORDER BY recording_id, channel, epoch_shares.flagged_percent IS NULL, analysis
)

SELECT
    earlier.*,
    channels.kind,
    channels.extreme_s / 60 AS extreme_min,
    channels.largest_uv,
    first_judged.flagged_percent,
    first_judged.artifact_percent,
    channels.correlation
FROM
    channel_quality_v1(polarity_margin := $polarity_margin, recording_ids := $recording_ids)
        AS earlier
INNER JOIN main.channels USING (recording_id, channel)
LEFT JOIN first_judged USING (recording_id, channel)
WHERE $recording_ids IS NULL OR list_contains($recording_ids, channels.recording_id)
ORDER BY earlier.recording_id, earlier.channel
