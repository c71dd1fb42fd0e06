-- Slow-wave activity (0.6-4 Hz) in each cycle's NREM period, as a percentage of the night's.
-- Row: analysis, channel and cycle.
-- Column: analysis: the analysis.
-- Column: channel: the channel.
-- Column: cycle: the cycle's number.
-- Column: n_subjects: the subjects who have that cycle. Late cycles rest on fewer.
-- Column: swa_pct: the mean over subjects. 100 is a night's own level in all its NREM periods.
-- Column: se_pct: its standard error.
WITH per_cycle AS (
    -- Absolute power differs several times over between people, so each night is its own scale.
    SELECT
        *,
        sum(total_power_uv2 * n_segments) OVER night / sum(n_segments) OVER night AS night_uv2
    FROM
        band_power_v1(
            bands := { 'swa': [0.6, 4] }, per := 'cycle', within := 'nrem_periods',
            stages := ['N2', 'N3']
        )
    WINDOW night AS (PARTITION BY recording_id, analysis, channel)
),

per_subject AS (
    SELECT
        recordings.subject,
        per_cycle.analysis,
        per_cycle.channel,
        per_cycle.cycle,
        avg(100 * per_cycle.total_power_uv2 / per_cycle.night_uv2) AS swa_pct
    FROM per_cycle
    INNER JOIN recordings USING (recording_id)
    -- A few minutes of sleep before the final awakening are no NREM period.
    WHERE per_cycle.analysed_min >= 10
    GROUP BY ALL
)

SELECT
    analysis,
    channel,
    cycle,
    count(*) AS n_subjects,
    avg(swa_pct) AS swa_pct,
    stddev_samp(swa_pct) / sqrt(count(*)) AS se_pct
FROM per_subject
GROUP BY ALL
ORDER BY ALL
