-- The mean spectrum of each part of the night, all segments weighing the same. A part without a
-- spectrum has one row, whose frequency is NULL.
-- Row: recording, analysis, channel, part of the night and frequency.
-- Parameter: per, stages, within, analyses, channels, pool_channels, cycle_rule, cycle_limits
-- Parameter: low_hz DOUBLE = NULL: only frequencies from this one up.
-- Parameter: high_hz DOUBLE = NULL: only frequencies up to this one.
-- Parameter: recording_ids
-- Column: recording_id, analysis, channel, stage, cycle, hour
-- Column: frequency_hz: the bin's frequency.
-- Column: status, n_channels
-- Column: n_segments: the segments averaged.
-- Column: analysed_min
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

chosen_results AS ( -- noqa: ST03
    SELECT *
    FROM _chosen_results_v1(
        kinds := ['spectra'], analyses := $analyses, channels := $channels,
        recording_ids := $recording_ids
    )
),

analysed AS (
    SELECT *
    FROM _analysed_parts_v1(
        results := 'chosen_results', spans := 'part_spans', per := $per, stages := $stages,
        within := $within, pool_channels := $pool_channels, recording_ids := $recording_ids
    )
),

timed_spectra AS NOT MATERIALIZED ( -- noqa: ST03
    SELECT * RENAME (onset_s AS time_s) FROM main.epoch_spectra
),

placed AS NOT MATERIALIZED (
    SELECT *
    FROM _placed_items_v1(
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
    analysed.stage,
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
