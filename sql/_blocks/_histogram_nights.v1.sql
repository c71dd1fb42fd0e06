-- The channels searched for TF-peaks, numbered so that millions of rows can be grouped and sorted
-- by an integer.
-- Row: recording_id, analysis and channel, with cohort; night, its number in that order; and
--   cohort_group, the number of its cohort, analysis and channel.
-- Parameter: analyses, channels, recording_ids
SELECT
    chosen.recording_id,
    recordings.cohort,
    chosen.analysis,
    chosen.channel,
    row_number() OVER (
        ORDER BY chosen.recording_id, chosen.analysis, chosen.channel
    )::INTEGER AS night,
    dense_rank() OVER (
        ORDER BY recordings.cohort, chosen.analysis, chosen.channel
    )::INTEGER AS cohort_group
FROM
    _chosen_results_v1(
        kinds := ['tf_peaks'], analyses := $analyses, channels := $channels,
        recording_ids := $recording_ids
    ) AS chosen
LEFT JOIN main.recordings USING (recording_id)
-- A row without a status is a refused argument, which must not be filtered away.
WHERE coalesce(chosen.status, 'ok') IN ('ok', 'empty')
