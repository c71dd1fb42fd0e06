-- Power in frequency bands, from the mean spectrum of each part of the night. A band's means take
-- the bins from its lower to its upper edge, both included, so neighbouring bands can share a bin.
-- Row: recording, analysis, channel, part of the night and band.
-- Parameter: bands MAP(VARCHAR, DOUBLE[]) = NULL: edges in Hz by name, as in {"sigma": [11, 16]}. A
--   band that the stored spectra do not cover is an error. By default so 0.5–1, delta 1–4, theta
--   4–8, slow_spindle 9–12, fast_spindle 12–15 and beta 15–30.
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
-- Parameter: recording_ids VARCHAR[] = NULL: only these recordings.
-- Column: recording_id: the recording.
-- Column: analysis: the analysis.
-- Column: channel: the channel. NULL if channels are pooled.
-- Column: stage: the stage, or the pooled stages, as in N2+N3. NULL for all that were analysed.
-- Column: cycle: per cycle, its number. NULL for time outside any cycle.
-- Column: hour: per clock or stage hour, its number from 1. Clock hours run from the start of the
--   first sleep cycle, or of the first period under `within`. NULL for time in no such hour.
-- Column: band: the band's name.
-- Column: low_hz: its lower edge.
-- Column: high_hz: its upper edge.
-- Column: status: that of the channel in `results`, or out_of_range for a default band that the
--   stored spectra do not cover.
-- Column: n_channels: the channels with analysed time in this part.
-- Column: n_segments: the segments averaged.
-- Column: analysed_min: the time analysed, added up over pooled channels.
-- Column: psd_uv2_hz: the mean power spectral density over the band's bins.
-- Column: total_power_uv2: the density integrated from edge to edge: the band's share of the
--   signal's mean square. Neighbouring bands add up.
-- Column: relative_power: total_power_uv2 as a share of that of all stored frequencies.
-- Column: mean_power_uv2: the mean of the power spectrum (density × noise bandwidth) over the
--   band's bins. This is SpiSOP's band power.
-- Column: amplitude_density_uv_sqrt_hz: the square root of psd_uv2_hz.
-- Column: amplitude_uv: the square root of mean_power_uv2.
-- Column: summed_psd_uv2_hz: psd_uv2_hz summed over segments instead of averaged.
-- Column: summed_power_uv2: the same for mean_power_uv2: SpiSOP's arbitrary energy.
-- Column: energy_density_uv2_s_hz: psd_uv2_hz × the seconds analysed.
-- Column: energy_uv2_s: mean_power_uv2 × the seconds analysed.
-- Source: Welch 1967; Heinzel et al. 2002; SpiSOP (Weber).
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

timed_spectra AS ( -- noqa: ST03
    SELECT
        * RENAME (onset_s AS time_s),
        (list_sum(psd_uv2_hz) - psd_uv2_hz[1] / 2 - psd_uv2_hz[-1] / 2) * step_hz AS spectrum_uv2
    FROM main.epoch_spectra
),

placed AS (
    SELECT *
    FROM _in_parts_v1(
        items := 'timed_spectra', spans := 'part_spans',
        per := $per, stages := $stages, within := $within, analyses := $analyses,
        channels := $channels, pool_channels := $pool_channels, recording_ids := $recording_ids
    )
),

chosen_bands AS (
    SELECT * FROM _bands_v1(bands := $bands)
),

-- Edges get a millionth of a bin of grace, so that rounding error cannot drop the bin on an edge.
bins AS (
    SELECT
        placed.*,
        chosen_bands.*,
        (chosen_bands.low_hz - placed.first_hz) / placed.step_hz + 1 AS low_position,
        (chosen_bands.high_hz - placed.first_hz) / placed.step_hz + 1 AS high_position,
        ceil(low_position - 1e-6)::INTEGER AS first_bin,
        floor(high_position + 1e-6)::INTEGER AS last_bin,
        greatest(low_position, 1) AS low_edge,
        least(high_position, len(placed.psd_uv2_hz)) AS high_edge
    FROM placed
    CROSS JOIN chosen_bands
),

