-- The mean spectrum of each part of the night, all segments weighing the same. A part without a
-- spectrum has one row, whose frequency is NULL.
-- Row: recording, analysis, channel, part of the night and frequency.
-- Parameter: per VARCHAR = 'night' {night, stage, cycle, clock_hour, stage_hour}: how to divide the
--   night.
-- Parameter: stages VARCHAR[] = NULL {W, N1, N2, N3, R, MT, ?}: only these stages, pooled unless
--   per is stage.
-- Parameter: within VARCHAR = 'night' {night, cycles, nrem_periods, rem_periods}: only this time.
-- Parameter: analyses VARCHAR[] = NULL: only these analyses.
-- Parameter: channels VARCHAR[] = NULL: only these channels.
-- Parameter: pool_channels BOOLEAN = false: one row for all chosen channels together.
-- Parameter: cycle_rule VARCHAR = 'aeschbach' {aeschbach, feinberg, minimum}: the rule of
--   sleep_cycles.
-- Parameter: cycle_limits JSON = NULL: further arguments of sleep_cycles, as in {"middle_rem_min":
--   3}.
-- Parameter: low_hz DOUBLE = NULL: only frequencies from this one up.
-- Parameter: high_hz DOUBLE = NULL: only frequencies up to this one.
-- Parameter: recording_ids VARCHAR[] = NULL: only these recordings.
-- Column: recording_id: the recording.
-- Column: analysis: the analysis.
-- Column: channel: the channel. NULL if channels are pooled.
-- Column: stage: the stage, or the pooled stages, as in N2+N3. NULL for all that were analysed.
-- Column: cycle: per cycle, its number. NULL for time outside any cycle.
-- Column: hour: per clock or stage hour, its number from 1. Clock hours run from the start of the
--   first sleep cycle, or of the first period under `within`. NULL for time in no such hour.
-- Column: frequency_hz: the bin's frequency.
-- Column: status: that of the channel in `results`; ok if any pooled channel is.
-- Column: n_channels: the channels with analysed time in this part.
-- Column: n_segments: the segments averaged.
-- Column: analysed_min: the time analysed, added up over pooled channels.
-- Column: psd_uv2_hz: the mean power spectral density.
-- Column: power_uv2: density × noise bandwidth, in which a sine wave reads its mean square.
-- Source: Welch 1967; Heinzel et al. 2002.
WITH part_spans AS ( -- noqa: ST03
    SELECT *
    FROM _part_spans_v1(
        per := $per, stages := $stages, within := $within,
        cycle_rule := $cycle_rule, cycle_limits := $cycle_limits, recording_ids := $recording_ids
    )
),

analysed AS (
    SELECT *
    FROM _analysed_parts_v1(
        main_tables := ['spectra'], spans := 'part_spans',
        per := $per, stages := $stages, within := $within, analyses := $analyses,
        channels := $channels, pool_channels := $pool_channels, recording_ids := $recording_ids
    )
),

timed_spectra AS NOT MATERIALIZED ( -- noqa: ST03
    SELECT * RENAME (onset_s AS time_s) FROM main.epoch_spectra
),

placed AS NOT MATERIALIZED (
    SELECT *
    FROM _in_parts_v1(
        items := 'timed_spectra', spans := 'part_spans',
        per := $per, stages := $stages, within := $within, analyses := $analyses,
        channels := $channels, pool_channels := $pool_channels, recording_ids := $recording_ids
    )
),

-- Bins are summed under one number for each part and frequency grid: seven keys cost much more.
grids AS MATERIALIZED (
    SELECT
        recording_id,
        analysis,
        channel,
        stage,
        cycle,
        hour,
        first_hz,
        step_hz,
        enbw_hz,
        row_number() OVER () AS grid
    FROM placed
    GROUP BY recording_id, analysis, channel, stage, cycle, hour, first_hz, step_hz, enbw_hz
),

bins AS (
    SELECT
        grids.grid,
        placed.n_segments,
        unnest(placed.psd_uv2_hz)::DOUBLE AS bin_uv2_hz,
        unnest(range(len(placed.psd_uv2_hz))) AS bin
    FROM placed
    INNER JOIN grids
        ON
            placed.recording_id = grids.recording_id
            AND placed.analysis = grids.analysis
            AND placed.channel IS NOT DISTINCT FROM grids.channel
            AND placed.stage IS NOT DISTINCT FROM grids.stage
            AND placed.cycle IS NOT DISTINCT FROM grids.cycle
            AND placed.hour IS NOT DISTINCT FROM grids.hour
            AND placed.first_hz = grids.first_hz
            AND placed.step_hz = grids.step_hz
            AND placed.enbw_hz IS NOT DISTINCT FROM grids.enbw_hz
),

summed AS (
    SELECT
        grid,
        bin,
        sum(n_segments) AS bin_segments,
        weighted_avg(bin_uv2_hz, n_segments) AS bin_uv2_hz
    FROM bins
    GROUP BY grid, bin
),

labelled AS (
    SELECT
        grids.*,
        summed.* EXCLUDE (grid)
    FROM summed
    INNER JOIN grids USING (grid)
),

measured AS (
    SELECT
        recording_id,
        analysis,
        channel,
        stage,
        cycle,
        hour,
        round(first_hz + step_hz * bin, 6) AS frequency_hz,
        sum(bin_segments)::BIGINT AS segments,
        weighted_avg(bin_uv2_hz, bin_segments) AS psd_uv2_hz,
        weighted_avg(bin_uv2_hz * enbw_hz, bin_segments) AS power_uv2
    FROM labelled
    WHERE
        ($low_hz IS NULL OR frequency_hz >= $low_hz)
        AND ($high_hz IS NULL OR frequency_hz <= $high_hz)
    GROUP BY recording_id, analysis, channel, stage, cycle, hour, frequency_hz
)

SELECT
    analysed.recording_id,
    analysed.analysis,
    analysed.channel,
    analysed.stage_label AS stage,
    analysed.cycle,
    analysed.hour,
    measured.frequency_hz,
    analysed.status,
    analysed.n_channels,
    coalesce(measured.segments, 0) AS n_segments,
    analysed.analysed_min,
    measured.psd_uv2_hz,
    measured.power_uv2
FROM analysed
LEFT JOIN measured
    ON
        analysed.recording_id = measured.recording_id
        AND analysed.analysis = measured.analysis
        AND analysed.channel IS NOT DISTINCT FROM measured.channel
        AND analysed.stage IS NOT DISTINCT FROM measured.stage
        AND analysed.cycle IS NOT DISTINCT FROM measured.cycle
        AND analysed.hour IS NOT DISTINCT FROM measured.hour
ORDER BY ALL
