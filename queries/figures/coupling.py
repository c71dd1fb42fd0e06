"""Where on the slow oscillation spindles fall, beside their non-events."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.projections.polar import PolarAxes

from sleeplake.core.errors import QueryError
from sleeplake.queries.figures import style
from sleeplake.queries.figures.groups import (
    Groups,
    draw_mean,
    group_means,
    level_label,
    subject_means,
)
from sleeplake.queries.figures.night_data import NightBatch
from sleeplake.queries.figures.selection import (
    Names,
    analyses_of,
    choose_result,
    event_tables,
    name_list,
    non_events_of,
    required_analyses,
)
from sleeplake.queries.figures.style import Canvas, Look, plain
from sleeplake.queries.lake import Lake
from sleeplake.queries.stats.circular import rayleigh_test

_BINS = 18
_MOST_ANALYSES = 3
_ROW_HEIGHT = 3.15

_PHASES = """
WITH placed AS (
    FROM coupling_events_v1(
        tests := $tests, targets := $targets, test_channels := $channels, stages := $stages,
        recording_ids := $ids
    )
), counted AS (
    SELECT recording_id, test_analysis, count(*) AS n,
        floor((so_phase_rad + pi()) / (2 * pi()) * $bins)::INTEGER % $bins AS bin
    FROM placed WHERE so_phase_rad IS NOT NULL GROUP BY ALL
)
SELECT recording_id, test_analysis, (bin + 0.5) * 2 * pi() / $bins - pi() AS phase_rad,
    100 * coalesce(n, 0) / sum(n) OVER (PARTITION BY recording_id, test_analysis) AS share_pct
