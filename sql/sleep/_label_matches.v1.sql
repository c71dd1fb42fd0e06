-- The kinds of scored event in the store that match some patterns. Matching is as for a study's
-- exclude_annotations: on label or category, in any case, with * and ? as wildcards.
-- Row: pattern (as wanted), label and category. A pattern without a match has one row, of NULLs.
-- Parameter: labels VARCHAR[] = NULL: the patterns.
WITH patterns AS (
    SELECT
        unnest($labels) AS wanted,
        replace(replace(lower(wanted), '[', '[[]'), '\', '\\') AS glob_pattern
),

kinds AS (
    SELECT DISTINCT
        label,
        category
    FROM main.annotations
    WHERE $labels IS NOT NULL
)

SELECT
    patterns.wanted,
    kinds.label,
    kinds.category
FROM patterns
LEFT JOIN kinds
    ON
        lower(kinds.label) GLOB patterns.glob_pattern
        OR lower(kinds.category) GLOB patterns.glob_pattern