band_sums AS (
    SELECT
        * EXCLUDE (psd_uv2_hz),
        last_bin - first_bin + 1 AS n_bins,
        CASE
            WHEN first_bin >= 1 AND first_bin <= last_bin AND last_bin <= len(psd_uv2_hz)
                THEN list_sum(list_slice(psd_uv2_hz, first_bin, last_bin))
            WHEN $bands IS NOT NULL
                THEN error(format(
                    'Analysis "{}" does not cover the band "{}" ({:g} to {:g} Hz): in recording '
                    || '"{}" it holds {:g} to {:g} Hz in steps of {:g}. '
                    || 'Change the band, or choose other analyses.',
                    analysis, band, low_hz, high_hz, recording_id,
                    first_hz, first_hz + (len(psd_uv2_hz) - 1) * step_hz, step_hz
                ))
        END AS bin_sum,
        -- A bin reaches half a step to each side. One that an edge cuts counts by its share.
        (first_bin - 0.5 - low_edge) * psd_uv2_hz[round(low_edge)::INTEGER]
        + (high_edge - last_bin - 0.5) * psd_uv2_hz[round(high_edge)::INTEGER] AS edge_correction
    FROM bins
),

measured AS (
    SELECT
        recording_id,
        analysis,
        channel,
        stage,
        cycle,
        hour,
        band,
        sum(n_segments)::BIGINT AS segments,
        count(bin_sum) = count(*) AS is_covered,
        if(is_covered, sum(n_segments * bin_sum / n_bins), NULL) AS summed_psd_uv2_hz,
        if(is_covered, sum(n_segments * bin_sum / n_bins * enbw_hz), NULL) AS summed_power_uv2,
        if(is_covered, sum(n_segments * (bin_sum + edge_correction) * step_hz), NULL)
            AS summed_band_uv2,
        sum(n_segments * spectrum_uv2) AS summed_spectrum_uv2
    FROM band_sums
    GROUP BY recording_id, analysis, channel, stage, cycle, hour, band
),

joined AS (
    SELECT
        analysed.*,
        chosen_bands.*,
        measured.segments,
        measured.is_covered,
        measured.summed_psd_uv2_hz,
        measured.summed_power_uv2,
        measured.summed_band_uv2,
        measured.summed_spectrum_uv2
    FROM analysed
    CROSS JOIN chosen_bands
    LEFT JOIN measured
        ON
            analysed.recording_id = measured.recording_id
            AND analysed.analysis = measured.analysis
            AND analysed.channel IS NOT DISTINCT FROM measured.channel
            AND analysed.stage IS NOT DISTINCT FROM measured.stage
            AND analysed.cycle IS NOT DISTINCT FROM measured.cycle
            AND analysed.hour IS NOT DISTINCT FROM measured.hour
            AND chosen_bands.band = measured.band
)

SELECT
    recording_id,
    analysis,
    channel,
    stage_label AS stage,
    cycle,
    hour,
    band,
    low_hz,
    high_hz,
    if(NOT is_covered, 'out_of_range', status) AS status,
    n_channels,
    coalesce(segments, 0) AS n_segments,
    analysed_min,
    summed_psd_uv2_hz / segments AS psd_uv2_hz,
    summed_band_uv2 / segments AS total_power_uv2,
    summed_band_uv2 / nullif(summed_spectrum_uv2, 0) AS relative_power,
    summed_power_uv2 / segments AS mean_power_uv2,
    sqrt(psd_uv2_hz) AS amplitude_density_uv_sqrt_hz,
    sqrt(mean_power_uv2) AS amplitude_uv,
    summed_psd_uv2_hz,
    summed_power_uv2,
    psd_uv2_hz * analysed_min * 60 AS energy_density_uv2_s_hz,
    mean_power_uv2 * analysed_min * 60 AS energy_uv2_s
FROM joined
ORDER BY recording_id, analysis, channel, stage, cycle, hour, low_hz, high_hz, band
