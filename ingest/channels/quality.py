"""Judge channels from windows spread over the night: amplitude, interference, polarity, twins.

The number of windows is limited, so a long night costs no more than a short one.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sleeplake.core.arrays import Floats
from sleeplake.core.findings import Finding
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Signal
from sleeplake.ingest.channels.faults import extremes

_WINDOW_S, _MOST_WINDOWS = 4.0, 200
_PLAUSIBLE_UV = 0.2, 1000.0
_SHORTEST_S = 0.5
_TYPICAL_UV = 20.0
_UNITS_UV = {"nV": 1e-3, "uV": 1.0, "mV": 1e3, "V": 1e6}

_MAINS_HZ = (50.0, 60.0)
_LINE_HALF_WIDTH_HZ = 1.0
_FLANK_HZ = 4.0
# A smaller excess, as a share of the background, comes about by chance.
_STANDS_OUT = 0.5

# Alpha may be as narrow and as steady as interference. Above beta, a line changes no usual number.
# Where spindles are, a line must be in three quarters of the windows, and elsewhere in a quarter.
_HIGHEST_LINE_HZ = 35.0
_LINE_BANDS_HZ = {
    0.25: Intervals([4, 12], [7.5, _HIGHEST_LINE_HZ]),
    0.75: Intervals(17, _HIGHEST_LINE_HZ),
}
_LINE_FACTOR = 5.0

_BEAT_WINDOW_S, _BEAT_WINDOWS, _BEAT_POINTS = 30.0, 16, 2048
_QRS_HZ = 15.0, 40.0
_BEAT_S, _BETWEEN_BEATS_S = (0.4, 1.5), (0.15, 0.3)
# EEG alone gives about 0.1, at any lag.
_BEAT_CORRELATION, _SAME_RATE = 0.2, 0.15

_SKETCH_WINDOWS, _SKETCH_BINS = 100, slice(4, 81)  # 1 to 20 Hz
# Bridged electrodes differ by the amplifier's noise alone. Sound neighbours stay below this.
_BRIDGED, _IDENTICAL = 0.998, 0.99999

_POLARITY_WINDOW_S, _FEWEST_WINDOWS = 8.0, 5
_SHAPE_HZ = 0.5, 8.0
_SLOW_HZ = 0.5, 2.0
_SIGMA_HZ = 12.0, 16.0
# Each band is rebuilt with this many points to a window, whatever the sampling rate.
_POINTS = 256
_MIDDLE = slice(_POINTS // 8, -_POINTS // 8)


@dataclass(frozen=True)
class Quality:
    columns: dict[str, float | None]
    """Of the `channels` table."""
    findings: Sequence[Finding] = ()
    sketch: Floats | None = None
    """The same windows for every channel, each as a vector of length 1; NaN if it is unusable."""


def measure_quality(
    signal: Signal, nrem: Intervals | None = None, *, is_eeg: bool = True
) -> Quality:
    """What only EEG has is judged within `nrem` (N2 and N3), if there is any."""
    windows = _spread_windows(signal, signal.usable)
    spectra = _Spectra.of(windows, signal.rate_hz)
    mains_hz, mains_rms_uv = _mains(spectra, signal.rate_hz) if spectra else (None, None)
    lowest, highest = extremes(signal.pieces)
    level = float(np.median(np.hstack([piece.samples[::997] for piece in signal.pieces])))
    columns = {
        "usable_s": signal.usable.total_s,
        **{f"{reason}_s": spans.total_s for reason, spans in signal.faults.items()},
        "bridged_s": signal.bridged.total_s,
        "rms_uv": float(np.median(_deviations(windows))) if len(windows) else None,
        "largest_uv": max(highest - level, level - lowest),
        "mains_hz": mains_hz,
        "mains_rms_uv": mains_rms_uv,
    }
    if not is_eeg:
        return Quality(columns)
    nrem = nrem or signal.recorded
    columns["polarity_score"] = _polarity_score(signal, signal.usable & nrem)
    # The heart's spectrum is a comb of lines.
    findings = _heartbeat(signal, signal.usable & nrem) or _steady_line(spectra, signal.name)
    return Quality(columns, findings, _sketch(signal, signal.recorded & nrem))


def implausible_amplitude_uv(signal: Signal, limit_uv: float) -> float | None:
    """The typical standard deviation, if nine tenths of the usable time is too small or too large.

    A channel that is good for a part of the night has the right unit, whatever the rest is like.
    """
    spread = _deviations(_spread_windows(signal, signal.usable.lasting(_SHORTEST_S)))
    if not len(spread):
        return None
    low, typical, high = np.quantile(np.nan_to_num(spread, nan=1e38, posinf=1e38), [0.1, 0.5, 0.9])
    return (
        float(typical) if high < _PLAUSIBLE_UV[0] or low > max(_PLAUSIBLE_UV[1], limit_uv) else None
    )


def likely_unit(amplitude_uv: float, taken_unit_uv: float) -> str:
    """The unit under which these samples would look most like EEG."""
    stored = max(amplitude_uv / taken_unit_uv, 1e-30)
    return min(_UNITS_UV, key=lambda unit: abs(math.log(stored * _UNITS_UV[unit] / _TYPICAL_UV)))


@dataclass(frozen=True)
class _Spectra:
    frequencies_hz: Floats
    power_uv2: Floats
    """A row for each window. A sine wave's bins add up to its mean square."""

    @classmethod
    def of(cls, windows: Floats, rate_hz: float) -> "_Spectra | None":
        if not len(windows) or (width := windows.shape[1]) < 2 * rate_hz:
            return None
        taper = np.hanning(width).astype(np.float32)
        power = np.abs(np.fft.rfft(windows * taper)) ** 2 * (2 / (width * np.sum(taper**2)))
        return cls(np.fft.rfftfreq(width, 1 / rate_hz), power)


