"""Account for what faults did to a detection: the time that they took, and the numbers they move.

Raise `CHECKS_VERSION` when any of this changes.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from sleeplake.core.arrays import Bools, Floats, Texts
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Signal
from sleeplake.core.stages import Hypnogram
from sleeplake.core.text import some_of
from sleeplake.detectors.context import Context
from sleeplake.detectors.contract import Mean, stamp_stage
from sleeplake.detectors.parameters import Parameters

# Events are missed by this share before anything is said.
_NOTABLE_LOSS, _FEWEST_CUTS, _REACH_S = 0.02, 10, 5.0
# A value stands out if it is several times its stage's upper quartile: the more so, the more the
# stage's values vary anyway.
_OUTLIER_FACTORS = 4.0, 20.0
_NOTABLE_RISE = 0.05
_FEWEST_VALUES = 10

HOW_TO_EXCLUDE = (
    'To leave artifacts out, add the line exclude = "quality" to this analysis. The study '
    'must have the two lines [analyses.quality] and detector = "quality".'
)


@dataclass(frozen=True)
class Gaps:
    """What a signal lacks. It outlives the samples."""

    recorded: Intervals
    faults: Mapping[str, Intervals]

    @classmethod
    def of(cls, signal: Signal) -> "Gaps":
        return cls(signal.recorded, signal.faults)


def lost_time(
    coverage: Intervals, sources: Mapping[str, Gaps], context: Context, params: Parameters
) -> dict[str, Intervals]:
    """By reason, the scored time that is not covered. `sources` are the channels that went in.

    What the method itself passes over, such as the edges of blocks, has no reason here.
    """
    hypnogram = context.hypnogram
    scored = hypnogram.spans(params.stages, skip_flagged=False)
    rest = (scored & Intervals(hypnogram.onsets_s, hypnogram.ends_s)) - coverage
    lost = {}
    for reason, spans in _causes(sources, context, params):
        if spans and rest and (taken := rest & spans):
            lost[reason], rest = taken, rest - taken
    return lost


def _causes(
    sources: Mapping[str, Gaps], context: Context, params: Parameters
) -> Iterator[tuple[str, Intervals]]:
    hypnogram = context.hypnogram
    gaps = [*sources.values(), *map(Gaps.of, context.roles.values())]
    yield "not_recorded", Intervals.union(~each.recorded for each in gaps)
    if params.skip_flagged:
        flagged = hypnogram.flagged
        yield "flagged", Intervals(hypnogram.onsets_s[flagged], hypnogram.ends_s[flagged])
    for reason in gaps[0].faults if gaps else ():
        yield reason, Intervals.union(each.faults[reason] for each in gaps)
    for reason, asked in (
        ("annotations", params.exclude_annotations and {"exclude": ()}),
        ("excluded", params.exclude and {"exclude_annotations": ()}),
    ):
        if asked:
            only = params.model_copy(update=asked)
            yield reason, Intervals.union(context.excluded(name, only) for name in sources)


def lost_rows(lost: Mapping[str, Intervals], context: Context) -> Iterator[pa.Table]:
    for reason, spans in lost.items():
        starts, ends = context.hypnogram.split(spans)
        rows = {"onset_s": starts, "duration_s": ends - starts, "reason": [reason] * len(starts)}
        yield stamp_stage(pa.table(rows), context.hypnogram)


def interruptions(
    events: pa.Table | None, coverage: Intervals, sources: Sequence[Gaps]
) -> Iterator[Finding]:
    """An event that a dropout cuts is missed, though the time on either side counts as analysed."""
    # A method may leave the last seconds before a dropout out of its coverage.
    reach, cuts = coverage.padded(0, _REACH_S), {}
    for reason in sources[0].faults if sources else ():
        if dropouts := Intervals.union(each.faults[reason] for each in sources):
            cuts[reason] = len((dropouts - coverage).meeting(reach))
    if (count := sum(cuts.values())) < _FEWEST_CUTS:
        return
    typical_s = float(np.median(events["duration_s"].to_numpy())) if events else 1.0
    share = min(count * typical_s / coverage.total_s, 1)
    if share >= _NOTABLE_LOSS:
        kinds = " or ".join(reason.replace("_", "-") for reason in cuts if cuts[reason])
        message = (
            f"{kinds.capitalize()} signal interrupts the analysed time {count:,} times. "
            f"An event that is cut is missed, so the density may be about {share:.0%} too low. "
            "Compare this night only with others that are interrupted as often."
        )
        yield Finding("often_interrupted", message)


def dominated(means: Sequence[Mean], hypnogram: Hypnogram, params: Parameters) -> Iterator[Finding]:
    """Say so if a few stretches, far larger than the others, move a mean."""
    rises, times_s = {}, set()
    for mean in (mean for mean in means if len(mean.values) >= _FEWEST_VALUES):
        values = np.asarray(mean.values, np.float64)
        judged = values if mean.noise is None else mean.noise
        is_outlier = _stands_out(judged, hypnogram.stage_at(mean.times_s))
        if (usual := values[~is_outlier].mean()) > 0 and values.mean() > usual * (
            1 + _NOTABLE_RISE
        ):
            rises[mean.name] = values.mean() / usual - 1
            largest = np.argsort(values[is_outlier])[-3:]
            times_s.update(np.rint(mean.times_s[is_outlier][largest]).astype(int).tolist())
    if rises:
        moved = " and ".join(f"{name} by {rise:.0%}" for name, rise in rises.items())
        remedy = "Look at them, and exclude them too." if params.exclude else HOW_TO_EXCLUDE
        places = some_of(f"{time_s} s" for time_s in sorted(times_s))
        message = f"A few moments of very large signal raise {moved}; see {places}. {remedy}"
        yield Finding("set_by_artifacts", message)


def _stands_out(values: Floats, stages: Texts) -> Bools:
    def limit(peers: Floats) -> float:
        median, high = np.quantile(peers, [0.5, 0.75], method="lower").tolist()
        return high * float(np.clip((high / median) ** 3.5 if median else 0, *_OUTLIER_FACTORS))

    limits = np.full(len(values), limit(values))
    for stage in np.unique(stages):
        if (own := stages == stage).sum() >= _FEWEST_VALUES:
            limits[own] = limit(values[own])
    return values > limits
