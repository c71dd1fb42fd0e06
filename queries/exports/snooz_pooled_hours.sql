-- Snooz's stage hours without a stage: the single stages' nth hours, taken together.
-- Row: recording, channel and hour, from `cells`, which holds rows of snooz_cells.sql.
-- Quotes keep the letter case of the original's titles.
-- noqa: disable=RF06
SELECT
    recording_id,
    channel,
    part,
    sum(spindle_count) AS spindle_count,
    weighted_avg(COLUMNS('^spindle_sec$|_Hz$|_uV$'), spindle_count),
    sum("RSAI_uVsec") AS "RSAI_uVsec"
FROM cells
WHERE spindle_count > 0
GROUP BY recording_id, channel, part
