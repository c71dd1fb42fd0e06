"""Spectra of windows of samples, by Thomson's multitaper method or with a single taper."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Literal

import numpy as np

from sleeplake.core.arrays import Floats, Ints

Weighting = Literal["unity", "eigenvalue", "adaptive"]
Detrend = Literal["linear", "constant", "none"]

_ADAPTIVE_ITERATIONS = 3
_VALUES_AT_ONCE = 1 << 20
_WIDEST_STRIDE = 10
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Tapers:
    """`shapes` is tapers × samples, each of unit energy. `eigenvalues` are their concentrations."""

    shapes: Floats
    eigenvalues: Floats


@lru_cache(maxsize=8)
def slepian_tapers(length: int, time_half_bandwidth: float, count: int) -> Tapers:
    from scipy.signal.windows import dpss

    return Tapers(*dpss(length, time_half_bandwidth, count, return_ratios=True))


def single_taper(length: int, shape: Literal["hann", "periodogram"]) -> Tapers:
    taper = np.hanning(length + 1)[:-1] if shape == "hann" else np.ones(length)
    return Tapers(taper[None, :] / np.linalg.norm(taper), np.ones(1))


@dataclass(frozen=True)
class Estimator:
    """One-sided power spectral density at the frequencies `bins` × `step_hz`."""

    tapers: Tapers
    rate_hz: float
    step_hz: float
    bins: range
    weighting: Weighting = "unity"
    detrend: Detrend = "linear"

    @property
    def length(self) -> int:
        return self.tapers.shapes.shape[1]

    @property
    def frequencies_hz(self) -> Floats:
        return self.step_hz * np.array(self.bins)

    def spectra(self, samples: Floats, starts: Ints) -> Floats:
        """Windows × frequencies, as float32, for the windows that begin at these samples."""
        spectra = np.empty((len(starts), len(self.bins)), np.float32)
        size = len(self.tapers.shapes) * max(self.length, math.ceil(self.rate_hz / self.step_hz))
        at_once = max(1, _VALUES_AT_ONCE // size)
        edge = np.isclose(self.frequencies_hz % (self.rate_hz / 2), 0)
        edge |= np.isclose(self.frequencies_hz, self.rate_hz / 2)
        for first in range(0, len(starts), at_once):
            indices = starts[first : first + at_once, None] + np.arange(self.length)
            windows = detrended(samples[indices].astype(np.float64), self.detrend)
            power = self._combined(self._taper_spectra(windows), windows)
            spectra[first : first + at_once] = power * np.where(edge, 1, 2) / self.rate_hz
        return spectra

    def _taper_spectra(self, windows: Floats) -> Floats:
        """Squared Fourier magnitudes: windows × tapers × frequencies."""
        exact = self.rate_hz / self.step_hz
        period, stride = Fraction(exact).limit_denominator(_WIDEST_STRIDE).as_integer_ratio()
        if abs(exact - period / stride) < _ROUNDING:
            from scipy.fft import rfft

            transform = rfft(_wrapped_products(windows, self.tapers.shapes, period), period)
            transform = transform[..., ::stride][..., self.bins.start : self.bins.stop]
        else:
            from scipy.signal import zoom_fft

            band = self.step_hz * self.bins.start, self.step_hz * self.bins.stop
            tapered = windows[:, None, :] * self.tapers.shapes
            transform = zoom_fft(tapered, band, len(self.bins), fs=self.rate_hz)
        return transform.real**2 + transform.imag**2

    def _combined(self, spectra: Floats, windows: Floats) -> Floats:
        if self.weighting == "adaptive":
            return _adaptive_mean(spectra, self.tapers.eigenvalues, np.mean(windows**2, axis=1))
        if self.weighting == "eigenvalue":
            # Divided by the number of tapers, not the sum of the weights, as in Prerau's toolbox.
            spectra = spectra * self.tapers.eigenvalues[:, None]
        return spectra.mean(axis=1)


def detrended(windows: Floats, detrend: Detrend) -> Floats:
    if detrend != "none":
        windows = windows - windows.mean(axis=1, keepdims=True)
    if detrend == "linear":
        ramp = np.linspace(-1, 1, windows.shape[1])
        windows -= np.outer(windows @ ramp, ramp / (ramp @ ramp))
    return windows


def _wrapped_products(windows: Floats, tapers: Floats, period: int) -> Floats:
    """Each window times each taper, wound around `period` samples and summed.

    A short transform of that equals the long one at every frequency that the short one has.
    """
    length = windows.shape[1]
    if length <= period:
        return windows[:, None, :] * tapers

    def wound(rows: Floats) -> Floats:
        return np.pad(rows, ((0, 0), (0, -length % period))).reshape(len(rows), -1, period)

    return np.einsum("wjp,kjp->wkp", wound(windows), wound(tapers))


def _adaptive_mean(spectra: Floats, eigenvalues: Floats, variances: Floats) -> Floats:
    """Thomson's weights, which trust a leaky taper less where the spectrum is low."""
    kept = eigenvalues[:, None]
    leaked = np.maximum(1 - kept, 0) * variances[:, None, None]
    estimate = spectra[:, :2].mean(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        for _ in range(_ADAPTIVE_ITERATIONS):
            weights = kept * (estimate / (kept * estimate + leaked)) ** 2
            estimate = (weights * spectra).sum(1, keepdims=True) / weights.sum(1, keepdims=True)
    # Without any power the weights are 0 / 0.
    return np.nan_to_num(estimate[:, 0])