FROM (SELECT DISTINCT recording_id, test_analysis FROM counted)
CROSS JOIN range($bins) AS every (bin)
LEFT JOIN counted USING (recording_id, test_analysis, bin)
"""


@style.styled
def draw_coupling(
    batch: NightBatch,
    groups: Groups,
    channel: str | None = None,
    analyses: Names = None,
    stages: Names = None,
) -> Figure:
    lake = batch.lake
    tests, targets = _tests_and_targets(lake, analyses)
    target, channel = choose_result(lake, targets, groups.ids, channel)
    controls = {test: name for test in tests if (name := non_events_of(lake, test))}

    chosen = {"tests": tests, "targets": [target], "stages": name_list(stages) or None}
    nights = batch.report(
        "coupling", test_channels=[channel], non_events=list(controls.values()) or None, **chosen
    )
    nights = groups.joined(nights).filter(pl.col("n_tests") > 0)
    if nights.is_empty():
        raise QueryError(
            f'No event of "{tests[0]}" on {channel} lies in time that "{target}" analysed. Choose '
            "other recordings, stages or another channel."
        )
    tests = [name for name in tests if name in nights["test_analysis"]]
    chosen["tests"] = [*tests, *controls.values()]
    phases = groups.joined(batch.sql(_PHASES, bins=_BINS, channels=[channel], **chosen))

    subtitle = f"Channel {plain(channel, 30)}  ·  {groups.describe(nights)}"
    subtitle += f"  ·  {'+'.join(name_list(stages))}" if stages else ""
    canvas = Canvas(12, f"Coupling to slow oscillations ({plain(target)})", subtitle)
    canvas.legend(0.27, 0.72, _legend(groups, nights, bool(controls)))
    for place, test in enumerate(tests):
        top, own = 1.4 + place * _ROW_HEIGHT, nights.filter(test_analysis=test)
        axes = canvas.panel(0.85, top, 4.3, 2.2)
        axes.set_title(f"{plain(test, 24)}: phases of {own['n_coupled'].sum():,} coupled events")
        _draw_phases(axes, groups, phases, test, controls.get(test))
        _draw_vectors(canvas.panel(6.15, top + 0.1, 2.0, 2.0, projection="polar"), groups, own)
        _draw_shares(canvas.panel(9.7, top, 2.0, 2.2), groups, own)
    return canvas.finish(0.75)


def _tests_and_targets(lake: Lake, wanted: Names) -> tuple[list[str], list[str]]:
    """Of each, those named; or else those of spindles, and of slow oscillations."""
    named = analyses_of(lake, event_tables(lake), wanted) if wanted else []
    waves = required_analyses(lake, ["slow_oscillations"])
    tests = [name for name in named if name not in waves]
    targets = [name for name in named if name in waves]
    return tests or required_analyses(lake, ["spindles"])[:_MOST_ANALYSES], targets or waves


def _legend(groups: Groups, nights: pl.DataFrame, has_controls: bool) -> dict[str, Line2D]:
    entries = {
        level_label(level, own) if groups.is_divided else "events": Line2D([], [], color=colour)
        for level, colour, own in groups.each(nights)
    }
    if has_controls:
        entries["non-events"] = Line2D([], [], color=style.MUTED, linestyle="--", linewidth=1)
    return {**entries, "slow oscillation": Line2D([], [], color=style.BLANK, linewidth=5)}


def _draw_phases(
    axes: Axes, groups: Groups, phases: pl.DataFrame, test: str, control: str | None
) -> None:
    cycle = np.linspace(-np.pi, np.pi, 60)
    behind: Look = {"transform": axes.get_xaxis_transform(), "zorder": 0, "scaley": False}
    axes.plot(cycle, 0.5 + 0.45 * np.cos(cycle), color=style.BLANK, linewidth=6, **behind)
    for _, colour, own in groups.each(phases):
        if len(events := own.filter(test_analysis=test)):
            draw_mean(axes, _wrapped(events), "phase_rad", colour, marker="o", markersize=3)
        if control and len(others := own.filter(test_analysis=control)):
            colour = colour if groups.is_divided else style.MUTED
            x, y = _wrapped(others).select("phase_rad", "mean").to_numpy().T
            axes.plot(x, y, "--", color=colour, linewidth=1)
    style.phase_ticks(axes.xaxis)
    axes.yaxis.set_major_locator(style.round_ticks(6))
    axes.set_xlabel("SO-phase (rad; 0 is the crest, ±π the trough)")
    axes.set(xlim=(-np.pi, np.pi), ylim=(0, None), ylabel=f"Share per {360 // _BINS}° (%)")


def _wrapped(rows: pl.DataFrame) -> pl.DataFrame:
    """With the bin beyond each end, so that the line runs to the edges."""
    means, phase = group_means(rows, "share_pct", ["phase_rad"]), pl.col("phase_rad")
    before, after = means.tail(1), means.head(1)
    return pl.concat(
        [before.with_columns(phase - 2 * np.pi), means, after.with_columns(phase + 2 * np.pi)]
    )


def _draw_vectors(axes: Axes, groups: Groups, nights: pl.DataFrame) -> None:
    """A dot for each subject's mean vector, and a line in each group's mean direction."""
    assert isinstance(axes, PolarAxes)
    angle, length = pl.col("mean_phase_rad"), pl.col("vector_length")
    nights = nights.drop_nulls("mean_phase_rad").with_columns(
        x=length * angle.cos(), y=length * angle.sin()
    )
    for place, (_, colour, own) in enumerate(groups.each(nights)):
        x, y = subject_means(own, ["x", "y"], []).select("x", "y").to_numpy().T
        axes.plot(np.arctan2(y, x), np.hypot(x, y), "o", color=colour, ms=4, alpha=0.6, mew=0)
        mean = _mean_vector(own)
        if mean["mean_phase_rad"] is None:
            continue
        axes.plot([mean["mean_phase_rad"]] * 2, [0, mean["vector_length"]], color=colour, lw=2)
        text = f"{mean['mean_phase_rad']:.2f} rad, length {mean['vector_length']:.2f}"
        if (p_value := mean.get("p_value")) is not None:
            text += " across subjects, Rayleigh p " + (
                f"= {p_value:.3f}" if p_value >= 0.001 else "< 0.001"
            )
        look: Look = {"ha": "center", "size": 8, "color": colour, "transform": axes.transAxes}
        axes.text(0.5, -0.23 - 0.075 * place, text.replace("-", "−"), **look)
    axes.set_theta_zero_location("N")
    axes.set_theta_direction(-1)
    axes.set_xticks(np.pi * np.arange(4) / 2, ["0 (crest)", "π/2", "±π (trough)", "−π/2"])
    axes.set_yticks([0.5, 1], ["0.5", "1"], color=style.MUTED, size=8)
    axes.set(ylim=(0, 1.05), rlabel_position=135)
    axes.tick_params(axis="x", pad=2)
    axes.grid(True, color=style.FAINT, linewidth=0.6)
    axes.spines["polar"].set_visible(False)


def _mean_vector(nights: pl.DataFrame) -> dict[str, Any]:
    """One night's own vector; of several, that of the subjects' directions."""
    if len(nights) == 1:
        return nights.row(0, named=True)
    rows = nights.select("recording_id", "subject", "mean_phase_rad")
    return rayleigh_test(rows, "mean_phase_rad").row(0, named=True)


def _draw_shares(axes: Axes, groups: Groups, nights: pl.DataFrame) -> None:
    columns = {"coupled_share": "events", "non_event_coupled_share": "non-events"}
    columns = {name: label for name, label in columns.items() if nights[name].count()}
    width = 0.7 / len(groups.levels)
    for level, colour, own in groups.each(nights):
        shares = 100 * subject_means(own, list(columns), []).select(list(columns))
        x = np.arange(len(columns)) - 0.35 + width * (groups.levels.index(level) + 0.5)
        means = shares.mean().to_numpy()[0]
        axes.bar(x, means, 0.9 * width, color=colour, alpha=0.35, linewidth=0)
        dots = shares.to_numpy()
        axes.plot(np.tile(x, len(dots)), dots.ravel(), "o", color=colour, ms=3.5, alpha=0.7, mew=0)
    axes.set_xticks(range(len(columns)), list(columns.values()))
    axes.set(ylabel="On a slow oscillation (%)", xlim=(-0.7, len(columns) - 0.3), ylim=(0, None))
