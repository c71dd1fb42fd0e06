-- A report's measures for each pairing and each part of the tests' night, even without any events.
-- Row: a pairing and part, with the columns of both arguments.
-- Parameter: measures VARCHAR: the name of the caller's CTE that groups _in_parts by its own keys,
--   target_analysis and target_channel. Each part then has a row without a target, which stands in
--   for the pairings that have no row of their own.
-- Parameter: pairings VARCHAR: the name of the caller's CTE of _pairings_v1.
WITH given_pairings AS (
    SELECT * FROM query_table($pairings)
)

SELECT
    pairing.*,
    part.* EXCLUDE (recording_id, analysis, channel, target_analysis, target_channel) -- noqa: RF02
FROM given_pairings AS pairing
INNER JOIN query_table($measures) AS part USING (recording_id, analysis, channel)
WHERE
    part.target_analysis IS NULL
    OR (
        part.target_analysis = pairing.target_analysis
        AND part.target_channel IS NOT DISTINCT FROM pairing.target_channel
    )
QUALIFY
    row_number() OVER (
        PARTITION BY
            pairing.recording_id, pairing.analysis, pairing.channel,
            pairing.target_analysis, pairing.target_channel, part.stage, part.cycle, part.hour
        ORDER BY part.target_analysis IS NULL
    ) = 1
-- This adds no row. It has the names checked even where the join has nothing to do.
UNION ALL BY NAME
SELECT * FROM given_pairings
WHERE recording_id IS NULL
