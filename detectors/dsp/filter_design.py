"""Design Butterworth, Hamming and equiripple filters. Each design is made once in a process."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
import scipy
from pydantic import AfterValidator, PositiveFloat

from sleeplake.core.arrays import Floats
from sleeplake.core.errors import ParameterError

# Beyond this order the Remez exchange is slow and rarely converges.
_MOST_REMEZ_ORDER = 1500
_MOST_KAISER_ORDER = 100_000
_SEARCH_STEPS = 20


def _ascending(band_hz: tuple[float, float]) -> tuple[float, float]:
    if band_hz[0] >= band_hz[1]:
        raise ValueError("Give the lower frequency first, then a higher one.")
    return band_hz


# For a parameter that is a range of frequencies.
Band = Annotated[tuple[PositiveFloat, PositiveFloat], AfterValidator(_ascending)]


@dataclass(frozen=True, eq=False)
class Design:
    coefficients: Floats
    """An FIR filter's taps, or an IIR filter's second-order sections, one to a row."""
    facts: Mapping[str, Any]


@dataclass(frozen=True)
class Filter:
    step: str
    design: Design
    passes: int

    def describe(self) -> dict[str, Any]:
        return {"step": self.step, **self.design.facts, "passes": self.passes}


@dataclass(frozen=True)
class PassBand:
    """A pass band. With `low_hz` 0 it is a low-pass's."""

    low_hz: float
    high_hz: float
    rate_hz: float

    @property
    def edges_hz(self) -> list[float]:
        return [self.low_hz, self.high_hz] if self.low_hz else [self.high_hz]

    @property
    def facts(self) -> dict[str, float]:
        return {**({"low_hz": self.low_hz} if self.low_hz else {}), "high_hz": self.high_hz}


@dataclass(frozen=True)
class GainLimits:
    """What an equiripple filter must achieve."""

    transition_hz: float
    ripple_db: float
    attenuation_db: float

    @property
    def deviations(self) -> tuple[float, float]:
        """The most that the gain may be off in the pass band and in the stop bands."""
        ratio = 10 ** (self.ripple_db / 20)
        return (ratio - 1) / (ratio + 1), 10 ** (-self.attenuation_db / 20)

    def met_by(self, design: Design | None) -> bool:
        return (
            design is not None
            and design.facts["ripple_db"] <= self.ripple_db
            and design.facts["attenuation_db"] >= self.attenuation_db
        )


@lru_cache(maxsize=256)
def butterworth(kind: str, edges_hz: tuple[float, ...], rate_hz: float, order: int) -> Design:
    """`kind` is "highpass", "lowpass" or "bandpass"."""
    sections = scipy.signal.butter(order, np.squeeze(edges_hz), kind, fs=rate_hz, output="sos")
    names = {"highpass": ["low_hz"], "lowpass": ["high_hz"], "bandpass": ["low_hz", "high_hz"]}
    edges = dict(zip(names[kind], edges_hz, strict=True))
    # SciPy puts the sharpest section last, MATLAB first. It shows at a block's ends.
    return Design(sections[::-1].copy(), {"design": "butterworth", "order": order, **edges})


@lru_cache(maxsize=256)
def hamming(band: PassBand, order: int | None) -> Design:
    """Without an order, as long as three periods of the lowest edge."""
    order = _even(order or 3 * math.floor(band.rate_hz / band.edges_hz[0]))
    taps = scipy.signal.firwin(order + 1, band.edges_hz, pass_zero=not band.low_hz, fs=band.rate_hz)
    return Design(taps, {"design": "hamming", "order": order, **band.facts})


@lru_cache(maxsize=256)
def equiripple(band: PassBand, limits: GainLimits, order: int | None) -> Design:
    """Without an order, the shortest that meets the limits, or failing that a Kaiser design."""
    room_hz = min(band.low_hz or math.inf, band.rate_hz / 2 - band.high_hz)
    if limits.transition_hz >= room_hz:
        raise ParameterError(
            f"A transition of {limits.transition_hz:g} Hz leaves no stop band beside "
            f"{band.low_hz:g}–{band.high_hz:g} Hz at a rate of {band.rate_hz:g} Hz. "
            f"Set transition_hz below {room_hz:g}."
        )
    if order is None:
        return _shortest_remez(band, limits) or _kaiser(band, limits)
    order = _even(order)
    design = _remez(band, limits, order) if order <= 2 * _MOST_REMEZ_ORDER else None
    if design is None:
        raise ParameterError(
            f"No equiripple filter of order {order} could be designed at {band.rate_hz:g} Hz. "
            'Leave filter_order out, or set filter = "hamming".'
        )
    return design


