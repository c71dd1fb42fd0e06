-- Overlapping bins as sums of cells, the stretches between neighbouring bin edges.
-- A place is measured in steps from the centre of bin 0. The bins of width w that hold place x are
-- those after floor(x − w/2), up to floor(x + w/2). The sum of these two names the cell of x, and
-- bin b holds cell c if |c + 1 − 2b| ≤ w. If w is whole, only every other number names a cell.
-- To halve the adding, two neighbouring bins share a weight: the second counts in units of 2^26.
-- A DOUBLE holds both sums exactly, up to 67 million each.
-- Row: just one, with cells, the names of those from place 0 to the number of bins; and
--   weights_by_pair, which lists a weight for each of them, for each pair of bins.
-- Parameter: bins VARCHAR: the name of the caller's CTE with bin, from 0.
-- Parameter: width DOUBLE: the width of a bin, in steps.
-- Parameter: turn DOUBLE = NULL: for a circular feature, the steps in a full turn.
WITH named AS (
    SELECT
        if(
            $width % 1 = 0,
            range(($width % 2)::INTEGER - 2, 2 * count(*) + 2, 2),
            range(-2, 2 * count(*) + 2)
        )::INTEGER[] AS cells
    FROM query_table($bins)
),

crossed AS (
    SELECT
        bins.bin,
        unnest(named.cells) AS cell
    FROM query_table($bins) AS bins
    CROSS JOIN named
),

distances AS (
    SELECT
        *,
        cell + 1 - 2 * bin AS straight,
        abs(coalesce(fmod(straight + $turn, 2 * $turn) - $turn, straight)) AS distance
    FROM crossed
),

weighted AS (
    SELECT
        cell,
        bin // 2 AS pair,
        sum(if(distance <= $width, 1 << (26 * (bin % 2)), 0))::DOUBLE AS weight
    FROM distances
    GROUP BY ALL
),

pairs AS (
    SELECT
        pair,
        list(weight ORDER BY cell) AS weights
    FROM weighted
    GROUP BY pair
)

SELECT
    (SELECT named.cells FROM named) AS cells,
    list(weights ORDER BY pair) AS weights_by_pair
FROM pairs
