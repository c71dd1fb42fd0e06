-- How many peaks lie in each pair of overlapping bins, of frequency and of some other feature.
-- A peak may be in a hundred pairs, so it is counted once, in the cell between neighbouring bin
-- edges, and only lists of such counts are then added up. FLOAT is exact for them up to 16 million.
-- Row: night, frequency_bin and bin, with frequency_hz and n.
-- Parameter: nights VARCHAR: the name of the caller's CTE with a row for each night.
-- Parameter: peaks VARCHAR: that of its CTE with night, frequency_hz and place. The place is the
--   feature, in steps from the centre of bin 0.
-- Parameter: bins VARCHAR: that of its CTE with bin, and half_width in steps.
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

edges AS (
    SELECT unnest([bin - half_width, bin + half_width]) AS edge
    FROM query_table($bins)
),

-- The outer cells hold what is in no bin. A circular feature has nothing below 0.
cells AS (
    SELECT
        list_sort(list_distinct(
            list(round(coalesce(fmod(edge + $turn, $turn), edge), 9))
            || if($turn IS NULL, [1e18], [0, round($turn, 9), 1e18])
        )) AS upper_edges
    FROM edges
),

bin_cells AS (
    SELECT
        bins.*,
        cells.upper_edges
    FROM query_table($bins) AS bins
    CROSS JOIN cells
),

-- For each bin, a 1 for every cell that it holds and a 0 for the others.
members AS (
    SELECT
        bin,
        list_transform(
            upper_edges,
            lambda edge: (
                fmod(edge - 1e-7 - (bin - half_width), coalesce($turn, 1e6)) < 2 * half_width
                AND edge < 1e18
            )::FLOAT
        ) AS holds
    FROM bin_cells
),

-- histogram() gives an edge to the cell below it, and the small shifts give it to the one above.
counted AS (
    SELECT
        peaks.night,
        floor((peaks.frequency_hz - $low_hz - $width_hz / 2) / $step_hz + 1e-9)::INTEGER AS beyond,
        floor((peaks.frequency_hz - $low_hz + $width_hz / 2) / $step_hz + 1e-9)::INTEGER AS reached,
        map_values(histogram(peaks.place + 1e-9, cells.upper_edges))::FLOAT[] AS counts
    FROM query_table($peaks) AS peaks
    CROSS JOIN cells
    WHERE peaks.frequency_hz >= $low_hz AND peaks.frequency_hz < $high_hz
    GROUP BY ALL
),

spread AS (
    SELECT
        night,
        counts,
        unnest(range(beyond + 1, reached + 1))::INTEGER AS frequency_bin
    FROM counted
),

summed AS (
    SELECT
        night,
        frequency_bin,
        list_reduce( -- noqa: PRS
            list(counts),
            lambda total, more: list_transform(total, lambda one, cell: one + more[cell])
        ) AS counts
    FROM spread
    GROUP BY night, frequency_bin
),

complete AS (
    SELECT
        nights.night,
        frequency_bins.frequency_bin,
        round($low_hz + $step_hz * frequency_bins.frequency_bin, 9) AS frequency_hz,
        summed.counts
    FROM query_table($nights) AS nights
    CROSS JOIN frequency_bins
    LEFT JOIN summed
        ON nights.night = summed.night AND frequency_bins.frequency_bin = summed.frequency_bin
)

SELECT
    complete.night,
    complete.frequency_bin,
    complete.frequency_hz,
    members.bin,
    coalesce(list_inner_product(complete.counts, members.holds), 0)::INTEGER AS n
FROM complete
CROSS JOIN members
