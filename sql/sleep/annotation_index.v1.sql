-- Scored events, such as arousals or apnoeas, per hour of sleep. An event counts if it starts in an
-- epoch of the total sleep time. One that is marked alike on several channels counts once.
-- Row: recording, label and, per stage, stage.
-- Parameter: labels VARCHAR[] = NULL: labels or categories, in any case, with * and ? as wildcards.
--   Each gives a row in every night; one that matches nothing in the store is an error. By default,
--   each night's own labels.
-- Parameter: pool_labels BOOLEAN = false: one row for all labels together, as for an
--   apnoea-hypopnoea index.
-- Parameter: per VARCHAR = 'night' {night, stage}: how to divide the night.
-- Parameter: stages VARCHAR[] = NULL {N1, N2, N3, R}: only these stages, pooled unless per is
--   stage.
-- Parameter: onset_rule, recording_ids
-- Column: recording_id
-- Column: label: the label, as given or as scored. NULL if labels are pooled, or there are none.
-- Column: stage: the stage, or the pooled stages, as in N2+N3. NULL for all of sleep.
-- Column: n: the events that start in this sleep.
-- Column: sleep_min: the length of this sleep.
-- Column: index_per_hour: n per hour of it. NULL if there is none.
-- Column: mean_duration_s: the mean duration of these events.
-- Column: has_annotations: whether the night has scored events of any kind. If not, an n of 0 may
--   only mean that nobody scored them.
-- Source: Iber et al. 2007 (AASM).
WITH sleep_periods AS (
    SELECT * FROM _sleep_periods_v1(onset_rule := $onset_rule, recording_ids := $recording_ids)
),

sleep_epochs AS (
    SELECT
        *,
        if($per = 'stage', stage, NULL) AS part
    FROM _phased_epochs_v1(periods := 'sleep_periods', recording_ids := $recording_ids)
    WHERE phase = 'during' AND list_contains(coalesce($stages, ['N1', 'N2', 'N3', 'R']), stage)
),

sleep_times AS (
    SELECT
        recording_id,
        part AS stage,
        sum(duration_s) / 60 AS sleep_min
    FROM sleep_epochs
    GROUP BY recording_id, part
),

-- Labels match as in a study's exclude_annotations. A pattern without a match keeps one row.
patterns AS (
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
),

matches AS (
    SELECT
        patterns.wanted,
        kinds.label,
        kinds.category
    FROM patterns
    LEFT JOIN kinds
        ON
            lower(kinds.label) GLOB patterns.glob_pattern
            OR lower(kinds.category) GLOB patterns.glob_pattern
),

chosen_events AS (
    SELECT DISTINCT
        annotations.recording_id,
        if($pool_labels, NULL, coalesce(matches.wanted, annotations.label)) AS label,
        annotations.label AS scored_label,
        annotations.onset_s,
        annotations.duration_s,
        annotations.epoch
    FROM main.annotations
    LEFT JOIN matches
        ON
            annotations.label = matches.label
            AND annotations.category IS NOT DISTINCT FROM matches.category
    WHERE
        ($labels IS NULL OR matches.wanted IS NOT NULL)
        AND ($recording_ids IS NULL OR list_contains($recording_ids, annotations.recording_id))
),

measured AS (
    SELECT
        chosen_events.recording_id,
        chosen_events.label,
        sleep_epochs.part AS stage,
        count(*) AS n,
        avg(chosen_events.duration_s) AS mean_duration_s
    FROM chosen_events
    INNER JOIN sleep_epochs USING (recording_id, epoch)
    WHERE chosen_events.onset_s < sleep_epochs.onset_s + sleep_epochs.duration_s
    GROUP BY chosen_events.recording_id, chosen_events.label, sleep_epochs.part
),

scored_labels AS (
    SELECT
        recording_id,
        list(DISTINCT label) AS scored
    FROM main.annotations
    WHERE $recording_ids IS NULL OR list_contains($recording_ids, recording_id)
    GROUP BY recording_id
),

expected_labels AS (
    SELECT
        sleep_periods.recording_id,
        scored_labels.scored IS NOT NULL AS has_annotations,
        unnest(if(
            $pool_labels, [NULL], coalesce(list_distinct($labels), scored_labels.scored, [NULL])
        )) AS label
    FROM sleep_periods
    LEFT JOIN scored_labels USING (recording_id)
    UNION ALL BY NAME
    SELECT wanted AS recording_id
    FROM matches
    WHERE if(
        label IS NULL,
        error(format(
            'No scored event matches "{}". The table annotations lists their labels.',
            coalesce(wanted, 'NULL')
        )),
        FALSE
    )
),

expected AS (
    SELECT
        *,
        unnest(CASE
            WHEN len($stages) = 0 THEN error('stages is empty. List some, or leave it out.')
            WHEN $per = 'stage' THEN coalesce(list_distinct($stages), ['N1', 'N2', 'N3', 'R'])
            ELSE [NULL]
        END) AS stage
    FROM expected_labels
)

SELECT
    expected.recording_id,
    expected.label,
    coalesce(expected.stage, array_to_string(list_sort(list_distinct($stages)), '+')) AS stage,
    coalesce(measured.n, 0) AS n,
    coalesce(sleep_times.sleep_min, 0) AS sleep_min,
    coalesce(measured.n, 0) * 60 / sleep_times.sleep_min AS index_per_hour,
    measured.mean_duration_s,
    expected.has_annotations
FROM expected
LEFT JOIN sleep_times
    ON
        expected.recording_id = sleep_times.recording_id
        AND expected.stage IS NOT DISTINCT FROM sleep_times.stage
LEFT JOIN measured
    ON
        expected.recording_id = measured.recording_id
        AND expected.label IS NOT DISTINCT FROM measured.label
        AND expected.stage IS NOT DISTINCT FROM measured.stage
ORDER BY ALL
