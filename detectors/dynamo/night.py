"""One channel's TF-peaks and slow-oscillation signals, as in Stokes et al. 2023."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from sleeplake.core.errors import ParameterError
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.core.stages import STAGES, Hypnogram
from sleeplake.detectors.context import Context
from sleeplake.detectors.detector import Detection, stamp_stage
from sleeplake.detectors.dynamo.artifact_search import Artifacts, find_artifacts
from sleeplake.detectors.dynamo.conditioning import bridged, resampled
from sleeplake.detectors.dynamo.image import RATE_HZ, ROW_HZ, Imager, find_baseline
from sleeplake.detectors.dynamo.peak_search import WINDOW_S, find_peaks
from sleeplake.detectors.dynamo.so_phase import find_so_phase
from sleeplake.detectors.dynamo.so_power import find_so_power, slowed
from sleeplake.detectors.dynamo.tf_peaks import TfPeakParameters

_LOWEST_RATE_HZ = 20.0
_PASSED_SHARE_OF_RATE = 0.47
_PASSED_HZ = 40.0
_WORRYING_ARTIFACT_SHARE = 0.25
_SHORT_BASELINE_S = 120.0


def analyse_night(signal: Signal, context: Context, params: TfPeakParameters) -> Detection:
    max_hz = min(params.max_hz, _passed_hz(signal))
    hypnogram, blocks = context.hypnogram, context.blocks(signal, params)
    # Artifacts, baseline and SO-power draw on all stages, so `stages` does not change a peak.
    available = context.blocks(signal, params.model_copy(update={"stages": STAGES}))
    artifacts = Artifacts({}, ())
    if params.find_artifacts and blocks:
        artifacts = find_artifacts(signal, available, params.artifacts)
    clean = available - artifacts.spans

    pieces = _at_image_rate(signal) if blocks else []
    blocks &= Signal(signal.name, pieces).recorded
    quiet = (clean & hypnogram.spans(params.baseline_stages)).lasting(WINDOW_S) or clean & blocks
    imager = Imager.design(WINDOW_S, max_hz)
    baseline = find_baseline(imager, pieces, quiet, params.baseline_percentile)
    if baseline is None:
        pieces, blocks, baseline = [], Intervals(), np.ones(imager.cosines.shape[1])

    peaks = find_peaks(pieces, blocks, baseline, max_hz, params)
    peaks = peaks.append_column("artifact", [~clean.contains(peaks["time_s"].to_numpy())])
    tables = _with_slow_oscillation(peaks, pieces, clean, blocks & clean, hypnogram, params)
    details = {
        "artifact_s": (blocks - clean).total_s,
        "baseline_s": quiet.total_s,
        "baseline_step_hz": ROW_HZ,
        "baseline_uv2_hz": [float(f"{value:.5g}") for value in baseline] if blocks else None,
    }
    result = {"rate_hz": RATE_HZ, "low_hz": 0.0, "high_hz": max_hz, "details": details}
    detection = Detection(tables, blocks & clean, result)
    warnings = [Finding(*warning, channel=signal.name) for warning in _warnings(detection, params)]
    return replace(detection, findings=[*artifacts.findings, *warnings])


def _passed_hz(signal: Signal) -> float:
    if signal.rate_hz < _LOWEST_RATE_HZ:
        raise ParameterError(
            f"TF-peaks need a rate of at least {_LOWEST_RATE_HZ:g} Hz, and {signal.name} has "
            f"{signal.rate_hz:g} Hz. Leave it out with `channels`."
        )
    return min(_PASSED_HZ, _PASSED_SHARE_OF_RATE * signal.rate_hz)


def _at_image_rate(signal: Signal) -> list[Piece]:
    """One rate for all, so that pixels, cut-offs and cost do not depend on the amplifier."""
    pass_hz = _passed_hz(signal)
    stop_hz = min(RATE_HZ / 2, signal.rate_hz - pass_hz)
    return [
        resampled(bridged(piece, signal.unusable), RATE_HZ, pass_hz, stop_hz)
        for piece in signal.pieces
        if piece.end_s - piece.onset_s >= WINDOW_S
    ]


def _with_slow_oscillation(
    peaks: pa.Table,
    pieces: Sequence[Piece],
    clean: Intervals,
    coverage: Intervals,
    hypnogram: Hypnogram,
    params: TfPeakParameters,
) -> dict[str, pa.Table]:
    slow = [slowed(piece) for piece in pieces]
    power = find_so_power(pieces, slow, clean, params)
    phase = find_so_phase(slow, params.so_band_hz)
    times_s = peaks["time_s"].to_numpy()
    names = "so_power", "so_proportion", "so_phase_rad"
    for name, values in zip(names, (*power.at(times_s), phase.at(times_s)), strict=True):
        peaks = peaks.append_column(name, [values])
    series = pa.table(
        {"time_s": power.times_s, "so_power": power.power_db, "so_proportion": power.proportion}
    )
    return {
        "tf_peaks": peaks,
        "so_series": stamp_stage(series, hypnogram),
        "so_power_time": power.stretches(coverage, hypnogram),
        "so_phase_time": phase.time_in_cells(coverage, hypnogram),
    }


def _warnings(detection: Detection, params: TfPeakParameters) -> Iterator[tuple[str, str]]:
    if not detection.coverage:
        return
    max_hz, details = detection.result["high_hz"], detection.result["details"]
    if max_hz < params.max_hz:
        yield (
            "tf_peaks_band_cut",
            f"At this channel's rate TF-peaks could be sought only up to {max_hz:.3g} Hz, not "
            f"{params.max_hz:g} Hz. Set max_hz to that to treat all nights alike.",
        )
    share = details["artifact_s"] / (details["artifact_s"] + detection.coverage.total_s)
    if share > _WORRYING_ARTIFACT_SHARE:
        yield (
            "much_artifact",
            f"{share:.0%} of the time searched for TF-peaks is artifact. Look at the signal.",
        )
    if details["baseline_s"] < _SHORT_BASELINE_S:
        yield (
            "short_baseline",
            f"The baseline rests on only {details['baseline_s']:.0f} s, so the heights and number "
            "of TF-peaks are unreliable. Add to baseline_stages or exclude less.",
        )
    if not len(detection.tables["so_power_time"]):
        yield (
            "no_so_power",
            f"No window of {params.so_window_s} s is free of artifacts and exclusions, so there "
            "is no SO-power. Shorten so_window_s or exclude less.",
        )
