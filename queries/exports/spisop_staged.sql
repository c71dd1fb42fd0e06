-- One analysis's events, with what SpiSOP's two event tables share. SpiSOP takes the stage at the
-- trough, and ends an event on its last sample.
WITH events AS (
    SELECT *
    FROM query_table($table)
    WHERE analysis = $analysis AND list_contains($recording_ids, recording_id)
),

scored AS (
    SELECT
        recording_id,
        onset_s - 1e-7 AS start_s,
        onset_s + duration_s AS end_s,
        CASE stage WHEN 'W' THEN 'Wake' WHEN 'R' THEN 'REM' ELSE coalesce(rk_stage, 'S3') END
            AS stage_name
    FROM epochs
    WHERE list_contains($recording_ids, recording_id)
)

SELECT
    events.*,
    datasets.datasetnum,
    datasets.dataset,
    datasets.hypnogram,
    results.rate_hz,
    results.low_hz,
    results.high_hz,
    results.center_hz,
    results.threshold_basis_uv,
    results.criterion_basis_uv,
    events.onset_s + events.duration_s - 1 / results.rate_hz AS last_s,
    if(events.trough_s < scored.end_s, scored.stage_name, '?') AS trough_stage,
    if(trough_stage IN ('S3', 'S4'), 'SWS', trough_stage) AS stage_alt,
    if(trough_stage IN ('S2', 'S3', 'S4'), 'NonREM', trough_stage) AS stage_alt2
FROM events
ASOF LEFT JOIN scored
    ON events.recording_id = scored.recording_id AND events.trough_s >= scored.start_s
INNER JOIN datasets ON events.recording_id = datasets.recording_id
INNER JOIN results
    ON
        events.recording_id = results.recording_id
        AND events.analysis = results.analysis
        AND events.channel = results.channel
