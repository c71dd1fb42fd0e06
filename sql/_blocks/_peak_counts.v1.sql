-- How many peaks lie in each pair of overlapping bins, of frequency and of some other feature.
-- A peak may be in a hundred pairs, so it is counted once, in its cell (see _cell_weights) and
-- its band, a cell of frequency. Two matrix products then add those up into bins, one along each
-- axis. The matrices are lists of lists, which cost far less than a row for each number.
-- Row: a row of the caller's nights and a frequency_bin, with frequency_hz and counts. That is a
--   list with a number for each bin, and a 0 to make its length even.
-- Parameter: nights VARCHAR: the name of the caller's CTE, from _histogram_nights.
-- Parameter: peaks VARCHAR: that of its CTE with recording_id, analysis, channel, frequency_hz and
--   place. The place is the feature, in steps from the centre of bin 0: from 0 to below the
--   number of bins.
-- Parameter: bins VARCHAR: that of its CTE with bin, from 0.
-- Parameter: width DOUBLE: the width of those bins, in steps.
-- Parameter: turn DOUBLE = NULL: for a circular feature, the steps in a full turn.
-- Parameter: low_hz DOUBLE: as in so_power_histogram.
-- Parameter: high_hz DOUBLE: the same.
-- Parameter: width_hz DOUBLE: the same.
-- Parameter: step_hz DOUBLE: the same.
WITH frequency_bins AS (
    SELECT numbered.range::INTEGER AS frequency_bin
    FROM
        range(
            CASE
                WHEN NOT coalesce($low_hz < $high_hz AND $width_hz > 0 AND $step_hz > 0, FALSE)
                    THEN error('low_hz must be below high_hz, and width_hz and step_hz above 0.')
                WHEN ($high_hz - $low_hz) / $step_hz > 2000
                    THEN error('That makes over 2000 frequency bins. Raise step_hz.')
                ELSE floor(($high_hz - $low_hz) / $step_hz + 1e-9)::INTEGER + 1
            END
        ) AS numbered
),

all_weights AS (
    SELECT * FROM _cell_weights_v1(bins := $bins, width := round($width, 9), turn := $turn)
),

-- The small shifts give a place on an edge to the bin above it.
placed AS (
    SELECT
        recording_id,
        analysis,
        channel,
        (frequency_hz - $low_hz) / $step_hz + 1e-9 AS band_place,
        round($width_hz / $step_hz, 9) / 2 AS band_reach,
        (floor(band_place - band_reach) + floor(band_place + band_reach))::INTEGER AS band,
        place + 1e-9 AS cell_place,
        round($width, 9) / 2 AS cell_reach,
        (floor(cell_place - cell_reach) + floor(cell_place + cell_reach))::INTEGER AS cell
    FROM query_table($peaks)
    WHERE frequency_hz >= $low_hz AND frequency_hz < $high_hz
),

counted AS (
    SELECT
        placed.recording_id,
        placed.analysis,
        placed.channel,
        placed.band,
        map_values(histogram(placed.cell, all_weights.cells))::DOUBLE[] AS counts
    FROM placed
    CROSS JOIN all_weights
    GROUP BY ALL
),

night_bands AS (
    SELECT
        recording_id,
        analysis,
        channel,
        list(band) AS bands,
        list(counts) AS by_band
    FROM counted
    GROUP BY recording_id, analysis, channel
),

matrices AS (
    SELECT
        nights.*,
        all_weights.weights_by_pair,
        coalesce(night_bands.bands, []) AS bands,
        coalesce(night_bands.by_band, []) AS by_band
    FROM query_table($nights) AS nights
    LEFT JOIN night_bands USING (recording_id, analysis, channel)
    CROSS JOIN all_weights
),

summed_over_cells AS (
    SELECT
        * EXCLUDE (weights_by_pair, by_band),
        list_transform(
            weights_by_pair,
            lambda weights: list_transform(by_band, lambda band: list_inner_product(band, weights))
        ) AS by_pair
    FROM matrices
),

by_frequency AS (
    SELECT
        summed_over_cells.*,
        frequency_bins.frequency_bin
    FROM summed_over_cells
    CROSS JOIN frequency_bins
),

band_weights AS (
    SELECT
        * EXCLUDE (bands),
        list_transform(
            bands, lambda band: abs(band + 1 - 2 * frequency_bin) <= round($width_hz / $step_hz, 9)
        )::DOUBLE[] AS weights
    FROM by_frequency
),

summed_over_bands AS (
    SELECT
        * EXCLUDE (by_pair, weights),
        list_transform(by_pair, lambda pair: list_inner_product(pair, weights)::BIGINT) AS pairs
    FROM band_weights
)

SELECT
    * EXCLUDE (pairs),
    round($low_hz + $step_hz * frequency_bin, 9) AS frequency_hz,
    flatten(list_transform(pairs, lambda pair: [pair % (1 << 26), pair >> 26]::INTEGER[])) AS counts
FROM summed_over_bands
