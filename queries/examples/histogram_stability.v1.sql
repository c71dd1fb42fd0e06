-- Is a subject's SO-power histogram more like their own on another night than like other people's?
-- Every night is compared with every other, so add recording_ids below in a large cohort.
-- Row: subject.
-- Column: subject: the subject.
-- Column: own_r: the mean correlation between their own nights. NULL with one night.
-- Column: others_r: the mean correlation of their nights with those of others in their group.
WITH bins AS (
    -- Fixed edges give all nights the same bins, and steps as wide as a bin keep those apart.
    -- Short nights need a low least_time_min; with whole nights, leave it out.
    SELECT
        recordings.subject,
        subjects."group" AS subject_group,  -- noqa: RF06
        histograms.*
    FROM
        so_power_histogram_v1(
            analyses := 'tf', channels := 'C3', stages := ['N2', 'N3'],
            normalisation_stages := ['N2', 'N3'],
            low_hz := 9, high_hz := 16, width_hz := 0.5, step_hz := 0.5,
            low_power := 0, high_power := 15, width_power := 3, step_power := 3, least_time_min := 2
        ) AS histograms
    INNER JOIN recordings USING (recording_id)
    INNER JOIN subjects USING (subject)
),

pairs AS (
    -- Others come from the same group, or a difference between groups would pass for a trait.
    SELECT
        one.subject,
        one.subject = other.subject AS is_own,
        corr(one.density_per_min, other.density_per_min) AS r
    FROM bins AS one
    INNER JOIN bins AS other USING (subject_group, frequency_hz, so_power)
    WHERE one.recording_id != other.recording_id
    GROUP BY one.subject, other.subject, one.recording_id, other.recording_id
)

SELECT
    subject,
    avg(r) FILTER (is_own) AS own_r,
    avg(r) FILTER (NOT is_own) AS others_r
FROM pairs
-- A histogram without a peak correlates with nothing.
WHERE isfinite(r)
GROUP BY ALL
ORDER BY ALL
