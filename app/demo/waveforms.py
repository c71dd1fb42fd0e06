"""Draw planted events into one channel. Each function returns its rows of the planted table."""

from collections.abc import Callable

import numpy as np
import polars as pl

from sleeplake.core.arrays import Floats, Ints
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece
from sleeplake.demo.background import bump
from sleeplake.demo.planting import SlowWaves, Spindles

_CHIRP_HZ_PER_S = -0.5
_SHOULDER_S = 0.3


def add_slow_waves(trace: Piece, waves: SlowWaves, row: float, gain: float) -> pl.DataFrame:
    """Two half sines of equal area, between small shoulders that keep start and end distinct."""
    landmarks = waves.landmarks_s + row * waves.travel_s[:, None]
    onset, trough, crossing, peak, end = landmarks.T
    amplitude = gain * waves.amplitude_uv
    depth = amplitude * waves.positive_s / (end - onset)
    height = amplitude - depth
    for start, stop, extreme in (
        (onset - _SHOULDER_S, onset, 0.35 * height),
        (onset, crossing, -depth),
        (crossing, end, height),
        (end, end + _SHOULDER_S, -0.35 * height),
    ):
        samples, event, progress = _samples_in(trace, start, stop)
        trace.samples[samples] += extreme[event] * np.sin(np.pi * progress)
    return pl.DataFrame(
        {
            "onset_s": onset,
            "duration_s": end - onset,
            "trough_s": trough,
            "peak_s": peak,
            "frequency_hz": 1 / (end - onset),
            "amplitude_uv": amplitude,
        }
    )


def add_spindles(trace: Piece, spindles: Spindles, row: float, gain: float) -> pl.DataFrame:
    """A tone that slows a little, under half a sine."""
    center = spindles.center_s + row * spindles.travel_s
    onset = center - spindles.duration_s / 2
    amplitude = gain * spindles.amplitude_uv
    samples, event, progress = _samples_in(trace, onset, onset + spindles.duration_s)
    time = (progress - 0.5) * spindles.duration_s[event]
    turns = time * (spindles.frequency_hz[event] + _CHIRP_HZ_PER_S * time / 2)
    envelope = amplitude[event] / 2 * np.sin(np.pi * progress)
    trace.samples[samples] -= envelope * np.cos(2 * np.pi * turns)
    return pl.DataFrame(
        {
            "onset_s": onset,
            "duration_s": spindles.duration_s,
            "trough_s": center,
            "frequency_hz": spindles.frequency_hz,
            "amplitude_uv": amplitude,
            "so_phase_rad": spindles.so_phase_rad,
        },
        nan_to_null=True,
    )


def add_arousals(
    trace: Piece, spans: Intervals, rng: np.random.Generator, alpha_hz: float
) -> pl.DataFrame:
    """A return of alpha and beta activity."""
    return _add_noise(trace, spans, rng, lambda hz: 25 * bump(hz, alpha_hz, 0.8) + bump(hz, 21, 4))


def add_artifacts(trace: Piece, spans: Intervals, rng: np.random.Generator) -> pl.DataFrame:
    """A movement: broad muscle noise on a large, slow swing."""
    return _add_noise(trace, spans, rng, lambda hz: 25 + 12_000 * bump(hz, 0.6, 0.4))


def _add_noise(
    trace: Piece, spans: Intervals, rng: np.random.Generator, density: Callable[[Floats], Floats]
) -> pl.DataFrame:
    for start, end in spans:
        samples = trace.between(start, end).samples
        count = len(samples)
        gains = np.sqrt(density(np.fft.rfftfreq(count, 1 / trace.rate_hz)) * trace.rate_hz / 2)
        noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(count)) * gains, count)
        samples += noise * np.minimum(1, 4 * np.sin(np.linspace(0, np.pi, count)))
    return pl.DataFrame({"onset_s": spans.starts, "duration_s": spans.durations_s})


def _samples_in(trace: Piece, starts_s: Floats, ends_s: Floats) -> tuple[Ints, Ints, Floats]:
    """Every sample in the spans: its index, its span, and how far through that it is (0 to 1)."""
    first, stop = (
        np.ceil(times * trace.rate_hz).astype(int).clip(0, len(trace.samples))
        for times in (starts_s, ends_s)
    )
    counts = stop - first
    span = np.repeat(np.arange(len(first)), counts)
    samples = np.arange(counts.sum()) + (stop - np.cumsum(counts))[span]
    return samples, span, (samples / trace.rate_hz - starts_s[span]) / (ends_s - starts_s)[span]
