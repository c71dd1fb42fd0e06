"""The band-passed signal, and its RMS in windows."""

from dataclasses import replace

import numpy as np

from sleeplake.core.arrays import Floats
from sleeplake.core.errors import ParameterError
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece
from sleeplake.detectors.martin.butterworth import zero_phase_band_pass

BAND_HZ = (11.1, 14.9)
DESIGN_ORDER = 15
WINDOW_S = 0.25


def check_rate(rate_hz: float, high_hz: float, channel: str) -> None:
    if rate_hz <= 2 * high_hz:
        raise ParameterError(
            f"{channel} is sampled at {rate_hz:g} Hz, too slowly for a band up to {high_hz:g} Hz. "
            "Leave it out of this analysis with `channels`."
        )


def band_pass(piece: Piece) -> Piece:
    return zero_phase_band_pass(piece, BAND_HZ, DESIGN_ORDER)


def masked(piece: Piece, excluded: Intervals) -> Piece:
    """With NaN for the samples taken in excluded time."""
    spans = excluded & Intervals(piece.onset_s, piece.end_s)
    if not spans:
        return piece
    samples = piece.samples.copy()
    for start_s, end_s in spans:
        samples[piece.index_at(start_s) : piece.index_at(end_s)] = np.nan
    return replace(piece, samples=samples)


def window_length(rate_hz: float) -> int:
    return round(WINDOW_S * rate_hz)


def window_rms(piece: Piece) -> Floats:
    """The RMS of each whole window from the start, over its unmasked samples; NaN without any."""
    length = window_length(piece.rate_hz)
    windows = piece.samples[: len(piece.samples) // length * length].reshape(-1, length)
    mean_squares = np.einsum("ij,ij->i", windows, windows) / length
    touched = np.isnan(mean_squares)
    squares = windows[touched] ** 2
    with np.errstate(invalid="ignore"):
        mean_squares[touched] = np.nansum(squares, axis=1) / np.isfinite(squares).sum(axis=1)
    return np.sqrt(mean_squares)
