"""The ongoing EEG: noise whose spectrum follows the stage."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from sleeplake.core.arrays import Floats
from sleeplake.core.stages import STAGES, Hypnogram
from sleeplake.demo.scalp import Site
from sleeplake.demo.sleepers import Sleeper

_HOP_S = 4.0
_KNEE_HZ = 0.8
_HIGH_PASS_HZ = 0.3
_SHARED_POWER = 0.5


@dataclass(frozen=True)
class _Spectrum:
    """Densities in µV²/Hz: a power law that levels off below the knee, two bumps and a floor."""

    plateau: float
    exponent: float
    theta: float
    alpha: float
    muscle: float


_SPECTRA = {
    "W": _Spectrum(plateau=45, exponent=1.4, theta=0, alpha=70, muscle=0.15),
    "N1": _Spectrum(plateau=80, exponent=1.7, theta=5, alpha=4, muscle=0.05),
    "N2": _Spectrum(plateau=260, exponent=2.0, theta=3, alpha=0, muscle=0.02),
    "N3": _Spectrum(plateau=900, exponent=2.45, theta=3, alpha=0, muscle=0.02),
    "R": _Spectrum(plateau=70, exponent=1.7, theta=5, alpha=2, muscle=0.01),
}


class Background:
    """One night's noise, made frame by frame from random spectra. Channels share half of it."""

    def __init__(
        self, rng: np.random.Generator, hypnogram: Hypnogram, rate_hz: float, sleeper: Sleeper
    ) -> None:
        self._rng, self._rate_hz, self._sleeper = rng, rate_hz, sleeper
        self._hop = round(_HOP_S * rate_hz)
        self._count = round(hypnogram.ends_s[-1] * rate_hz)
        centers_s = np.arange(self._count // self._hop + 2) * self._hop / rate_hz
        stages = hypnogram.stage_at(np.minimum(centers_s, hypnogram.onsets_s[-1]))
        self._stages = np.array([STAGES.index(stage) for stage in stages.tolist()])
        self._shared = self._white(_SHARED_POWER)

    def draw(self, site: Site) -> Floats:
        """A new channel, in µV."""
        hop = self._hop
        frequencies_hz = fft.rfftfreq(2 * hop, 1 / self._rate_hz)
        densities = [_density(stage, frequencies_hz, self._sleeper, site) for stage in STAGES[:5]]
        gains = np.sqrt(np.array(densities) * hop * self._rate_hz).astype(np.float32)
        spectra = self._white(1 - _SHARED_POWER)
        spectra += self._shared
        spectra *= gains[self._stages]
        frames = fft.irfft(spectra, overwrite_x=True)
        # The squares of half-overlapping sine windows add up to 1, so the power is steady.
        frames *= np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)).astype(np.float32)
        return (frames[:-1, hop:] + frames[1:, :hop]).ravel()[: self._count]

    def _white(self, power: float) -> Floats:
        parts = self._rng.standard_normal((len(self._stages), 2 * self._hop + 2), np.float32)
        parts *= np.float32(np.sqrt(power / 2))
        return parts.view(np.complex64)


def bump(frequencies_hz: Floats, center_hz: float, width_hz: float) -> Floats:
    return np.exp(-0.5 * ((frequencies_hz - center_hz) / width_hz) ** 2)


def _density(stage: str, frequencies_hz: Floats, sleeper: Sleeper, site: Site) -> Floats:
    spectrum = _SPECTRA[stage]
    density = (
        spectrum.plateau / (1 + (frequencies_hz / _KNEE_HZ) ** spectrum.exponent)
        + spectrum.theta * bump(frequencies_hz, 6.0, 1.3)
        + spectrum.alpha * site.alpha**2 * bump(frequencies_hz, sleeper.alpha_hz, 0.7)
        + spectrum.muscle
    )
    amplifier = frequencies_hz**4 / (frequencies_hz**4 + _HIGH_PASS_HZ**4)
    return density * amplifier * 10 ** (sleeper.background_db / 10)
