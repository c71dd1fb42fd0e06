-- The lists of `window_spectra`, with a row for each value.
SELECT
    recording_id,
    analysis,
    channel,
    time_s,
    stage,
    epoch,
    first_hz + step_hz * unnest(range(len(psd_uv2_hz))) AS frequency_hz,
    unnest(psd_uv2_hz) AS psd_uv2_hz
FROM window_spectra
