-- Spans listed under each bucket of time that they touch. A time finds its spans by an equality
-- join on floor(time / width_s), whose cost does not grow with the length of the night.
-- Row: one of `items`, with bucket added.
-- Parameter: items VARCHAR: the name of the caller's CTE, with from_s and to_s.
-- Parameter: width_s DOUBLE: the width of a bucket.
SELECT
    *,
    unnest(generate_series(floor(from_s / $width_s)::BIGINT, floor(to_s / $width_s)::BIGINT))
        AS bucket
FROM query_table($items)
