-- Two spindle analyses of C3 side by side: how many each finds, and whether they are the same ones.
-- Any two names will do, such as two members of a sweep.
-- Row: group.
-- Column: group: the group, from the subject table.
-- Column: n_subjects: the subjects who have both analyses.
-- Column: fast_per_min: the mean density in the analysis fast.
-- Column: martin_per_min: that in the analysis martin.
-- Column: difference_per_min: martin less fast, within subjects.
-- Column: se_per_min: the standard error of that difference.
-- Column: f1: the mean agreement, event by event. Equal densities alone would not show it.
WITH per_subject AS (
    -- Only nights that have both, so that the difference is between methods, not between nights.
    SELECT
        recordings.subject,
        avg(fast.density_per_min) AS fast_per_min,
        avg(martin.density_per_min) AS martin_per_min,
        avg(agreement.f1) AS f1
    FROM spindle_summary_v1(analyses := 'fast', channels := 'C3') AS fast
    INNER JOIN spindle_summary_v1(analyses := 'martin', channels := 'C3') AS martin
        USING (recording_id)
    INNER JOIN event_agreement_v1(tests := 'martin', targets := 'fast') AS agreement
        USING (recording_id)
    INNER JOIN recordings USING (recording_id)
    WHERE fast.analysed_min > 0 AND martin.analysed_min > 0 AND agreement.test_channel = 'C3'
    GROUP BY ALL
)

SELECT
    subjects."group",  -- noqa: RF06
    count(*) AS n_subjects,
    avg(per_subject.fast_per_min) AS fast_per_min,
    avg(per_subject.martin_per_min) AS martin_per_min,
    avg(per_subject.martin_per_min - per_subject.fast_per_min) AS difference_per_min,
    stddev_samp(per_subject.martin_per_min - per_subject.fast_per_min) / sqrt(count(*))
        AS se_per_min,
    avg(per_subject.f1) AS f1
FROM per_subject
INNER JOIN subjects USING (subject)
GROUP BY ALL
ORDER BY ALL
