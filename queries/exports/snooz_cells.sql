-- The measures of Snooz's cohort report. Row: recording, channel, stage and part of the night.
-- `part` is the number of the cycle or hour, and 0 for the whole night.
-- Quotes keep the letter case of the original's titles.
-- noqa: disable=RF06
SELECT
    recording_id,
    channel,
    stage,
    if($per = 'night', 0, coalesce(cycle, hour)) AS part,
    analysed_min AS valid_min,
    n AS spindle_count,
    density_per_min AS density,
    mean_duration_s AS spindle_sec,
    mean_dominant_frequency_hz AS "dom_freq_Hz",
    mean_frequency_hz AS "avg_freq_Hz",
    mean_amplitude_uv AS "amp_pkpk_uV",
    mean_rms_uv AS "amp_rms_uV",
    total_activity_uv_s AS "RSAI_uVsec"
FROM
    spindle_summary_v1(
        per := $per, stages := $stages, within := $within, analyses := [$analysis],
        cycle_rule := $cycle_rule, cycle_limits := $cycle_limits, recording_ids := $recording_ids
    )
