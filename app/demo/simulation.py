"""One simulated night: the planted events, drawn into each channel's background noise."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from scipy import fft

from sleeplake.core.arrays import Floats, Ints
from sleeplake.core.errors import ParameterError
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece
from sleeplake.core.stages import STAGES, Hypnogram
from sleeplake.demo.planting import (
    EPOCH_S,
    Sleeper,
    SlowWaves,
    Spindles,
    draw_hypnogram,
    plant_events,
)

_LOWEST_RATE_HZ = 50
# Rows of the 10-20 system, in steps from the central one towards the back of the head.
_ROWS = {"FP": -2, "AF": -1.5, "F": -1, "FC": -0.5, "CP": 0.5, "P": 1, "PO": 1.5, "O": 2}
_HOP_S = 4.0
_KNEE_HZ = 0.8
_HIGH_PASS_HZ = 0.3
_SHARED_POWER = 0.5
_CHIRP_HZ_PER_S = -0.5
_SHOULDER_S = 0.3


@dataclass(frozen=True, eq=False)
class SimulatedNight:
    """A night's signals and stages, with a record of what was planted in them."""

    samples: Mapping[str, Floats]
    """By channel: float32, in µV."""
    rate_hz: float
    hypnogram: Hypnogram
    planted: pl.DataFrame
    """A row per event and channel.

    `label` is slow_oscillation, fast_spindle, slow_spindle, arousal or artifact. Then come
    `channel`, `onset_s`, `duration_s` and, where they apply, `trough_s`, `peak_s`, `frequency_hz`,
    `amplitude_uv` (peak to peak) and `so_phase_rad` (of spindles timed by a slow oscillation).
    """

    @property
    def stages(self) -> list[str]:
        """One label for each 30 s."""
        return self.hypnogram.stages.tolist()

    def events(self, label: str, channel: str) -> pl.DataFrame:
        """The planted events of one kind on one channel, in time order."""
        return self.planted.filter(label=label, channel=channel)


def simulate_night(
    seed: int | Sequence[int] = 0,
    hours: float = 8.0,
    rate_hz: float = 100.0,
    channels: Sequence[str] = ("F3", "C3"),
    *,
    sleeper: Sleeper | None = None,
    artifacts: bool = True,
) -> SimulatedNight:
    """Simulate whole epochs of sleep EEG.

    A seed gives the same stages and events at any rate and on any channels. A channel's 10-20 label
    decides how strong each rhythm is. `artifacts=False` leaves out movements and arousals.
    """
    epochs = round(hours * 3600 / EPOCH_S)
    if epochs < 1 or rate_hz < _LOWEST_RATE_HZ or isinstance(channels, str) or not channels:
        raise ParameterError(
            f"Cannot simulate {hours} hours at {rate_hz} Hz on {channels!r}. Ask for at least "
            f"{EPOCH_S:g} s, at least {_LOWEST_RATE_HZ} Hz and a list of channels."
        )
    sleeper = sleeper or Sleeper()
    rng, noise_rng = np.random.default_rng(seed).spawn(2)
    hypnogram = draw_hypnogram(rng, epochs)
    events = plant_events(rng, hypnogram, sleeper, artifacts=artifacts)

    background = _Background.of_night(noise_rng, hypnogram, rate_hz, sleeper)
    samples, tables = {}, []
    for channel in dict.fromkeys(channels):
        site = _locate(channel)
        trace = Piece(background.draw(site), rate_hz)
        drawn = {
            "slow_oscillation": _add_slow_waves(trace, events.waves, site.row, site.so),
            "fast_spindle": _add_spindles(trace, events.fast, site.row, site.fast),
            "slow_spindle": _add_spindles(trace, events.slow, site.row, site.slow),
            "arousal": _add_arousals(trace, events.arousals, noise_rng, sleeper.alpha_hz),
            "artifact": _add_artifacts(trace, events.movements, noise_rng),
        }
        samples[channel] = trace.samples
        tables += [
            rows.with_columns(label=pl.lit(label), channel=pl.lit(channel))
            for label, rows in drawn.items()
        ]
    planted = pl.concat(tables, how="diagonal").select("label", "channel", pl.col(pl.Float64))
    return SimulatedNight(samples, rate_hz, hypnogram, planted.sort("onset_s", "label", "channel"))


@dataclass(frozen=True)
class _Site:
    """An electrode's row, and the gain of each rhythm there."""

    row: float
    so: float
    slow: float
    fast: float
    alpha: float


def _locate(channel: str) -> _Site:
    """The site of a label such as F3 or Pz-M1. Any other label is taken as central."""
    match = re.search(r"\b(FP|AF|FC|CP|PO|F|P|O)(\d|Z)", channel.upper())
    row = _ROWS[match[1]] if match else 0.0

    def gain(*front_to_back: float) -> float:
        return float(np.interp(row, range(-2, 3), front_to_back))

    return _Site(
        row,
        so=gain(0.95, 1.0, 0.85, 0.65, 0.45),
        slow=gain(0.9, 1.0, 0.6, 0.35, 0.2),
        fast=gain(0.45, 0.65, 1.0, 1.0, 0.55),
        alpha=gain(0.35, 0.45, 0.6, 0.85, 1.0),
    )


