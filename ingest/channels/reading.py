"""Read one of the study's channels: its sources in µV, checked, weighted and summed."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from sleeplake.core.arrays import Floats
from sleeplake.core.errors import InputError
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.core.text import counted
from sleeplake.ingest.channels.faults import (
    Faults,
    exact_faults,
    extreme_time,
    harmless_dropouts,
    missing_samples,
    quiet_faults,
)
from sleeplake.ingest.channels.quality import implausible_amplitude_uv, likely_unit
from sleeplake.ingest.channels.resolution import Derivation, Term
from sleeplake.ingest.signals import Recording

# From this many equal weights on, as in an average reference, their sum is worth sharing.
_SHARED_SUM_TERMS = 6
_WINDOW = ("kaiser", 8.0)
_LARGEST_FILTERED_RATIO = 10_000
_BRIEF_SHARE = 0.25
_NOTABLE_SHARE = 0.05


class ChannelRejectedError(InputError):
    """One channel's amplitude is implausible. The recording's others may still be."""

    def __init__(self, finding: Finding, size_uv: float, likely_unit: str) -> None:
        super().__init__(finding, size_uv, likely_unit)
        self.finding, self.size_uv, self.likely_unit = finding, size_uv, likely_unit

    def __str__(self) -> str:
        return self.finding.message


@dataclass(frozen=True)
class _Sum:
    pieces: Sequence[Piece]
    faults: Faults
    unusable_s: dict[str, float]
    """By the label of each source."""


def read_channel(recording: Recording, derivation: Derivation) -> Signal:
    """The channel in µV. Time that is unusable in any of its sources is unusable in it."""
    try:
        total = _weighted_sum(recording, derivation)
    except ChannelRejectedError as error:
        message = f'Channel "{derivation.name}" is not used: {error}'
        finding = replace(error.finding, message=message, channel=derivation.name)
        raise ChannelRejectedError(finding, error.size_uv, error.likely_unit) from None
    if len(derivation.terms) > 1 and derivation.auxiliary_kind != "other":
        # Two bridged electrodes each look sound, but their difference is flat.
        total = replace(total, faults=total.faults | quiet_faults(total.pieces))
    faults, extreme = total.faults, Intervals()
    bridged = harmless_dropouts(faults.non_finite | faults.flat)
    faults = replace(faults, non_finite=faults.non_finite - bridged, flat=faults.flat - bridged)
    if derivation.auxiliary_kind in (None, "EOG"):
        extreme = extreme_time(total.pieces, derivation.amplitude_limit_uv, faults)
    faults = replace(faults, extreme=extreme)
    unusable = faults.unusable
    signal = Signal(
        derivation.name, total.pieces, unusable, (), faults.by_reason(), bridged - unusable
    )
    findings = [
        *_unusable_findings(signal, total, derivation),
        *_dropout_findings(signal),
    ]
    return replace(signal, findings=tuple(findings))


def _weighted_sum(recording: Recording, derivation: Derivation) -> _Sum:
    sign = -1 if derivation.inverted else 1
    source = partial(_source, recording, derivation)
    terms = [replace(term, weight=sign * term.weight) for term in derivation.terms]
    common, count = Counter(term.weight for term in terms).most_common(1)[0]
    if count < _SHARED_SUM_TERMS:
        return _added(map(source, terms))
    # Each channel against the average of n would otherwise read all n again.
    alike = tuple(replace(term, weight=common) for term in sorted(terms, key=lambda t: t.index))
    shared = recording.shared(
        (alike, derivation.auxiliary_kind, derivation.amplitude_limit_uv),
        lambda: _added(map(source, alike)),
    )
    copies = [replace(piece, samples=piece.samples.copy()) for piece in shared.pieces]
    rest = [replace(term, weight=term.weight - common) for term in terms if term.weight != common]
    return _added(map(source, rest), replace(shared, pieces=copies))


def _added(parts: Iterable[_Sum], total: _Sum | None = None) -> _Sum:
    """Add into the first part's arrays, so that only two channels are in memory at a time."""
    remaining = iter(parts)
    total = total or next(remaining)
    for part in remaining:
        for into, piece in zip(total.pieces, part.pieces, strict=True):
            np.add(into.samples, piece.samples, out=into.samples)
        total = _Sum(total.pieces, total.faults | part.faults, total.unusable_s | part.unusable_s)
    return total


