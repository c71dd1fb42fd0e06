"""Multitaper spectrograms, as in Prerau et al. 2017."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from sleeplake.core.arrays import Floats, Ints
from sleeplake.core.errors import ParameterError
from sleeplake.core.intervals import TIME_TOLERANCE_S, Intervals
from sleeplake.core.signal import Signal
from sleeplake.core.stages import STAGES
from sleeplake.detectors.citations import PRERAU_2017
from sleeplake.detectors.context import Context
from sleeplake.detectors.contract import Detection, Detector, Needs, stamp_stage
from sleeplake.detectors.parameters import Parameters, Stages
from sleeplake.detectors.spectrogram_settings import SpectrogramSettings

MEDIAN_CHANNEL = "median"
_MOST_VALUES = 100_000_000
_BITS_DROPPED = 8


class SpectrogramParameters(SpectrogramSettings, Parameters):
    """Multitaper spectrograms (Prerau et al. 2017)."""

    stages: Stages = STAGES
    """The stages to analyse; by default all time. A window must lie wholly within them."""
    skip_flagged: bool = False
    """Leave out epochs that the scoring flags as artifact or arousal."""
    median: bool = False
    """Store only the median over `channels`, as the channel `median`."""


@dataclass(frozen=True, eq=False)
class Spectrogram:
    """`psd_uv2_hz` is times × frequencies. Times are window centres, evenly spaced.

    A window that holds a gap or unusable signal is a row of NaN, and its `n_channels` is 0.
    """

    times_s: Floats
    frequencies_hz: Floats
    psd_uv2_hz: Floats
    n_channels: Ints


def compute_spectrogram(
    signal: Signal,
    settings: SpectrogramSettings | None = None,
    *,
    start_s: float = 0.0,
    end_s: float = math.inf,
    within: Intervals | None = None,
) -> Spectrogram:
    """The windows centred in `[start_s, end_s)`, at any scale; by default the night's.

    Windows start at whole steps from time 0, so a range is a slice of the whole spectrogram.
    Only windows wholly `within` the given time, by default the usable signal, are computed.
    """
    settings = settings or SpectrogramSettings()
    estimator = settings.estimator(signal.rate_hz)
    onsets_s = _window_onsets(settings, start_s, end_s, signal.pieces[-1].end_s, estimator.bins)
    times_s = onsets_s + settings.window_s / 2
    blocks = signal.usable if within is None else signal.usable & within
    whole = ~(~blocks).overlaps(onsets_s, onsets_s + settings.window_s)
    psd = np.full((len(onsets_s), len(estimator.bins)), np.nan, np.float32)
    for piece in signal.cut(blocks):
        last = len(piece.samples) - estimator.length
        rows = np.arange(*np.searchsorted(times_s, [piece.onset_s, piece.end_s]))
        rows = rows[whole[rows] & (last >= 0)]
        # The nearest samples, but never one from outside the block.
        nearest = np.rint((onsets_s[rows] - piece.onset_s) * piece.rate_hz).astype(np.int64)
        psd[rows] = estimator.spectra(piece.samples, np.clip(nearest, 0, last))
    computed = np.isfinite(psd[:, 0]).astype(np.int32)
    return Spectrogram(times_s, estimator.frequencies_hz, psd, computed)


def _window_onsets(
    settings: SpectrogramSettings, start_s: float, end_s: float, length_s: float, bins: range
) -> Floats:
    if not start_s < end_s:
        raise ParameterError(f"The range must end ({end_s:g} s) after it starts ({start_s:g} s).")
    half_s = settings.window_s / 2
    earliest_s = max(start_s - half_s, 0) - TIME_TOLERANCE_S
    latest_s = min(end_s - half_s - TIME_TOLERANCE_S, length_s - 2 * half_s + TIME_TOLERANCE_S)
    steps = range(
        math.ceil(earliest_s / settings.step_s), math.floor(latest_s / settings.step_s) + 1
    )
    if len(steps) * len(bins) > _MOST_VALUES:
        raise ParameterError(
            f"{len(steps):,} windows of {len(bins):,} frequencies are too many for one "
            "spectrogram. Compute this scale for a shorter time range, or raise step_s."
        )
    return settings.step_s * np.arange(steps.start, steps.stop)


def median_spectrogram(spectrograms: Sequence[Spectrogram]) -> Spectrogram:
    """The median over channels, in each window over those that have it, at shared frequencies."""
    longest = max(spectrograms, key=lambda one: len(one.times_s))
    frequencies_hz = min((one.frequencies_hz for one in spectrograms), key=len)
    count = len(frequencies_hz)
    stack = np.full((len(spectrograms), len(longest.times_s), count), np.nan, np.float32)
    for layer, one in zip(stack, spectrograms, strict=True):
        if not np.allclose(one.frequencies_hz[:count], frequencies_hz):
            raise ParameterError(
                "The channels differ in sampling rate, so fft_length gives them different "
                "frequencies. Set frequency_step_hz instead."
            )
        layer[: len(one.times_s)] = one.psd_uv2_hz[:, :count]
    n_channels = np.isfinite(stack[:, :, 0]).sum(axis=0, dtype=np.int32)
    stack.sort(axis=0)  # NaN goes last.
    windows = np.arange(len(longest.times_s))
    median = (stack[(n_channels - 1) // 2, windows] + stack[n_channels // 2, windows]) / 2
    return Spectrogram(longest.times_s, frequencies_hz, median, n_channels)


def detect(signal: Signal, context: Context, params: SpectrogramParameters) -> Detection:
    spectrogram = compute_spectrogram(signal, params, within=context.blocks(signal, params))
    detection = _detection(spectrogram, context, params)
    return replace(detection, result={**detection.result, "rate_hz": signal.rate_hz})


def detect_median(
    signals: Mapping[str, Signal], context: Context, params: SpectrogramParameters
) -> Iterable[tuple[str, Detection]]:
    spectrograms = [
        compute_spectrogram(signal, params, within=context.blocks(signal, params))
        for signal in signals.values()
    ]
    if spectrograms:
        median = median_spectrogram(spectrograms)
        yield MEDIAN_CHANNEL, _detection(median, context, params, channels=list(signals))


def _detection(
    spectrogram: Spectrogram, context: Context, params: SpectrogramParameters, **details: object
) -> Detection:
    kept = spectrogram.n_channels > 0
    times_s, frequencies_hz = spectrogram.times_s[kept], spectrogram.frequencies_hz
    step_hz = np.ptp(frequencies_hz) / max(len(frequencies_hz) - 1, 1)
    offsets = np.arange(len(times_s) + 1, dtype=np.int32) * len(frequencies_hz)
    values = _compressible(spectrogram.psd_uv2_hz[kept].ravel())
    rows = pa.table(
        {
            "time_s": times_s,
            "n_channels": spectrogram.n_channels[kept],
            "first_hz": np.full(len(times_s), frequencies_hz[0]),
            "step_hz": np.full(len(times_s), step_hz),
            "psd_uv2_hz": pa.ListArray.from_arrays(offsets, values),
        }
    )
    tapers = {"tapers": params.taper_count, "time_half_bandwidth": params.bandwidth_product or None}
    return Detection(
        {"window_spectra": stamp_stage(rows, context.hypnogram)},
        Intervals(times_s - params.window_s / 2, times_s + params.window_s / 2),
        {
            "low_hz": float(frequencies_hz[0]),
            "high_hz": float(frequencies_hz[-1]),
            "details": {**tapers, **details},
        },
    )


def _compressible(values: Floats) -> Floats:
    """Rounded so that one byte in four is zero. That changes a value by at most 1.6e-5 of it."""
    bits = values.view(np.uint32) + np.uint32(1 << _BITS_DROPPED - 1)
    return (bits >> _BITS_DROPPED << _BITS_DROPPED).view(np.float32)


DETECTOR = Detector(
    version=1,
    parameters=SpectrogramParameters,
    tables=["spectrograms", "window_spectra"],
    detect=detect,
    detect_jointly=detect_median,
    needs=lambda params: Needs(stages=False, all_channels=params.median),
    sentence="Spectrograms were estimated by the multitaper method.",
    citations=[PRERAU_2017],
)
