"""A channel in its spindle band, with the signals derived from that."""

from dataclasses import dataclass
from functools import cached_property

from sleeplake.core.arrays import Floats
from sleeplake.detectors.context import Context
from sleeplake.detectors.spisop.path.design import band_pass, high_pass
from sleeplake.detectors.spisop.path.filtering import filtered
from sleeplake.detectors.spisop.path.source import Source
from sleeplake.detectors.spisop.path.trace import Trace, sample_count
from sleeplake.detectors.spisop.spindles.envelope import (
    half_window,
    magnitude,
    quadrature,
    smoothed_rms,
)
from sleeplake.detectors.spisop.spindles.parameters import SpindleParameters


@dataclass(frozen=True)
class _Filtered:
    """What every analysis with the same filters has in common."""

    trace: Trace

    @cached_property
    def quadrature(self) -> Floats:
        return quadrature(self.trace)


class SpindleBand:
    def __init__(self, source: Source, context: Context, params: SpindleParameters) -> None:
        rate_hz = source.trace.rate_hz
        center = params.center(context, source.name, params.center_kind)
        assert center is not None
        self.center = center
        self.low_hz, self.high_hz = params.band_hz(center.hz, rate_hz)
        self._params = params
        self._halves = [
            half_window(s, rate_hz) for s in (params.rms_window_s, params.smoothing_window_s)
        ]

        period = sample_count(rate_hz / self.low_hz)
        half = max(self._halves) if params.envelope == "rms" else 0
        self.margins = (max(period - 1, half), max(period, half))
        """The samples at a block's start and end in which no spindle may lie."""

        filters = (
            *high_pass("pre_high_pass", params.pre_high_pass_hz, rate_hz, params),
            band_pass(self.low_hz, self.high_hz, rate_hz, params),
        )
        # A block too short to hold a spindle would only dilute the density.
        least = sample_count(params.min_duration_s * rate_hz) + sum(self.margins)
        self._filtered = source.shared(
            (filters, least), lambda: _Filtered(filtered(source.trace.at_least(least), filters))
        )

    @property
    def trace(self) -> Trace:
        return self._filtered.trace

    @property
    def quadrature(self) -> Floats:
        return self._filtered.quadrature

    @cached_property
    def hilbert_envelope(self) -> Floats:
        return magnitude(self.trace.samples, self.quadrature)

    @cached_property
    def envelope(self) -> Floats:
        """The envelope that is held against the thresholds."""
        if self._params.envelope == "hilbert":
            return self.hilbert_envelope
        return smoothed_rms(self.trace, *self._halves)