@dataclass(frozen=True)
class _StageSpectrum:
    """Densities in µV²/Hz: a power law that levels off below the knee, two bumps and a floor."""

    plateau: float
    exponent: float
    theta: float
    alpha: float
    muscle: float


_SPECTRA = {
    "W": _StageSpectrum(plateau=45, exponent=1.4, theta=0, alpha=70, muscle=0.15),
    "N1": _StageSpectrum(plateau=80, exponent=1.7, theta=5, alpha=4, muscle=0.05),
    "N2": _StageSpectrum(plateau=260, exponent=2.0, theta=3, alpha=0, muscle=0.02),
    "N3": _StageSpectrum(plateau=900, exponent=2.45, theta=3, alpha=0, muscle=0.02),
    "R": _StageSpectrum(plateau=70, exponent=1.7, theta=5, alpha=2, muscle=0.01),
}


@dataclass(frozen=True)
class _Background:
    """The ongoing EEG: noise whose spectrum follows the stage, made frame by frame from random
    spectra. Channels share half of its power."""

    rng: np.random.Generator
    rate_hz: float
    sleeper: Sleeper
    count: int
    """Of samples, as is `hop`."""
    hop: int
    stages: Ints
    """Each frame's, as a place in `STAGES`."""
    shared: Floats

    @classmethod
    def of_night(
        cls, rng: np.random.Generator, hypnogram: Hypnogram, rate_hz: float, sleeper: Sleeper
    ) -> Self:
        hop, count = round(_HOP_S * rate_hz), round(hypnogram.ends_s[-1] * rate_hz)
        centers_s = np.arange(count // hop + 2) * hop / rate_hz
        names = hypnogram.stage_at(np.minimum(centers_s, hypnogram.onsets_s[-1]))
        stages = np.array([STAGES.index(name) for name in names.tolist()])
        shared = _white_spectra(rng, len(stages), hop, _SHARED_POWER)
        return cls(rng, rate_hz, sleeper, count, hop, stages, shared)

    def draw(self, site: _Site) -> Floats:
        """A new channel, in µV."""
        hop = self.hop
        frequencies_hz = fft.rfftfreq(2 * hop, 1 / self.rate_hz)
        densities = [_density(stage, frequencies_hz, self.sleeper, site) for stage in STAGES[:5]]
        gains = np.sqrt(np.array(densities) * hop * self.rate_hz).astype(np.float32)
        spectra = _white_spectra(self.rng, len(self.stages), hop, 1 - _SHARED_POWER)
        spectra += self.shared
        spectra *= gains[self.stages]
        frames = fft.irfft(spectra, overwrite_x=True)
        # The squares of half-overlapping sine windows add up to 1, so the power is steady.
        frames *= np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)).astype(np.float32)
        return (frames[:-1, hop:] + frames[1:, :hop]).ravel()[: self.count]


def _white_spectra(rng: np.random.Generator, frames: int, hop: int, power: float) -> Floats:
    parts = rng.standard_normal((frames, 2 * hop + 2), np.float32)
    parts *= np.float32(np.sqrt(power / 2))
    return parts.view(np.complex64)


def _density(stage: str, frequencies_hz: Floats, sleeper: Sleeper, site: _Site) -> Floats:
    spectrum = _SPECTRA[stage]
    density = (
        spectrum.plateau / (1 + (frequencies_hz / _KNEE_HZ) ** spectrum.exponent)
        + spectrum.theta * _bump(frequencies_hz, 6.0, 1.3)
        + spectrum.alpha * site.alpha**2 * _bump(frequencies_hz, sleeper.alpha_hz, 0.7)
        + spectrum.muscle
    )
    amplifier = frequencies_hz**4 / (frequencies_hz**4 + _HIGH_PASS_HZ**4)
    return density * amplifier * 10 ** (sleeper.background_db / 10)


def _bump(frequencies_hz: Floats, center_hz: float, width_hz: float) -> Floats:
    return np.exp(-0.5 * ((frequencies_hz - center_hz) / width_hz) ** 2)


# Each of these draws events into a channel, and returns their rows of the planted table.


def _add_slow_waves(trace: Piece, waves: SlowWaves, row: float, gain: float) -> pl.DataFrame:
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


def _add_spindles(trace: Piece, spindles: Spindles, row: float, gain: float) -> pl.DataFrame:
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


def _add_arousals(
    trace: Piece, spans: Intervals, rng: np.random.Generator, alpha_hz: float
) -> pl.DataFrame:
    """A return of alpha and beta activity."""
    return _add_noise(
        trace, spans, rng, lambda hz: 25 * _bump(hz, alpha_hz, 0.8) + _bump(hz, 21, 4)
    )


def _add_artifacts(trace: Piece, spans: Intervals, rng: np.random.Generator) -> pl.DataFrame:
    """A movement: broad muscle noise on a large, slow swing."""
    return _add_noise(trace, spans, rng, lambda hz: 25 + 12_000 * _bump(hz, 0.6, 0.4))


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
