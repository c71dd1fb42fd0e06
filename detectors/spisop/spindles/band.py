"""A channel in its spindle band, with its envelopes."""

from functools import cached_property

from sleeplake.core.arrays import Floats
from sleeplake.detectors.context import Context
from sleeplake.detectors.spisop.path.design import band_pass, high_pass
from sleeplake.detectors.spisop.path.filtering import filtered
from sleeplake.detectors.spisop.path.source import Source
from sleeplake.detectors.spisop.path.trace import sample_count
from sleeplake.detectors.spisop.spindles.envelope import half_window, hilbert_envelope, smoothed_rms
from sleeplake.detectors.spisop.spindles.parameters import SpindleParameters


class SpindleBand:
    def __init__(self, source: Source, context: Context, params: SpindleParameters) -> None:
        rate_hz = source.trace.rate_hz
        self.center = params.center(params.center_hz, params.center_kind, context, source.name)
        self.low_hz, self.high_hz = params.band_hz(self.center.hz, rate_hz)

        windows_s = (params.rms_window_s, params.smoothing_window_s)
        self._halves = [half_window(s, rate_hz) for s in windows_s if params.envelope == "rms"]
        period = sample_count(rate_hz / self.low_hz)
        self.margins = (max([period - 1, *self._halves]), max([period, *self._halves]))
        """The samples at a block's start and end in which no spindle may lie."""

        filters = (
            *high_pass("pre_high_pass", params.pre_high_pass_hz, rate_hz, params),
            band_pass(self.low_hz, self.high_hz, rate_hz, params),
        )
        # A block too short to hold a spindle would only dilute the density.
        least = sample_count(params.min_duration_s * rate_hz) + sum(self.margins)
        self._source, self._key = source, (filters, least)
        self.trace = source.shared(
            self._key, lambda: filtered(source.trace.at_least(least), filters)
        )

    @cached_property
    def hilbert_envelope(self) -> Floats:
        return self._source.shared((self._key, "hilbert"), lambda: hilbert_envelope(self.trace))

    @cached_property
    def envelope(self) -> Floats:
        """The envelope that is held against the thresholds."""
        return smoothed_rms(self.trace, *self._halves) if self._halves else self.hilbert_envelope
