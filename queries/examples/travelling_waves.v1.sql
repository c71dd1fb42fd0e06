-- Slow oscillations that travel: the delay between one wave's troughs on two channels.
-- Row: pair of channels.
-- Column: from_channel: one channel.
-- Column: to_channel: the other. Each pair is listed both ways round.
-- Column: n_subjects: the subjects with waves on both.
-- Column: n_waves: those waves.
-- Column: delay_ms: how much later the trough is on to_channel, as a mean over subjects.
-- Column: se_ms: its standard error.
WITH per_night AS (
    -- The window is the same on both sides, so chance matches favour no direction. It is under
    -- half the shortest wave, so a trough can match only one on each other channel.
    SELECT
        recording_id,
        target_channel AS from_channel,
        test_channel AS to_channel,
        count(*) AS n_waves,
        1000 * avg(lag_s) AS delay_ms
    FROM
        cooccurrence_v1(
            tests := 'so', targets := 'so', match_on := 'recording_id',
            before_s := 0.2, after_s := 0.2, drop_self_matches := true, keep := 'matches'
        )
    GROUP BY ALL
),

per_subject AS (
    -- Thousands of waves from one sleeper are still one sample.
    SELECT
        recordings.subject,
        per_night.from_channel,
        per_night.to_channel,
        sum(per_night.n_waves) AS n_waves,
        avg(per_night.delay_ms) AS delay_ms
    FROM per_night
    INNER JOIN recordings USING (recording_id)
    GROUP BY ALL
)

SELECT
    from_channel,
    to_channel,
    count(*) AS n_subjects,
    sum(n_waves)::BIGINT AS n_waves,
    avg(delay_ms) AS delay_ms,
    stddev_samp(delay_ms) / sqrt(count(*)) AS se_ms
FROM per_subject
GROUP BY ALL
ORDER BY ALL
