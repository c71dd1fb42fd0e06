-- Fast-spindle density in N2 on C3, by group, sex and age.
-- Row: group, sex and age band.
-- Column: group: the group, from the subject table.
-- Column: sex: likewise.
-- Column: age_band: under 45, or 45 and over. NULL if the age is unknown.
-- Column: n_subjects: the subjects with analysed N2.
-- Column: density_per_min: the mean of their densities.
-- Column: sd_per_min: its standard deviation between subjects.
WITH per_subject AS (
    -- A subject's nights are not independent, so they become one value first.
    SELECT
        recordings.subject,
        avg(nights.density_per_min) AS density_per_min
    FROM spindle_summary_v1(analyses := 'fast', channels := 'C3', stages := 'N2') AS nights
    INNER JOIN recordings USING (recording_id)
    WHERE nights.analysed_min > 0
    GROUP BY ALL
)

-- Groups stay apart, or a difference between them could pass for one of age or sex.
SELECT
    subjects."group",  -- noqa: RF06
    subjects.sex,
    CASE WHEN subjects.age < 45 THEN 'under 45' WHEN subjects.age >= 45 THEN '45 and over' END
        AS age_band,
    count(*) AS n_subjects,
    avg(per_subject.density_per_min) AS density_per_min,
    stddev_samp(per_subject.density_per_min) AS sd_per_min
FROM per_subject
INNER JOIN subjects USING (subject)
GROUP BY ALL
ORDER BY ALL
