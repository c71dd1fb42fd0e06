-- Pairs of overlapping events, each event in one pair at most, the best overlaps taken first.
-- Row: a pair, with pairing_id, test_event_id, target_event_id, overlap and lag_s.
-- Parameter: tests VARCHAR: the name of the caller's CTE, with pairing_id, event_id, from_s, to_s.
-- Parameter: targets VARCHAR: likewise.
-- Parameter: min_overlap DOUBLE: the least intersection over union.

-- Two events can share several buckets. They are paired in the one where their overlap begins.
WITH RECURSIVE neighbours AS (
    SELECT
        test.pairing_id,
        test.event_id AS test_event_id,
        partner.event_id AS target_event_id,
        test.from_s - partner.from_s AS lag_s,
        least(test.to_s - test.from_s, partner.to_s - partner.from_s) AS shorter_s,
        least(test.to_s, partner.to_s) - greatest(test.from_s, partner.from_s) AS shared_s,
        greatest(test.to_s, partner.to_s) - least(test.from_s, partner.from_s) AS union_s
    FROM _bucketed_v1(items := $tests, width_s := 16) AS test
    INNER JOIN _bucketed_v1(items := $targets, width_s := 16) AS partner USING (pairing_id, bucket)
    WHERE floor(greatest(test.from_s, partner.from_s) / 16) = test.bucket
),

-- Events that merely touch do not overlap, unless one is an instant. Each round takes the pairs
-- that are the best for both their events, and the next round starts from the events still free.
rounds AS (
    SELECT
        pairing_id,
        test_event_id,
        target_event_id,
        lag_s,
        if(union_s < 1e-7, 1, round(greatest(shared_s, 0) / union_s, 9)) AS overlap,
        FALSE AS taken
    FROM neighbours
    WHERE shared_s > if(shorter_s < 1e-7, -1e-7, 1e-7) AND overlap >= round($min_overlap, 9)
    UNION ALL
    SELECT
        * EXCLUDE (taken),
        row_number() OVER (
            PARTITION BY pairing_id, test_event_id ORDER BY overlap DESC, target_event_id ASC
        ) = 1
        AND row_number() OVER (
            PARTITION BY pairing_id, target_event_id ORDER BY overlap DESC, test_event_id ASC
        ) = 1 AS taken
    FROM (
        SELECT * FROM rounds
        QUALIFY
            NOT bool_or(taken) OVER (PARTITION BY pairing_id, test_event_id)
            AND NOT bool_or(taken) OVER (PARTITION BY pairing_id, target_event_id)
    ) AS free_pairs
)

SELECT * EXCLUDE (taken) FROM rounds
WHERE taken
