-- How each night's SO-power is normalised: the result is (value − origin) × factor, where the value
-- is so_proportion for 'proportion' and so_power otherwise.
-- Row: a row of the caller's nights, with origin and factor. They are NULL if they cannot be known.
-- Parameter: nights VARCHAR: the name of the caller's CTE, from _histogram_nights.
-- Parameter: normalisation VARCHAR: as in so_power_histogram.
-- Parameter: normalisation_stages VARCHAR[] = NULL: the same.
-- Parameter: recording_ids
WITH chosen AS (
    SELECT
        CASE
            WHEN $normalisation IN ('none', 'proportion') THEN []
            WHEN $normalisation = 'percent' THEN [1, 99]
            WHEN regexp_full_match($normalisation, 'p\d\d?(\.\d+)?shift')
                THEN [try_cast(regexp_extract($normalisation, '[\d.]+') AS DOUBLE)]
            ELSE error(
                'normalisation must be p5shift (or another percentile, as in p2shift), '
                || 'percent, proportion or none.'
            )
        END AS percentiles
),

ranked AS (
    SELECT
        recording_id,
        analysis,
        channel,
        list_sort(list(so_power::DOUBLE)) AS powers,
        (SELECT chosen.percentiles FROM chosen) AS percentiles
    FROM main.so_series
    WHERE
        so_power IS NOT NULL
        AND ($normalisation_stages IS NULL OR list_contains($normalisation_stages, stage))
        AND ($recording_ids IS NULL OR list_contains($recording_ids, recording_id))
    GROUP BY recording_id, analysis, channel
),

-- MATLAB's rule: of n sorted values, the kth is the percentile 100 × (k − ½) / n.
levels AS (
    SELECT
        recording_id,
        analysis,
        channel,
        list_transform(
            list_transform(
                percentiles,
                lambda wanted: least(greatest(wanted / 100 * len(powers) + 0.5, 1), len(powers))
            ),
            lambda place: powers[floor(place)::INTEGER] * (1 - place % 1)
            + powers[ceil(place)::INTEGER] * (place % 1)
        ) AS found
    FROM ranked
)

SELECT
    nights.*,
    if(len(chosen.percentiles) = 0, 0, levels.found[1]) AS origin,
    if(
        len(chosen.percentiles) = 2, 100 / nullif(levels.found[2] - levels.found[1], 0), 1
    ) AS factor
FROM query_table($nights) AS nights
LEFT JOIN levels USING (recording_id, analysis, channel)
CROSS JOIN chosen
