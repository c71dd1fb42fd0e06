"""Figures of a store. Each function returns a matplotlib figure: call its `savefig`.

Arguments that several functions share:

recording_id
    One recording. It may be left out if the store has no other.
recording_ids
    Ids, or patterns such as "s0*". By default, all. A subject's nights are averaged first.
channel
    By default a central one, or else the first.
analysis, analyses
    By default the first, or first few, by name that fit. The figure names those that it shows.
by, levels
    A column of `subjects` or `recordings`, or a mapping from recording to condition; and which of
    its values to show. Differences are the second minus the first.
parameters
    Further arguments to the report that is drawn.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from sleeplake.api.recordings import FileReader
from sleeplake.core.errors import ParameterError
from sleeplake.queries.figures.coupling import draw_coupling
from sleeplake.queries.figures.dynamo import draw_dynamo
from sleeplake.queries.figures.group_differences import draw_group_histograms, draw_group_spectra
from sleeplake.queries.figures.groups import By, choose_groups
from sleeplake.queries.figures.night import draw_night, draw_time_range
from sleeplake.queries.figures.night_data import choose_night
from sleeplake.queries.figures.scalp import draw_scalp
from sleeplake.queries.figures.selection import Names, choose_recordings
from sleeplake.queries.figures.spectra import draw_sheet, draw_spectra
from sleeplake.queries.figures.waveforms import draw_waveforms
from sleeplake.queries.lake import Lake

__all__ = [
    "coupling",
    "dynamo",
    "group_histograms",
    "group_spectra",
    "night",
    "scalp",
    "spectra",
    "spectra_sheet",
    "time_range",
    "waveforms",
]


def night(
    lake: Lake,
    recording_id: str | None = None,
    *,
    channel: str | None = None,
    analyses: Names = None,
    cycle_rule: str = "aeschbach",
    max_hz: float = 30.0,
) -> Figure:
    """The hypnogram with its cycles, the spectrogram, event densities and scored events.

    Without a `spectrogram` analysis, the spectrogram is computed from the recording's file.
    """
    chosen = choose_night(lake, recording_id)
    return draw_night(chosen, FileReader(lake), channel, analyses, cycle_rule, _checked(max_hz))


def dynamo(
    lake: Lake,
    recording_id: str | None = None,
    *,
    channel: str | None = None,
    analysis: str | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> Figure:
    """DYNAM-O's summary: hypnogram, spectrogram, SO-power, TF-peaks and both histograms.

    `parameters` are those of `so_power_histogram` and `so_phase_histogram`.
    """
    chosen = choose_night(lake, recording_id)
    return draw_dynamo(chosen, FileReader(lake), channel, analysis, parameters)


def time_range(
    lake: Lake,
    recording_id: str | None = None,
    *,
    start_s: float,
    end_s: float | None = None,
    scale: str | None = None,
    channel: str | None = None,
    analyses: Names = None,
    max_hz: float = 30.0,
) -> Figure:
    """A spectrogram above the raw and filtered traces, with thresholds and detected events.

    It is read from the recording's file, and by default lasts 30 s. `scale` is micro_event (the
    default up to 2 min), ultradian (up to 2 h) or night.
    """
    chosen, end_s = choose_night(lake, recording_id), start_s + 30 if end_s is None else end_s
    return draw_time_range(
        chosen, FileReader(lake), start_s, end_s, scale, channel, analyses, _checked(max_hz)
    )


def spectra(
    lake: Lake,
    recording_id: str | None = None,
    *,
    channels: Names = None,
    analyses: Names = None,
    max_hz: float = 25.0,
) -> Figure:
    """One night's spectra by stage, with the proposed spindle peaks: a panel for each channel.

    `analyses` may name one of `spectra` and one of `frequency_peaks`. The store needs only one.
    """
    return draw_spectra(choose_night(lake, recording_id), channels, analyses, _checked(max_hz))


def spectra_sheet(
    lake: Lake,
    recording_ids: Names = None,
    *,
    page: int = 1,
    channel: str | None = None,
    analyses: Names = None,
    max_hz: float = 25.0,
) -> Figure:
    """A cohort's spectra and proposed spindle peaks, 24 nights to a page."""
    ids = choose_recordings(lake, recording_ids)
    return draw_sheet(lake, ids, page, channel, analyses, _checked(max_hz))


def coupling(
    lake: Lake,
    recording_ids: Names = None,
    *,
    channel: str | None = None,
    analyses: Names = None,
    stages: Names = None,
    by: By = None,
    levels: Sequence[object] | None = None,
) -> Figure:
    """The phase of the slow oscillation at which spindles fall, beside that of their non-events.

    `analyses` may name several of spindles or other events, and one of slow oscillations.
    """
    groups = choose_groups(lake, recording_ids, by, levels)
    return draw_coupling(groups.batch(lake), groups, channel, analyses, stages)


def waveforms(
    lake: Lake,
    recording_ids: Names = None,
    *,
    channel: str | None = None,
    analysis: str | None = None,
    before_s: float = 1.5,
    after_s: float = 1.5,
    by: By = None,
    levels: Sequence[object] | None = None,
) -> Figure:
    """The mean raw and filtered signal around events and their non-events.

    It is read from the recordings' files. Events are aligned on the trough, or on the `anchor` of
    their non-events.
    """
    groups = choose_groups(lake, recording_ids, by, levels)
    return draw_waveforms(lake, groups, FileReader(lake), channel, analysis, before_s, after_s)


def scalp(
    lake: Lake,
    recording_ids: Names = None,
    *,
    report: str = "spindle_summary",
    value: str | None = None,
    channels: Names = None,
    analyses: Names = None,
    parameters: Mapping[str, Any] | None = None,
    by: By = None,
    levels: Sequence[object] | None = None,
) -> Figure:
    """Scalp maps of a report's column: one for each analysis, band and part of the night.

    `value` is by default `density_per_min`, or `psd_uv2_hz`. Four channels must have 10-05 names.
    """
    groups = choose_groups(lake, recording_ids, by, levels)
    return draw_scalp(groups.batch(lake), groups, report, value, channels, analyses, parameters)


def group_spectra(
    lake: Lake,
    recording_ids: Names = None,
    *,
    by: By = None,
    levels: Sequence[object] | None = None,
    paired: bool = False,
    channel: str | None = None,
    analysis: str | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> Figure:
    """Groups' mean spectra in dB and, of two, the difference with its global acceptance bounds.

    `parameters` are those of `mean_spectrum`; by default N2 and N3, from 0.5 to 30 Hz.
    """
    groups = choose_groups(lake, recording_ids, by, levels)
    return draw_group_spectra(lake, groups, paired, channel, analysis, parameters)


def group_histograms(
    lake: Lake,
    recording_ids: Names = None,
    *,
    by: By = None,
    levels: Sequence[object] | None = None,
    paired: bool = False,
    channel: str | None = None,
    analysis: str | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> Figure:
    """Groups' mean SO-power and SO-phase histograms and, of two, where they differ.

    `parameters` are those of `so_power_histogram` and `so_phase_histogram`.
    """
    groups = choose_groups(lake, recording_ids, by, levels)
    return draw_group_histograms(lake, groups, paired, channel, analysis, parameters)


def _checked(max_hz: float) -> float:
    if not 1 <= max_hz < float("inf"):
        raise ParameterError(f"max_hz is {max_hz:g}. Give a frequency of at least 1 Hz.")
    return max_hz
