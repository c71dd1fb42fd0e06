-- When in the slow oscillation (SO) the TF-peaks of each frequency occur. Phase 0 is the positive
-- crest and ±π the trough. Bins overlap and wrap around: each includes its lower edge, and a peak
-- counts in all that hold it. Peaks and time in artifacts are left out.
-- Row: recording (or cohort), analysis, channel, frequency bin and phase bin.
-- Parameter: per VARCHAR = 'night' {night, cohort}: each night, or the mean of a cohort's nights.
-- Parameter: stages VARCHAR[] = ['N1', 'N2', 'N3', 'R'] {W, N1, N2, N3, R, MT, ?}: the stages whose
--   peaks and time are counted.
-- Parameter: low_hz DOUBLE = 4: the lowest frequency counted, and the centre of the first bin.
-- Parameter: high_hz DOUBLE = 25: the frequency up to which peaks are counted and bins centred.
-- Parameter: width_hz DOUBLE = 1: the width of a frequency bin.
-- Parameter: step_hz DOUBLE = 0.2: the distance between frequency bins.
-- Parameter: phase_bins INTEGER = 100: how many phase bins go round the circle. The first is
--   centred at −π.
-- Parameter: width_rad DOUBLE = NULL: the width of a phase bin. By default 2π/5.
-- Parameter: analyses, channels, recording_ids
-- Column: recording_id: the recording. NULL per cohort.
-- Column: cohort_name: its cohort; named apart from `recordings.cohort`, so that the two can be
--   joined.
-- Column: analysis
-- Column: channel: the channel.
-- Column: frequency_hz: the centre of the frequency bin.
-- Column: so_phase_rad: the centre of the phase bin.
-- Column: n_nights: the nights that have a proportion here; per night, 1 or 0.
-- Column: n: the peaks in both bins. Per cohort, the sum over all its nights.
-- Column: analysed_min: the time in the phase bin. Per cohort, the sum over all its nights.
-- Column: density_per_min: n per analysed minute; NULL without any time. Per cohort, the mean of
--   the nights' densities, each night counting once.
-- Column: proportion: the density over the sum of this frequency's densities, so that a flat row
--   reads 1 / phase_bins; NULL for a frequency without peaks. Per cohort, the nights' mean.
-- Source: Stokes et al. 2023 (DYNAM-O).
WITH nights AS (
    SELECT *
    FROM _histogram_nights_v1(
        analyses := $analyses, channels := $channels, recording_ids := $recording_ids
    )
),

-- From here on a phase is a place, in steps from −π.
bins AS (
    SELECT
        coalesce($width_rad / (2 * pi()), 0.2) * $phase_bins / 2 AS half_width,
        numbered.range::INTEGER AS bin
    FROM
        range(
            CASE
                WHEN NOT coalesce($phase_bins BETWEEN 2 AND 2000, FALSE)
                    THEN error('phase_bins must be from 2 to 2000.')
                WHEN $width_rad <= 0 OR $width_rad >= 2 * pi()
                    THEN error('width_rad must be above 0 and below 2π. It is in radians.')
                ELSE $phase_bins
            END
        ) AS numbered
),

-- π is the same place as −π.
peaks AS ( -- noqa: ST03
    SELECT
        recording_id,
        analysis,
        channel,
        frequency_hz,
        (so_phase_rad / (2 * pi()) + 0.5) * $phase_bins AS unwrapped,
        if(unwrapped + 1e-9 < $phase_bins, unwrapped, 0) AS place
    FROM main.tf_peaks
    WHERE
        artifact IS NOT TRUE
        AND so_phase_rad IS NOT NULL
        AND ($stages IS NULL OR list_contains($stages, stage))
        AND ($analyses IS NULL OR list_contains($analyses, analysis))
        AND ($channels IS NULL OR list_contains($channels, channel))
        AND ($recording_ids IS NULL OR list_contains($recording_ids, recording_id))
),

cells AS (
    SELECT
        nights.night,
        cell.low_rad,
        cell.high_rad,
        sum(cell.duration_s) / 60 AS analysed_min
    FROM main.so_phase_time AS cell
    INNER JOIN nights USING (recording_id, analysis, channel)
    WHERE
        ($stages IS NULL OR list_contains($stages, cell.stage))
        AND ($recording_ids IS NULL OR list_contains($recording_ids, cell.recording_id))
    GROUP BY ALL
),

