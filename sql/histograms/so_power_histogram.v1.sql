-- TF-peaks per minute, by their frequency and by slow-oscillation (SO) power, a measure of the
-- depth of sleep. Bins overlap: each includes its lower edge, and a peak counts in all that hold
-- it. Peaks and time in artifacts, or outside the ranges, are left out.
-- Row: recording (or cohort), analysis, channel, frequency bin and SO-power bin.
-- Parameter: per VARCHAR = 'night' {night, cohort}: each night, or the mean of a cohort's nights.
-- Parameter: normalisation VARCHAR = 'p5shift': p5shift is dB above the night's 5th percentile
--   (p2shift and the like name another); percent is 0 at its 1st percentile and 100 at its 99th;
--   proportion is the share of all power up to 40 Hz; none is dB re 1 µV².
-- Parameter: normalisation_stages VARCHAR[] = ['N1', 'N2', 'N3', 'R'] {W, N1, N2, N3, R, MT, ?}:
--   the stages from which those percentiles are taken.
-- Parameter: stages VARCHAR[] = ['N1', 'N2', 'N3', 'R'] {W, N1, N2, N3, R, MT, ?}: the stages whose
--   peaks and time are counted.
-- Parameter: low_hz DOUBLE = 4: the lowest frequency counted, and the centre of the first bin.
-- Parameter: high_hz DOUBLE = 25: the frequency up to which peaks are counted and bins centred.
-- Parameter: width_hz DOUBLE = 1: the width of a frequency bin.
-- Parameter: step_hz DOUBLE = 0.2: the distance between frequency bins.
-- Parameter: low_power DOUBLE = NULL: the lowest normalised SO-power counted, and the centre of the
--   first bin. By default the night's least; per cohort, the least of all chosen nights. A night
--   without any SO-power has rows only if this and high_power are given.
-- Parameter: high_power DOUBLE = NULL: the upper end of that range, found likewise by default.
-- Parameter: width_power DOUBLE = NULL: the width of an SO-power bin. By default 20 steps.
-- Parameter: step_power DOUBLE = NULL: the distance between SO-power bins. By default a 20th of
--   width_power, or without that a 100th of the range.
-- Parameter: least_time_min DOUBLE = 10: a night needs this long in an SO-power bin to have a
--   density there.
-- Parameter: analyses, channels, recording_ids
-- Column: recording_id: the recording. NULL per cohort.
-- Column: cohort_name: its cohort; named apart from `recordings.cohort`, so that the two can be
--   joined.
-- Column: analysis
-- Column: channel: the channel.
-- Column: frequency_hz: the centre of the frequency bin.
-- Column: so_power: the centre of the SO-power bin, in the normalisation's unit.
-- Column: n_nights: the nights that have a density here; per night, 1 or 0.
-- Column: n: the peaks in both bins. Per cohort, the sum over all its nights.
-- Column: analysed_min: the time in the SO-power bin. Per cohort, the sum over all its nights.
-- Column: density_per_min: n per analysed minute; NULL with too little time. Per cohort, the mean
--   of the nights' densities, each night counting once.
-- Source: Stokes et al. 2023 (DYNAM-O).
WITH nights AS ( -- noqa: ST03
    SELECT *
    FROM _histogram_nights_v1(
        analyses := $analyses, channels := $channels, recording_ids := $recording_ids
    )
),

scaled AS (
    SELECT *
    FROM _so_power_scales_v1(
        nights := 'nights', normalisation := $normalisation,
        normalisation_stages := $normalisation_stages, recording_ids := $recording_ids
    )
),

stored_stretches AS (
    SELECT
        recording_id,
        analysis,
        channel,
        duration_s,
        if($normalisation = 'proportion', start_proportion, start_power_db)::DOUBLE AS one_end,
        if($normalisation = 'proportion', end_proportion, end_power_db)::DOUBLE AS other_end
    FROM main.so_power_time
    WHERE
        ($stages IS NULL OR list_contains($stages, stage))
        AND ($recording_ids IS NULL OR list_contains($recording_ids, recording_id))
),

stretches AS (
    SELECT
        scaled.night,
        stretch.duration_s,
        (least(stretch.one_end, stretch.other_end) - scaled.origin) * scaled.factor AS lowest,
        (greatest(stretch.one_end, stretch.other_end) - scaled.origin) * scaled.factor AS highest
    FROM stored_stretches AS stretch
    INNER JOIN scaled USING (recording_id, analysis, channel)
),

extremes AS (
    SELECT
        night,
        min(lowest) AS lowest,
        max(highest) AS highest
    FROM stretches
    GROUP BY night
),

ranges AS (
    SELECT
        scaled.*,
        coalesce($low_power, min(extremes.lowest) OVER sharing_bins) AS low,
        coalesce($high_power, max(extremes.highest) OVER sharing_bins) AS high
    FROM scaled
    LEFT JOIN extremes USING (night)
    WINDOW
        sharing_bins AS (
            PARTITION BY scaled.analysis, scaled.channel, if($per = 'night', scaled.night, 0)
        )
),

-- From here on SO-power is a place, in steps from the first bin, so all nights have the same bins.
grids AS (
    SELECT
        *,
        coalesce($step_power, $width_power / 20, (high - low) / 100) AS step,
        round((high - low) / step, 9) AS last_place
    FROM ranges
    WHERE high > low
),