def _shortest_remez(band: PassBand, limits: GainLimits) -> Design | None:
    """Walk from Kaiser's estimate of the order to the least one that meets the limits."""
    width = limits.transition_hz / band.rate_hz
    order = _even(max((-10 * math.log10(math.prod(limits.deviations)) - 13) / (14.6 * width), 4))
    if order > _MOST_REMEZ_ORDER:
        return None
    step = _even(order / 250)
    design = _remez(band, limits, order)
    if limits.met_by(design):
        while order > 4 and limits.met_by(shorter := _remez(band, limits, order - step)):
            design, order = shorter, order - step
        return design
    longer = (_remez(band, limits, order + n * step) for n in range(1, _SEARCH_STEPS + 1))
    return next(filter(limits.met_by, longer), None)


def _remez(band: PassBand, limits: GainLimits, order: int) -> Design | None:
    in_pass, in_stop = limits.deviations
    edges = [band.low_hz, band.high_hz, band.high_hz + limits.transition_hz, band.rate_hz / 2]
    gains = [1, 0]
    if band.low_hz:
        edges, gains = [0, band.low_hz - limits.transition_hz, *edges], [0, *gains]
    weights = [1 / (in_pass if gain else in_stop) for gain in gains]
    try:
        taps = scipy.signal.remez(order + 1, edges, gains, weight=weights, fs=band.rate_hz)
    except ValueError:
        return None
    # A failed exchange does not always say so. No sound filter of unit gain has a tap above 1.
    return _measured("equiripple", taps, band, limits) if np.abs(taps).max() <= 1 else None


def _kaiser(band: PassBand, limits: GainLimits) -> Design:
    """A window design with the same limits: longer than an equiripple one, but never failing."""
    half_hz = limits.transition_hz / 2
    cutoffs_hz = [band.low_hz - half_hz] * bool(band.low_hz) + [band.high_hz + half_hz]
    rejection_db = -20 * math.log10(min(limits.deviations))
    # Kaiser's formula is a few decibels off, and the ripples of two edges add up.
    for spare_db in range(0, 14, 2):
        length, beta = scipy.signal.kaiserord(rejection_db + spare_db, 4 * half_hz / band.rate_hz)
        if length > _MOST_KAISER_ORDER:
            raise ParameterError(
                f"This filter would need {length:,} taps. Raise transition_hz or lower resample_hz."
            )
        taps = scipy.signal.firwin(
            _even(length) + 1,
            cutoffs_hz,
            window=("kaiser", beta),
            pass_zero=not band.low_hz,
            fs=band.rate_hz,
        )
        if limits.met_by(design := _measured("kaiser", taps, band, limits)):
            break
    return design


def _measured(name: str, taps: Floats, band: PassBand, limits: GainLimits) -> Design:
    """The design, with the ripple and attenuation that it really has."""
    size = 2 ** math.ceil(math.log2(32 * len(taps)))
    stop_hz = (band.low_hz - limits.transition_hz, band.high_hz + limits.transition_hz)
    # The gain is steepest at the edges, so they are looked at exactly.
    edges_hz = np.array([*stop_hz, band.low_hz, band.high_hz])
    waves = np.exp(-2j * np.pi * np.outer(edges_hz / band.rate_hz, np.arange(len(taps))))
    gain = np.abs(np.append(np.fft.rfft(taps, size), waves @ taps))
    hz = np.append(np.fft.rfftfreq(size, 1 / band.rate_hz), edges_hz)
    passed = gain[(hz >= band.low_hz) & (hz <= band.high_hz)]
    stopped = gain[((hz >= 0) & (hz <= stop_hz[0])) | (hz >= stop_hz[1])]
    facts = {
        "design": name,
        "order": len(taps) - 1,
        **band.facts,
        "transition_hz": limits.transition_hz,
        "ripple_db": round(20 * math.log10(passed.max() / passed.min()), 7),
        "attenuation_db": round(-20 * math.log10(stopped.max()), 2),
    }
    return Design(taps, facts)


def _even(order: float) -> int:
    """An even order delays by whole samples."""
    return 2 * math.ceil(order / 2)
