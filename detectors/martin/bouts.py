"""The time that the Martin detector analyses, grouped by the threshold that applies to it."""

import pyarrow as pa

from sleeplake.core.errors import ParameterError
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Signal
from sleeplake.detectors.context import Context
from sleeplake.detectors.martin.parameters import MartinParameters


def bouts_by_cycle(
    signal: Signal, context: Context, params: MartinParameters
) -> dict[int | None, Intervals]:
    """The bouts that share each threshold: by cycle number, or all under None.

    Excluded events do not end a bout. They are masked once it has been filtered.
    """
    bouts = context.hypnogram.spans(params.stages, skip_flagged=params.skip_flagged) & signal.usable
    if params.cycle_arguments() is None:
        return {None: bouts}
    if (cycles := context.cycles) is None:
        raise ParameterError(
            "The Martin detector was given no sleep cycles. To do without, set cycles_only = "
            'false, exclude_rem_periods = false and threshold_per = "night".'
        )
    if params.cycles_only:
        bouts &= _periods(cycles, "onset_s", "end_s")
    if params.exclude_rem_periods:
        bouts -= _periods(cycles, "nrem_end_s", "end_s")
    if params.exclude_nrem_periods:
        bouts -= _periods(cycles, "onset_s", "nrem_end_s")
    if params.threshold_per == "night":
        return {None: bouts}
    return {
        cycle["cycle"]: bouts & Intervals(cycle["onset_s"], cycle["end_s"])
        for cycle in cycles.sort_by("onset_s").to_pylist()
    }


def _periods(cycles: pa.Table, start: str, end: str) -> Intervals:
    return Intervals(cycles[start].to_pylist(), cycles[end].to_pylist())