bins AS (
    SELECT
        unnest(
            CASE
                WHEN $low_power >= $high_power OR least($width_power, $step_power) <= 0
                    THEN error(
                        'low_power must be below high_power, and width_power and step_power '
                        || 'above 0.'
                    )
                WHEN max(last_place) > 2000
                    THEN error('That makes over 2000 SO-power bins. Raise step_power.')
                ELSE range(floor(max(last_place))::INTEGER + 1)
            END
        )::INTEGER AS bin
    FROM grids
),

placed_peaks AS (
    SELECT
        peak.recording_id,
        peak.analysis,
        peak.channel,
        grids.last_place,
        peak.frequency_hz,
        if($normalisation = 'proportion', peak.so_proportion, peak.so_power)::DOUBLE AS raw_power,
        ((raw_power - grids.origin) * grids.factor - grids.low) / grids.step AS place -- noqa: RF02
    FROM main.tf_peaks AS peak
    INNER JOIN grids USING (recording_id, analysis, channel)
    WHERE
        peak.artifact IS NOT TRUE
        AND ($stages IS NULL OR list_contains($stages, peak.stage))
        AND ($recording_ids IS NULL OR list_contains($recording_ids, peak.recording_id))
),

peaks AS ( -- noqa: ST03
    SELECT * FROM placed_peaks
    WHERE place + 1e-9 BETWEEN 0 AND last_place
),

-- A level stretch is given a sliver of width, so that its time can be shared out like the others'.
placed_stretches AS (
    SELECT
        grids.night,
        grids.last_place,
        (stretches.lowest - grids.low) / grids.step + 1e-9 AS bottom,
        greatest(
            (stretches.highest - grids.low) / grids.step, bottom + 1e-5 -- noqa: RF02
        ) AS upmost,
        stretches.duration_s / 60 / (upmost - bottom) AS minutes_per_step -- noqa: RF02
    FROM stretches
    INNER JOIN grids USING (night)
),

-- Seen across the bins, the time that a stretch spends in each is a trapezoid. Adding up the
-- changes of slope at the four corners costs less than visiting every bin.
corners AS (
    SELECT
        night,
        coalesce($width_power / $step_power, 20) / 2 AS half_width,
        greatest(bottom, 0) AS start_place,
        least(upmost, last_place) AS end_place,
        unnest([
            start_place - half_width, end_place - half_width,
            start_place + half_width, end_place + half_width
        ]) AS place,
        unnest([1, -1, -1, 1]) * minutes_per_step AS bend
    FROM placed_stretches
    WHERE upmost > 0 AND bottom < last_place
),

bends AS (
    SELECT
        night,
        greatest(ceil(place), 0)::INTEGER AS bin,
        sum(bend) AS total,
        sum(bend * place) AS moment
    FROM corners
    GROUP BY ALL
),

night_bins AS (
    SELECT
        grids.night,
        bins.bin,
        round(grids.low + grids.step * bins.bin, 9) AS so_power,
        abs(round(
            coalesce(bins.bin * sum(bends.total) OVER so_far - sum(bends.moment) OVER so_far, 0), 6
        )) AS analysed_min
    FROM grids
    INNER JOIN bins ON grids.last_place >= bins.bin
    LEFT JOIN bends ON grids.night = bends.night AND bins.bin = bends.bin
    WINDOW so_far AS (PARTITION BY grids.night ORDER BY bins.bin)
),

night_lists AS (
    SELECT
        night,
        list(so_power ORDER BY bin) AS centres,
        list(analysed_min ORDER BY bin) AS times_min
    FROM night_bins
    GROUP BY night
),

-- Sorted while a frequency is still one row. Unpacking the lists keeps that order.
frequencies AS NOT MATERIALIZED (
    SELECT
        counted.* REPLACE (list_slice(counted.counts, 1, len(night_lists.centres)) AS counts),
        night_lists.centres,
        night_lists.times_min
    FROM
        _peak_counts_v1(
            nights := 'grids', peaks := 'peaks', bins := 'bins',
            width := coalesce($width_power / $step_power, 20),
            low_hz := $low_hz, high_hz := $high_hz, width_hz := $width_hz, step_hz := $step_hz
        ) AS counted
    INNER JOIN night_lists USING (night)
    ORDER BY counted.night, counted.frequency_bin
),

unpacked AS NOT MATERIALIZED (
    SELECT
        * EXCLUDE (centres, counts, times_min),
        unnest(range(len(centres))) AS bin,
        unnest(centres) AS so_power,
        unnest(counts)::BIGINT AS n,
        unnest(times_min) AS analysed_min
    FROM frequencies
),

densities AS NOT MATERIALIZED (
    SELECT
        *,
        if(analysed_min >= greatest($least_time_min, 1e-9), n / analysed_min, NULL)
            AS density_per_min
    FROM unpacked
),

cohorts AS (
    SELECT
        min(night) AS night,
        frequency_bin,
        bin,
        any_value(frequency_hz) AS frequency_hz,
        any_value(so_power) AS so_power,
        count(density_per_min)::INTEGER AS n_nights,
        sum(n)::BIGINT AS n,
        sum(analysed_min) AS analysed_min,
        avg(density_per_min) AS density_per_min
    FROM densities
    WHERE $per = 'cohort'
    GROUP BY cohort_group, frequency_bin, bin
),

histograms AS (
    SELECT
        *,
        (density_per_min IS NOT NULL)::INTEGER AS n_nights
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
    so_power,
    n_nights,
    n,
    analysed_min,
    density_per_min
FROM histograms