def _mains(spectra: _Spectra, rate_hz: float) -> tuple[float | None, float | None]:
    """The stronger mains line and its RMS above the spectrum beside it, in the median window."""
    visible = [line_hz for line_hz in _MAINS_HZ if line_hz + 2 * _LINE_HALF_WIDTH_HZ < rate_hz / 2]
    if not visible:
        return None, None
    frequencies_hz, power = spectra.frequencies_hz, spectra.power_uv2
    excess = {}
    for line_hz in visible:
        distance_hz = np.abs(frequencies_hz - line_hz)
        on_line = distance_hz <= _LINE_HALF_WIDTH_HZ
        beside = power[:, ~on_line & (distance_hz <= _FLANK_HZ)].mean(axis=1) * on_line.sum()
        above = float(np.median(power[:, on_line].sum(axis=1) - beside))
        excess[line_hz] = above if above > _STANDS_OUT * np.median(beside) else 0.0
    line_hz = max(excess, key=excess.__getitem__)
    return (line_hz, excess[line_hz] ** 0.5) if excess[line_hz] > 0 else (None, 0.0)


def _steady_line(spectra: _Spectra | None, channel: str) -> list[Finding]:
    """The strongest narrow peak that many of the windows have."""
    if spectra is None or len(spectra.power_uv2) < 4 * _FEWEST_WINDOWS:
        return []
    shown = spectra.frequencies_hz <= _HIGHEST_LINE_HZ + 3
    if shown.sum() < 19:
        return []
    # Three bins hold a line that wanders a little. Its flanks are the fourth to eighth beside it.
    lines = sliding_window_view(spectra.power_uv2[:, shown], 3, axis=1).sum(axis=2)
    around = sliding_window_view(np.quantile(lines, list(_LINE_BANDS_HZ), axis=0), 17, axis=1)
    flanks = np.maximum(np.median(around[..., :5], axis=2), np.median(around[..., -5:], axis=2))
    frequencies_hz = spectra.frequencies_hz[9 : 9 + around.shape[1]]
    is_sought = [band.contains(frequencies_hz) for band in _LINE_BANDS_HZ.values()]
    is_line = (around[..., 8] > _LINE_FACTOR * flanks) & is_sought
    if not is_line.any():
        return []
    excess = ((around[..., 8] - flanks) * is_line).max(axis=0)
    best, rms_uv = excess.argmax(), math.sqrt(excess.max())
    message = (
        f'"{channel}" has a steady line at {frequencies_hz[best]:.3g} Hz, of about {rms_uv:.2g} µV '
        "RMS. It comes from a device, but counts as power and may pass for a spectral peak. Choose "
        "bands that leave it out."
    )
    return [Finding("steady_line", message, channel=channel)]


