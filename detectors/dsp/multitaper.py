"""Spectra of windows of samples, by Thomson's multitaper method or with a single taper."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
import scipy

from sleeplake.core.arrays import Complexes, Floats, Ints

Weighting = Literal["unity", "eigenvalue", "adaptive"]
Detrend = Literal["linear", "constant", "none"]
_ADAPTIVE_ITERATIONS = 3
_VALUES_AT_ONCE = 1 << 20
_WIDEST_STRIDE = 10
_ROUNDING = 1e-9
# Sinusoids beyond each side of the tapers' band. Each cuts the error of their sum about sixfold.
_SPARE_SINUSOIDS = 16


@dataclass(frozen=True)
class Tapers:
    """`shapes` is tapers × samples, each of unit energy. `eigenvalues` are their concentrations."""

    shapes: Floats
    eigenvalues: Floats
    time_half_bandwidth: float = 1.0


@lru_cache(maxsize=8)
def slepian_tapers(length: int, time_half_bandwidth: float, count: int) -> Tapers:
    shapes, eigenvalues = scipy.signal.windows.dpss(
        length, time_half_bandwidth, count, return_ratios=True
    )
    return Tapers(shapes, eigenvalues, time_half_bandwidth)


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
        if abs(exact - period / stride) < _ROUNDING and scipy.fft.next_fast_len(period) == period:
            transform = scipy.fft.rfft(
                _wrapped_products(windows, self.tapers.shapes, period), period
            )
            transform = transform[..., ::stride][..., self.bins.start : self.bins.stop]
        else:
            transform = self._transform_at_any_rate(windows)
        return transform.real**2 + transform.imag**2

    @cached_property
    def _transform_at_any_rate(self) -> Callable[[Floats], Complexes]:
        """For frequencies that no quick FFT has at this rate, by the slower chirp transform.

        Tapers are sums of slow sinusoids. So one transform of the bare window serves them all:
        that of a tapered one is a weighted sum of its values at neighbouring frequencies.
        """
        window_s, shapes = self.length / self.rate_hz, self.tapers.shapes
        if len(shapes) == 1:
            edges_hz = self.step_hz * self.bins.start, self.step_hz * self.bins.stop
            direct = scipy.signal.ZoomFFT(self.length, edges_hz, len(self.bins), fs=self.rate_hz)
            return lambda windows: direct(windows[:, None, :] * shapes)
        # From one sinusoid to the next, a window holds up to half a cycle more.
        points_per_bin = math.ceil(2 * window_s * self.step_hz)
        point_hz = self.step_hz / points_per_bin
        points_apart = max(1, int(1 / (2 * window_s * point_hz)))
        band_hz = self.tapers.time_half_bandwidth / window_s
        reach = math.ceil(band_hz / point_hz / points_apart) + _SPARE_SINUSOIDS
        shifts = points_apart * np.arange(-reach, reach + 1)
        points = points_per_bin * np.array(self.bins)[:, None] - shifts
        first, stop = int(points.min()), int(points.max()) + 1
        edges_hz = point_hz * first, point_hz * stop
        zoom = scipy.signal.ZoomFFT(self.length, edges_hz, stop - first, fs=self.rate_hz)
        weights = _sinusoid_weights(shapes, shifts * point_hz / self.rate_hz)
        return lambda windows: (zoom(windows).take(points - first, 1) @ weights).swapaxes(1, 2)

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


def _sinusoid_weights(shapes: Floats, cycles_per_sample: Floats) -> Complexes:
    """Sinusoids × tapers: the weights with which the former add up to the latter."""
    # A fit at Chebyshev's points, which crowd towards the ends, holds between them too.
    places = (1 - np.cos(np.linspace(0, np.pi, 4 * len(cycles_per_sample)))) / 2
    samples = np.unique(np.rint(places * (shapes.shape[1] - 1)).astype(np.int64))
    sinusoids = np.exp(2j * np.pi * np.outer(samples, cycles_per_sample))
    return np.linalg.lstsq(sinusoids, shapes.T[samples], rcond=1e-13)[0]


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
