"""The night at a glance: stages, cycles, spectrogram, event densities and scored events."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from sleeplake.queries.figures import style
from sleeplake.queries.figures.night_data import Reader, StoredNight
from sleeplake.queries.figures.selection import (
    Names,
    analyses_of,
    definitions,
    event_noun,
    event_tables,
)
from sleeplake.queries.figures.style import plain
from sleeplake.queries.figures.timeline import (
    Timeline,
    describe_night,
    draw_cycles,
    draw_hypnogram,
    draw_lanes,
    draw_night_spectrogram,
    marked_stretches,
)

_MOST_ANALYSES = 6

# A bin with under a tenth of its time analysed has no density: one event would make a spike.
_DENSITIES = """
WITH stretches AS (
    SELECT *, unnest(range(
        floor(onset_s / $bin_s)::BIGINT, ceil((onset_s + duration_s) / $bin_s)::BIGINT
    )) AS bin
    FROM coverage
    WHERE list_contains($ids, recording_id) AND channel = $channel
), analysed AS (
    SELECT recording_id, analysis, bin, sum(
        least(onset_s + duration_s, (bin + 1) * $bin_s) - greatest(onset_s, bin * $bin_s)
    ) AS analysed_s
    FROM stretches GROUP BY ALL HAVING analysed_s >= $bin_s / 10
), counted AS (
    SELECT recording_id, analysis, count(*) AS n,
        floor(coalesce(time_s, onset_s) / $bin_s)::BIGINT AS bin
    FROM main.events JOIN analyses USING (analysis)
    WHERE list_contains($ids, recording_id) AND channel = $channel AND kind = main_table
        AND artifact IS NOT TRUE
    GROUP BY ALL
)
SELECT recording_id, analysis, bin, coalesce(n, 0) * 60 / analysed_s AS density_per_min
FROM analysed LEFT JOIN counted USING (recording_id, analysis, bin)
"""


@style.styled
def draw_night(
    night: StoredNight,
    reader: Reader,
    channel: str | None = None,
    analyses: Names = None,
    cycle_rule: str = "aeschbach",
    max_hz: float = 30.0,
) -> Figure:
    tables = event_tables(night.lake, first=("spindles", "slow_oscillations", "tf_peaks"))
    names = analyses_of(night.lake, tables, analyses)
    if night.channels or channel is not None:
        channel = night.channel(channel, names)
    subtitle = describe_night(night, channel)
    if analyses is None:
        names = night.analysed(names, channel)
        if len(names) > _MOST_ANALYSES:
            subtitle += f"  ·  {_MOST_ANALYSES} of {len(names)} analyses of events"
            names = names[:_MOST_ANALYSES]

    timeline = Timeline.of_night(night, plain(night.id), subtitle)
    timeline.top += 0.1
    draw_cycles(timeline, draw_hypnogram(timeline, night), night, cycle_rule)
    draw_night_spectrogram(timeline, night, channel, reader, max_hz)
    for index, name in enumerate(names):
        _draw_density(timeline, night, name, channel, style.series_colour(index))
    artifacts = analyses_of(night.lake, ["artifacts"])
    draw_lanes(timeline, marked_stretches(timeline, night, channel, artifacts))
    return timeline.finish()


def _draw_density(
    timeline: Timeline, night: StoredNight, analysis: str, channel: str | None, colour: str
) -> None:
    bin_min = 5 if timeline.unit == "h" else 2
    noun = plain(event_noun(definitions(night.lake)[analysis].main_table))
    axes = timeline.panel(0.55, "per min", f"{noun} ({plain(analysis)}), in {bin_min} min bins")
    rows = night.sql(_DENSITIES, bin_s=60.0 * bin_min, channel=channel or "")
    rows = rows.filter(pl.col("bin") >= 0, analysis=analysis)
    if rows.is_empty():
        style.say_instead(axes, "Too little time was analysed.")
        return
    densities = np.full(rows["bin"].to_numpy().max() + 1, np.nan)
    densities[rows["bin"].to_numpy()] = rows["density_per_min"].to_numpy()
    edges = timeline.x(60 * bin_min * np.arange(len(densities) + 1))
    top = 1.05 * np.nanmax(densities) or 1
    # Grey is time that was not analysed, which must not be read as a density of zero.
    axes.stairs(np.where(np.isnan(densities), np.nan, top), edges, fill=True, color="white")
    axes.stairs(densities, edges, fill=True, color=colour, linewidth=0, label=analysis)
    axes.set(ylim=(0, top), facecolor=style.BLANK)
    axes.yaxis.set_major_locator(style.round_ticks(3))
