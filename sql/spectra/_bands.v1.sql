-- The frequency bands asked for, or else SpiSOP's.
-- Row: band, with low_hz and high_hz.
-- Parameter: bands MAP(VARCHAR, DOUBLE[]) = NULL: edges in Hz by name.
WITH entries AS (
    SELECT
        unnest(map_entries(coalesce(
            if(cardinality($bands) = 0, error('bands is empty. Name one, or omit it.'), $bands),
            map(
                ['so', 'delta', 'theta', 'slow_spindle', 'fast_spindle', 'beta'],
                [[0.5, 1], [1, 4], [4, 8], [9, 12], [12, 15], [15, 30]]
            )
        ))) AS entry
)

SELECT
    entry['key'] AS band,
    entry['value'][1] AS low_hz,
    entry['value'][2] AS high_hz
FROM entries
WHERE if(
    len(entry['value']) = 2 AND low_hz >= 0 AND low_hz <= high_hz AND high_hz < 1e6,
    TRUE,
    error(format(
        'The band "{}" is {}. Give its lower and its upper edge in Hz, as in [11, 16].',
        band, coalesce(entry['value']::VARCHAR, 'NULL')
    ))
)
