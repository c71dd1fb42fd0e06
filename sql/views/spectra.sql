-- The lists of `epoch_spectra`, with a row for each value.
WITH bins AS (
    SELECT
        recording_id,
        analysis,
        channel,
        epoch,
        stage,
        onset_s,
        n_segments,
        enbw_hz,
        first_hz + step_hz * unnest(range(len(psd_uv2_hz))) AS bin_hz,
        unnest(psd_uv2_hz)::DOUBLE AS density
    FROM epoch_spectra
)

SELECT
    recording_id,
    analysis,
    channel,
    epoch,
    stage,
    onset_s,
    n_segments,
    -- Rounded, so that `frequency_hz = 0.6` finds its rows.
    round(bin_hz, 9) AS frequency_hz,
    density AS psd_uv2_hz,
    density * enbw_hz AS power_uv2
FROM bins
