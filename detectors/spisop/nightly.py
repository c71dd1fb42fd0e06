"""Values that may differ from night to night: manifest columns and spectral peaks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from pydantic import Field

from sleeplake.core.channel_names import POOLED_CHANNEL
from sleeplake.core.errors import ParameterError, suggest
from sleeplake.core.findings import Finding
from sleeplake.detectors.context import Context
from sleeplake.detectors.spisop.path.parameters import FilterParameters

# The averages in adults that SpiSOP's documentation gives.
_TYPICAL_HZ = {"fast_spindle": 13.3, "slow_spindle": 10.5, "slow_oscillation": 0.8}


@dataclass(frozen=True)
class Center:
    hz: float
    source: str
    findings: tuple[Finding, ...] = ()


class CenterParameters(FilterParameters):
    center_hz: float | str | None = None
    center_column: str | None = None
    """A manifest column that overrules `center_hz` for the nights whose cell is filled."""
    center_channel: str | None = None
    """The channel whose peak in `frequency_peaks` serves all. By default each takes its own, or
    the pooled one."""
    center_fallback_hz: float | None = Field(default=None, gt=0)
    """The centre for a night without a clear peak, or with an empty cell. By default no clear
    peak gives 13.3 (fast spindles), 10.5 (slow) or 0.8 Hz, and an empty cell is refused."""

    def references(self) -> Mapping[str, tuple[str, ...]]:
        return {self.center_hz: ("frequency_peaks",)} if isinstance(self.center_hz, str) else {}

    def manifest_columns(self) -> tuple[str, ...]:
        return (self.center_column,) if self.center_column else ()

    def center(self, given: float | str, kind: str, context: Context, channel: str) -> Center:
        """This night's centre frequency, where `given` is the value of `center_hz`."""
        if self.center_column and (hz := _cell(context, self.center_column)) is not None:
            return Center(hz, "manifest")
        if not isinstance(given, str):
            return Center(given, "fixed")
        if given in context.upstream:
            return self._peak_center(context, given, channel, kind)
        if (hz := _cell(context, given)) is not None:
            return Center(hz, "manifest")
        cause = f'The column "{given}" is empty for this night'
        if self.center_fallback_hz is None:
            raise ParameterError(f"{cause}. Fill it in, or set center_fallback_hz.")
        return _fallback(self.center_fallback_hz, cause, channel)

    def _peak_center(self, context: Context, analysis: str, channel: str, kind: str) -> Center:
        peaks, analysed = _peaks(context, analysis, kind)
        wanted = self.center_channel or (POOLED_CHANNEL if POOLED_CHANNEL in analysed else channel)
        if analysed and wanted not in analysed:
            raise ParameterError(
                f'The analysis "{analysis}" has no channel "{wanted}" to take the centre from. '
                f"Pool its channels, or set center_channel. {suggest(wanted, analysed)}"
            )
        if (hz := peaks.get(wanted)) is not None and math.isfinite(hz):
            return Center(hz, "frequency_peaks")
        cause = f'"{analysis}" found no clear {kind.replace("_", " ")} peak in {wanted}'
        return _fallback(self.center_fallback_hz or _TYPICAL_HZ[kind], cause, channel)


def nightly_value(value: float | str, context: Context) -> float:
    """A number, or this night's cell of the manifest column so named."""
    number = _cell(context, value) if isinstance(value, str) else value
    if number is None:
        raise ParameterError(f'The column "{value}" is empty for this night. Fill it in.')
    return number


def _cell(context: Context, column: str) -> float | None:
    if column not in context.values:
        raise ParameterError(
            f'There is no manifest column "{column}". Add it, or give a number instead.'
        )
    text = (context.values[column] or "").strip()
    if text.casefold() in ("", "na", "n/a", "nan"):
        return None
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise ParameterError(
            f'The column "{column}" holds "{text}" for this night. Write a number above 0.'
        )
    return number


def _peaks(context: Context, analysis: str, kind: str) -> tuple[dict[str, float | None], list[str]]:
    """The peaks of this kind by channel, and every channel that the analysis was to look at."""
    tables = context.upstream[analysis]
    rows = {
        name: tables[name].to_pylist() for name in ("frequency_peaks", "results") if name in tables
    }
    peaks = {
        row["channel"]: row["frequency_hz"]
        for row in rows.get("frequency_peaks", ())
        if row["kind"] == kind
    }
    return peaks, sorted({row["channel"] for table in rows.values() for row in table})


def _fallback(hz: float, cause: str, channel: str) -> Center:
    message = f"{cause}, so the centre is the fallback, {hz:g} Hz. center_column can overrule it."
    return Center(hz, "fallback", (Finding("center_fallback", message, channel=channel),))
