-- Power in frequency bands, from the mean spectrum of each part of the night. A band's means take
-- the bins from its lower to its upper edge, both included, so neighbouring bands can share a bin.
-- Row: recording, analysis, channel, part of the night and band.
-- Parameter: bands MAP(VARCHAR, DOUBLE[]) = NULL: edges in Hz by name, as in {"sigma": [11, 16]}. A
--   band that the stored spectra do not cover is an error. By default so 0.5–1, delta 1–4, theta
--   4–8, slow_spindle 9–12, fast_spindle 12–15 and beta 15–30.
-- Parameter: per, stages, within, analyses, channels, pool_channels, cycle_rule, cycle_limits,
--   recording_ids
-- Column: recording_id, analysis, channel, stage, cycle, hour
-- Column: band: the band's name.
-- Column: low_hz: its lower edge.
-- Column: high_hz: its upper edge.
-- Column: status: that of the channel in `results`, or out_of_range for a default band that the
--   stored spectra do not cover.
-- Column: n_channels
-- Column: n_segments: the segments averaged.
-- Column: analysed_min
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
WITH timed_spectra AS ( -- noqa: ST03
    SELECT
        * RENAME (onset_s AS time_s),
        (list_sum(psd_uv2_hz) - psd_uv2_hz[1] / 2 - psd_uv2_hz[-1] / 2) * step_hz AS spectrum_uv2
    FROM main.epoch_spectra
),

-- _in_parts gives each spectrum its part, and adds a row for each part with its analysed time.
placed AS (
    SELECT *
    FROM _in_parts_v1(
        items := 'timed_spectra', kinds := ['spectra'],
        per := $per, stages := $stages, within := $within,
        analyses := $analyses, channels := $channels, pool_channels := $pool_channels,
        cycle_rule := $cycle_rule, cycle_limits := $cycle_limits, recording_ids := $recording_ids
    )
),

band_entries AS (
    SELECT
        unnest(map_entries(coalesce(
            if(cardinality($bands) = 0, error('bands is empty. Name one, or omit it.'), $bands),
            map(
                ['so', 'delta', 'theta', 'slow_spindle', 'fast_spindle', 'beta'],
                [[0.5, 1], [1, 4], [4, 8], [9, 12], [12, 15], [15, 30]]
            )
        ))) AS entry
),

chosen_bands AS (
    SELECT
        entry['key'] AS band,
        entry['value'][1] AS low_hz,
        entry['value'][2] AS high_hz
    FROM band_entries
    WHERE if(
        len(entry['value']) = 2 AND low_hz >= 0 AND low_hz <= high_hz AND high_hz < 1e6,
        TRUE,
        error(format(
            'The band "{}" is {}. Give its lower and its upper edge in Hz, as in [11, 16].',
            band, coalesce(entry['value']::VARCHAR, 'NULL')
        ))
    )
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
            WHEN $bands IS NOT NULL AND n_segments IS NOT NULL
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
        any_value(low_hz) AS low_hz,
        any_value(high_hz) AS high_hz,
        any_value(status) AS status,
        any_value(n_channels) AS n_channels,
        sum(analysed_min) AS analysed_min,
        sum(n_segments)::BIGINT AS segments,
        count(bin_sum) = count(n_segments) AS is_covered,
        if(is_covered, sum(n_segments * bin_sum / n_bins), NULL) AS summed_psd_uv2_hz,
        if(is_covered, sum(n_segments * bin_sum / n_bins * enbw_hz), NULL) AS summed_power_uv2,
        if(is_covered, sum(n_segments * (bin_sum + edge_correction) * step_hz), NULL)
            AS summed_band_uv2,
        sum(n_segments * spectrum_uv2) AS summed_spectrum_uv2
    FROM band_sums
    GROUP BY recording_id, analysis, channel, stage, cycle, hour, band
)

SELECT
    recording_id,
    analysis,
    channel,
    stage,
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
FROM measured
WHERE analysed_min IS NOT NULL
ORDER BY recording_id, analysis, channel, stage, cycle, hour, low_hz, high_hz, band
