-- Snooz's event file. Row: spindle, with the stage and cycle at its onset.
-- Quotes keep the letter case of the original's titles.
-- noqa: disable=RF06
WITH chosen AS (
    SELECT *
    FROM spindles
    WHERE analysis = $analysis AND list_contains($recording_ids, recording_id)
),

cycles AS (
    SELECT *
    FROM _cycle_periods_v1(
        cycle_rule := $cycle_rule, cycle_limits := $cycle_limits, recording_ids := $recording_ids
    )
)

SELECT
    chosen.recording_id,
    'spindle' AS "group",
    chosen.analysis AS "name",
    chosen.onset_s AS start_sec,
    chosen.duration_s AS duration_sec,
    chosen.channel AS channels,
    chosen.stage,
    cycles.cycle,
    chosen.dominant_frequency_hz AS "dom_freq_Hz",
    chosen.frequency_hz AS "avg_freq_Hz",
    chosen.amplitude_uv AS "amp_pkpk_uV",
    chosen.rms_uv AS "amp_rms_uV",
    chosen.rms_uv * chosen.duration_s AS "rms_dur_uVsec"
FROM chosen
LEFT JOIN cycles
    ON
        chosen.recording_id = cycles.recording_id
        AND chosen.onset_s + 1e-7 >= cycles.start_s
        AND chosen.onset_s + 1e-7 < cycles.end_s
ORDER BY chosen.recording_id, chosen.onset_s, chosen.channel, chosen.event_id