def _heartbeat(signal: Signal, spans: Intervals) -> list[Finding]:
    """Whether fast activity comes in beats, at much the same rate all night."""
    long = spans.lasting(_BEAT_WINDOW_S)
    windows = _spread_windows(signal, long, _BEAT_WINDOW_S, _BEAT_WINDOWS)
    if len(windows) < _FEWEST_WINDOWS or signal.rate_hz < 4 * _QRS_HZ[0]:
        return []
    low, high = (round(edge_hz * _BEAT_WINDOW_S) for edge_hz in _QRS_HZ)
    spectra = np.fft.rfft(windows * _edge_taper(windows.shape[1]))[:, low:high]
    power = np.abs(np.fft.ifft(spectra.astype(np.complex128), _BEAT_POINTS)) ** 2
    power = _centred(power[:, _BEAT_POINTS // 8 : -_BEAT_POINTS // 8])
    echoes = np.fft.irfft(np.abs(np.fft.rfft(power, _BEAT_POINTS)) ** 2)
    echoes /= np.maximum(echoes[:, :1], np.finfo(float).tiny)
    lags_s = np.arange(_BEAT_POINTS) * _BEAT_WINDOW_S / _BEAT_POINTS
    beats, between = (Intervals(*each).contains(lags_s) for each in (_BEAT_S, _BETWEEN_BEATS_S))
    periods_s = lags_s[beats][echoes[:, beats].argmax(axis=1)]
    period_s, strength = np.median(periods_s), np.median(echoes[:, beats].max(axis=1))
    is_regular = np.median(np.abs(periods_s / period_s - 1)) < _SAME_RATE
    # Two steady lines beat against each other too, but faster.
    is_slow = np.median(echoes[:, between].max(axis=1)) < strength / 2
    if not (strength > _BEAT_CORRELATION and is_regular and is_slow):
        return []
    message = (
        f'"{signal.name}" seems to hold the ECG: its fast activity beats about {60 / period_s:.0f} '
        "times a minute. That adds power, and a comb of peaks that may pass for spindle peaks. "
        "Look at the signal, and try another reference, such as the mean of both mastoids."
    )
    return [Finding("ecg_in_eeg", message, channel=signal.name)]


def _sketch(signal: Signal, spans: Intervals) -> Floats:
    """As Fourier coefficients, which channels of any rate have in common."""
    whole = (np.arange(math.ceil(a), b - _WINDOW_S + 1e-6, _WINDOW_S) for a, b in spans)
    onsets_s = np.hstack([[], *whole])
    onsets_s = onsets_s[:: math.ceil(len(onsets_s) / _SKETCH_WINDOWS) or 1]
    ends_s, width = onsets_s + _WINDOW_S, max(math.floor(_WINDOW_S * signal.rate_hz), 1)
    windows = np.zeros((len(onsets_s), width), np.float32)
    owners = np.searchsorted([piece.onset_s for piece in signal.pieces], onsets_s + 1e-6) - 1
    for row in np.flatnonzero(~signal.unusable.overlaps(onsets_s, ends_s)):
        samples = signal.pieces[owners[row]].between(onsets_s[row], ends_s[row]).samples[:width]
        windows[row, : len(samples)] = samples - samples[:1]
    bins = np.fft.rfft(_centred(windows) * np.hanning(width).astype(np.float32))[:, _SKETCH_BINS]
    bins = np.pad(bins, [(0, 0), (0, _SKETCH_BINS.stop - _SKETCH_BINS.start - bins.shape[1])])
    vectors = np.hstack([bins.real, bins.imag])
    with np.errstate(invalid="ignore"):
        return (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).astype(np.float32)


def compare_channels(sketches: Mapping[str, Floats]) -> tuple[dict[str, float], list[Finding]]:
    """Each channel's median correlation with the others, and those that are another's twin.

    A pair's correlation is that of its median window, which a brief fault does not move.
    """
    names = list(sketches)
    if len(names) < 2:
        return {}, []
    stacked = np.stack(list(sketches.values()), axis=1)
    typical, findings = {}, []
    for index, name in enumerate(names):
        by_window = (stacked @ stacked[:, index, :, None])[:, :, 0]
        is_known = np.isfinite(by_window).sum(axis=0) >= _FEWEST_WINDOWS
        is_known[index] = False
        if not is_known.any():
            continue
        correlations = np.zeros(len(names))
        correlations[is_known] = np.nanmedian(by_window[:, is_known], axis=0)
        typical[name] = float(np.median(correlations[is_known]))
        if (closest := np.abs(correlations[:index]).max(initial=0)) > _BRIDGED:
            findings.append(_twin(name, names[np.abs(correlations[:index]).argmax()], closest))
    return typical, findings


def _twin(name: str, other: str, correlation: float) -> Finding:
    code, cause = (
        ("duplicate_channel", "one signal under two names")
        if correlation > _IDENTICAL
        else ("bridged_channels", "two electrodes that gel or sweat has joined")
    )
    message = (
        f'"{name}" and "{other}" are all but the same (r = {correlation:.4f}): probably {cause}. '
        "It counts twice in means over channels. List one of them under bad_channels."
    )
    return Finding(code, message, channel=name)


def _polarity_score(signal: Signal, spans: Intervals) -> float | None:
    """Whether slow waves point the way they do at the scalp, against a mastoid: from -1 to +1.

    Each window votes twice: on whether troughs reach further than peaks, and on whether fast
    spindle activity is stronger on the positive half of the slow wave (Mölle et al. 2002).
    """
    if signal.rate_hz <= 2 * _SIGMA_HZ[1]:
        return None
    windows = _spread_windows(signal, spans.lasting(_POLARITY_WINDOW_S), _POLARITY_WINDOW_S)
    if len(windows) < _FEWEST_WINDOWS:
        return None
    width = windows.shape[1]
    spectra = np.fft.rfft(windows * _edge_taper(width))[:, :_POINTS].astype(np.complex128)
    frequencies_hz = np.fft.rfftfreq(width, 1 / signal.rate_hz)[:_POINTS]

    def analytic(low_hz: float, high_hz: float) -> np.ndarray:
        inside = (frequencies_hz >= low_hz) & (frequencies_hz <= high_hz)
        return np.fft.ifft(spectra * inside, _POINTS)[:, _MIDDLE]

    shape = _centred(analytic(*_SHAPE_HZ).real)
    sigma = _centred(np.abs(analytic(*_SIGMA_HZ)))
    deep_troughs = -(shape * shape * shape).sum(axis=1)
    sigma_on_peaks = (analytic(*_SLOW_HZ).real * sigma).sum(axis=1)
    return float(np.sign([deep_troughs, sigma_on_peaks]).mean())


def _edge_taper(width: int) -> Floats:
    """1 over the middle three quarters, falling to 0 at both ends."""
    rise = np.minimum(8 * np.minimum(np.arange(width), np.arange(width)[::-1]) / width, 1)
    return (np.sin(rise * np.pi / 2) ** 2).astype(np.float32)


def _centred(rows: Floats) -> Floats:
    return rows - rows.mean(axis=1, keepdims=True)


def _spread_windows(
    signal: Signal, spans: Intervals, window_s: float = _WINDOW_S, most: int = _MOST_WINDOWS
) -> Floats:
    """Windows spread evenly over `spans`, one to a row, each less its mean.

    Where no span is long enough, the windows are as long as the longest.
    """
    cuts = [piece.samples for piece in signal.cut(spans)]
    lengths = np.array([len(cut) for cut in cuts], np.int64)
    width = min(max(round(window_s * signal.rate_hz), 8), int(lengths.max(initial=0)))
    if width < 2:
        return np.empty((0, 2), np.float32)
    before = np.concatenate([[0], np.cumsum(lengths // width)])
    count = min(most, int(before[-1]))
    chosen = ((np.arange(count) + 0.5) * before[-1] / count).astype(np.int64)
    owners = np.searchsorted(before, chosen, "right") - 1
    starts = (chosen - before[owners]) * width
    windows = np.stack([cuts[i][at : at + width] for i, at in zip(owners, starts, strict=True)])
    with np.errstate(over="ignore", invalid="ignore"):
        windows -= windows.mean(axis=1, keepdims=True)
    return windows


def _deviations(windows: Floats) -> Floats:
    """The standard deviation of each row."""
    return np.sqrt(np.einsum("ij,ij->i", windows, windows, dtype=np.float64) / windows.shape[1])
