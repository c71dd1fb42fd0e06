-- Snooz's event file. Row: spindle, with the stage and cycle at its onset.
-- Quotes keep the letter case of the original's titles.
-- noqa: disable=RF06
WITH events AS (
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
    events.recording_id,
    'spindle' AS "group",
    events.analysis AS "name",
    events.onset_s AS start_sec,
    events.duration_s AS duration_sec,
    events.channel AS channels,
    events.stage,
    cycles.cycle,
    events.dominant_frequency_hz AS "dom_freq_Hz",
    events.frequency_hz AS "avg_freq_Hz",
    events.amplitude_uv AS "amp_pkpk_uV",
    events.rms_uv AS "amp_rms_uV",
    events.rms_uv * events.duration_s AS "rms_dur_uVsec"
FROM events
LEFT JOIN cycles
    ON
        events.recording_id = cycles.recording_id
        AND events.onset_s + 1e-7 >= cycles.start_s
        AND events.onset_s + 1e-7 < cycles.end_s
ORDER BY events.recording_id, events.onset_s, events.channel, events.event_id