cell_places AS (
    SELECT DISTINCT
        low_rad,
        high_rad,
        (low_rad / (2 * pi()) + 0.5) * $phase_bins AS start_place,
        (high_rad / (2 * pi()) + 0.5) * $phase_bins AS end_place
    FROM cells
),

turns AS (
    SELECT unnest([-$phase_bins, 0, $phase_bins]) AS shift
),

-- The part of each stored cell that a bin covers, on this turn of the circle or a neighbouring one.
shares AS (
    SELECT
        cell.low_rad,
        cell.high_rad,
        bins.bin,
        (
            least(cell.end_place, bins.bin + turns.shift + bins.half_width)
            - greatest(cell.start_place, bins.bin + turns.shift - bins.half_width)
        ) / (cell.end_place - cell.start_place) AS part
    FROM cell_places AS cell
    CROSS JOIN bins
    CROSS JOIN turns
    WHERE part > 1e-9 -- noqa: RF02
),

minutes AS (
    SELECT
        cells.night,
        shares.bin,
        sum(cells.analysed_min * shares.part) AS analysed_min
    FROM cells
    INNER JOIN shares USING (low_rad, high_rad)
    GROUP BY cells.night, shares.bin
),

night_bins AS (
    SELECT
        nights.night,
        list(round(coalesce(minutes.analysed_min, 0), 9) ORDER BY bins.bin) AS times_min,
        list(coalesce(1 / nullif(round(minutes.analysed_min, 9), 0), 0) ORDER BY bins.bin)
            AS weights
    FROM nights
    CROSS JOIN bins
    LEFT JOIN minutes ON nights.night = minutes.night AND bins.bin = minutes.bin
    GROUP BY nights.night
),

-- Sorted while a frequency is still one row. Unpacking the lists keeps that order.
frequencies AS NOT MATERIALIZED (
    SELECT
        counted.* REPLACE (counted.counts[:$phase_bins] AS counts),
        night_bins.times_min,
        nullif(list_inner_product(counted.counts[:$phase_bins]::DOUBLE[], night_bins.weights), 0)
            AS total
    FROM
        _peak_counts_v1(
            nights := 'nights', peaks := 'peaks', bins := 'bins', turn := $phase_bins,
            width := coalesce($width_rad / (2 * pi()), 0.2) * $phase_bins,
            low_hz := $low_hz, high_hz := $high_hz, width_hz := $width_hz, step_hz := $step_hz
        ) AS counted
    INNER JOIN night_bins USING (night)
    ORDER BY counted.night, counted.frequency_bin
),

unpacked AS NOT MATERIALIZED (
    SELECT
        * EXCLUDE (counts, times_min),
        unnest(range($phase_bins)) AS bin,
        unnest(counts)::BIGINT AS n,
        unnest(times_min) AS analysed_min
    FROM frequencies
),

densities AS NOT MATERIALIZED (
    SELECT
        *,
        n / nullif(analysed_min, 0) AS density_per_min,
        density_per_min / total AS proportion
    FROM unpacked
),

cohorts AS (
    SELECT
        min(night) AS night,
        frequency_bin,
        bin,
        any_value(frequency_hz) AS frequency_hz,
        count(proportion)::INTEGER AS n_nights,
        sum(n)::BIGINT AS n,
        sum(analysed_min) AS analysed_min,
        avg(density_per_min) AS density_per_min,
        avg(proportion) AS proportion
    FROM densities
    WHERE $per = 'cohort'
    GROUP BY cohort_group, frequency_bin, bin
),

histograms AS (
    SELECT
        *,
        (proportion IS NOT NULL)::INTEGER AS n_nights
    FROM densities
    WHERE $per = 'night'
    UNION ALL BY NAME
    (
        SELECT
            cohorts.*,
            nights.cohort,
            nights.analysis,
            nights.channel
        FROM cohorts
        INNER JOIN nights USING (night)
        ORDER BY nights.cohort_group, cohorts.frequency_bin, cohorts.bin
    )
)

SELECT
    recording_id,
    cohort AS cohort_name,
    analysis,
    channel,
    frequency_hz,
    (2 * bin / $phase_bins - 1) * pi() AS so_phase_rad,
    n_nights,
    n,
    analysed_min,
    density_per_min,
    proportion
FROM histograms
