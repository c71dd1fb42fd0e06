"""Remove steady mains hum."""

from functools import lru_cache

import numpy as np

from sleeplake.core.arrays import Floats
from sleeplake.detectors.compiled import fast_kernel

_HARMONICS = (1, 2, 3)
_STRIDE = 1024


def mains_frequencies(mains_hz: float, rate_hz: float) -> list[float]:
    """Those below half the rate. Fitting a higher one would take away EEG at its alias."""
    return [n * mains_hz for n in _HARMONICS if 0 < n * mains_hz < rate_hz / 2 - 1e-9]


def subtract_sine(centered: Floats, frequency_hz: float, rate_hz: float) -> None:
    """Subtract, in place, the Fourier component of the whole array at this frequency."""
    step = 2 * np.pi * frequency_hz / rate_hz
    _subtract_sine(centered, step, *_waves(step))


@lru_cache(maxsize=32)
def _waves(step: float) -> tuple[Floats, Floats]:
    phases = step * np.arange(_STRIDE)
    return np.cos(phases).astype(np.float32), np.sin(phases).astype(np.float32)


@fast_kernel
def _subtract_sine(samples: Floats, step: float, cosine: Floats, sine: Floats) -> None:
    # One short table, turned to the phase of each stride, spares a sine and cosine per sample.
    amplitude = 0j
    for start in range(0, len(samples), len(sine)):
        part = samples[start : start + len(sine)]
        real = imaginary = np.float32(0)
        for i in range(len(part)):
            real += part[i] * cosine[i]
            imaginary -= part[i] * sine[i]
        amplitude += complex(real, imaginary) * np.exp(-1j * step * start)
    amplitude *= 2 / len(samples)
    for start in range(0, len(samples), len(sine)):
        part = samples[start : start + len(sine)]
        turned = amplitude * np.exp(1j * step * start)
        real, imaginary = np.float32(turned.real), np.float32(turned.imag)
        for i in range(len(part)):
            part[i] -= real * cosine[i] - imaginary * sine[i]
