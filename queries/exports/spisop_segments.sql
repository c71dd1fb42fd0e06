-- How each channel of a `spectra` analysis was cut up, for both of SpiSOP's power tables.
WITH stretches AS (
    SELECT
        recording_id,
        channel,
        onset_s - lag(onset_s + duration_s) OVER (
            PARTITION BY recording_id, channel ORDER BY onset_s
        ) AS gap_s
    FROM coverage
    WHERE analysis = $analysis AND list_contains($recording_ids, recording_id)
),

blocks AS (
    SELECT
        recording_id,
        channel,
        count(*) FILTER (WHERE gap_s IS NULL OR gap_s > 1e-6) AS n_blocks
    FROM stretches
    GROUP BY recording_id, channel
)

SELECT
    results.recording_id,
    results.channel,
    datasets.datasetnum,
    recordings.epoch_s,
    blocks.n_blocks,
    (results.details ->> 'segment_s')::DOUBLE AS segment_s,
    (results.details ->> 'step_s')::DOUBLE AS step_s
FROM results
INNER JOIN datasets USING (recording_id)
INNER JOIN recordings USING (recording_id)
LEFT JOIN blocks USING (recording_id, channel)
WHERE results.analysis = $analysis