def _source(recording: Recording, derivation: Derivation, term: Term) -> _Sum:
    rate_hz, kind = derivation.rate_hz, derivation.auxiliary_kind or "EEG"
    pieces = recording.read(term.index, term.unit_uv)
    header, limits = recording.channels[term.index], None
    if header.lowest is not None and header.highest is not None:
        limits = header.lowest * term.unit_uv, header.highest * term.unit_uv
    if kind == "other":
        # A trigger or a position sensor holds its level by design.
        faults = Faults(non_finite=missing_samples(pieces))
    else:
        faults = exact_faults(pieces, limits)
    # An ECG may be larger than any EEG, and an EMG's envelope far steadier.
    if kind in ("EEG", "EOG"):
        _check_amplitude(
            Signal(term.label, pieces, faults.unusable), term, derivation.amplitude_limit_uv
        )
        faults |= quiet_faults(pieces)
        if len(derivation.terms) > 1:
            large = extreme_time(pieces, derivation.amplitude_limit_uv, faults, margin_s=0)
            # Before it is referenced, an electrode may hum with millivolts all night.
            is_brief = large.total_s < _BRIEF_SHARE * recording.recorded.total_s
            faults = replace(faults, extreme=large if is_brief else Intervals())
    if term.rate_hz != rate_hz:
        pieces = [Piece(_upsampled(piece, rate_hz), rate_hz, piece.onset_s) for piece in pieces]
    if term.weight != 1:
        for piece in pieces:
            np.multiply(piece.samples, term.weight, out=piece.samples)
    return _Sum(pieces, faults, {term.label: faults.unusable.total_s})


def _check_amplitude(source: Signal, term: Term, limit_uv: float) -> None:
    if (size_uv := implausible_amplitude_uv(source, limit_uv)) is None:
        return
    unit = likely_unit(size_uv, term.unit_uv)
    message = (
        f'read as {term.unit}, "{term.label}" typically varies by {size_uv:.3g} µV, which is '
        "implausible. If the electrode worked, the unit is wrong: under [[recordings]], set "
        f'unit = "{unit}" for all channels, or '
        f'unit = {{ "{term.label}" = "{unit}" }} for this one.'
    )
    raise ChannelRejectedError(Finding("implausible_amplitude", message), size_uv, unit)


def _upsampled(piece: Piece, rate_hz: float) -> Floats:
    from scipy.signal import resample, resample_poly

    length = round(len(piece.samples) / piece.rate_hz * rate_hz)
    up, down = Fraction(length, len(piece.samples)).as_integer_ratio()
    # The filter's ripple would turn a large offset into a tone.
    level = piece.samples.mean()
    if up > _LARGEST_FILTERED_RATIO:
        faster = resample(piece.samples - level, length)
    else:
        faster = resample_poly(piece.samples - level, up, down, window=_WINDOW, padtype="edge")
    return np.asarray(faster + level, np.float32)


def _unusable_findings(signal: Signal, total: _Sum, derivation: Derivation) -> Iterator[Finding]:
    if not signal.unusable:
        return
    share = signal.unusable.total_s / signal.recorded.total_s
    causes = ", ".join(
        f"{spans.total_s:.6g} s {reason.replace('_', '-')}"
        for reason, spans in signal.faults.items()
        if spans
    )
    message = f'{share:.1%} of channel "{signal.name}" is left out of every analysis: {causes}.'
    if extreme := signal.faults["extreme"]:
        message += (
            f" Extreme is signal beyond amplitude_limit_uv ({derivation.amplitude_limit_uv:g} µV), "
            f"and the way into and out of it or of clipping; first at {extreme.starts[0]:.0f} s."
        )
    if len(total.unusable_s) > 1 and any(total.unusable_s.values()):
        worst = max(total.unusable_s, key=total.unusable_s.__getitem__)
        message += f' Its worst source is "{worst}": consider a derivation without it.'
    code = "unusable_stretches" if signal.usable else "no_usable_signal"
    yield Finding(code, message, "warning" if share >= _NOTABLE_SHARE else "info", signal.name)


def _dropout_findings(signal: Signal) -> Iterator[Finding]:
    if signal.bridged:
        message = (
            f'Channel "{signal.name}" lacks samples in {counted(len(signal.bridged), "place")}, '
            f"{signal.bridged.total_s:.3g} s in all, too briefly to matter. They were bridged."
        )
        yield Finding("dropouts_bridged", message, "info", signal.name)
