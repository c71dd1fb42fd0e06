"""Judge a channel: its unusable stretches, amplitude, mains noise and polarity."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from sleeplake.core.arrays import Floats, Ints, true_runs
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal

_CONSTANT_S, _CONSTANT_SAMPLES = 0.25, 10
# An unplugged input still flickers in its last bit.
_QUIET_S, _QUIET_UV = 2.0, 0.25
_CLIPPED_SAMPLES = 3
_AT_LIMIT_S = 0.01
# An amplifier may saturate short of the file's range. A slow wave crests more briefly.
_AT_EXTREME_S = 0.05
# Between two clipped stretches this close, the amplifier is only swinging across.
_SWING_S = 0.25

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

_POLARITY_WINDOW_S, _FEWEST_WINDOWS = 8.0, 5
_SHAPE_HZ = 0.5, 8.0
_SLOW_HZ = 0.5, 2.0
_SIGMA_HZ = 12.0, 16.0
# Each band is rebuilt with this many points to a window, whatever the sampling rate.
_POINTS = 256
_MIDDLE = slice(_POINTS // 8, -_POINTS // 8)


@dataclass(frozen=True)
class Faults:
    flat: Intervals = field(default_factory=Intervals)
    clipped: Intervals = field(default_factory=Intervals)
    non_finite: Intervals = field(default_factory=Intervals)

    @property
    def unusable(self) -> Intervals:
        return self.flat | self.clipped | self.non_finite

    def __or__(self, other: "Faults") -> "Faults":
        return Faults(
            self.flat | other.flat, self.clipped | other.clipped, self.non_finite | other.non_finite
        )

    def seconds(self) -> dict[str, float]:
        """The time lost to each kind. No time counts twice."""
        return {
            "flat": (self.flat - self.clipped - self.non_finite).total_s,
            "clipped": (self.clipped - self.non_finite).total_s,
            "non_finite": self.non_finite.total_s,
        }


@dataclass(frozen=True, eq=False)
class CheckedSignal(Signal):
    """A signal that remembers why each part of `unusable` is."""

    faults: Faults = field(default_factory=Faults)
    is_auxiliary: bool = False


def measure_quality(signal: Signal, nrem: Intervals | None = None) -> dict[str, float | None]:
    """Columns of the `channels` table. Polarity is judged within `nrem` (N2 and N3), if any."""
    lost_s = signal.faults.seconds() if isinstance(signal, CheckedSignal) else {}
    windows = _spread_windows(signal, signal.usable)
    mains_hz, mains_rms_uv = _mains(windows, signal.rate_hz)
    has_slow_waves = not (isinstance(signal, CheckedSignal) and signal.is_auxiliary)
    asleep = signal.usable & (nrem or signal.usable)
    return {
        "usable_s": signal.usable.total_s,
        **{f"{cause}_s": lost_s.get(cause) for cause in ("flat", "clipped", "non_finite")},
        "rms_uv": float(np.median(_deviations(windows))) if len(windows) else None,
        "mains_hz": mains_hz,
        "mains_rms_uv": mains_rms_uv,
        "polarity_score": _polarity_score(signal, asleep) if has_slow_waves else None,
    }


def exact_faults(pieces: Sequence[Piece], limits: tuple[float, float] | None = None) -> Faults:
    """The faults that can be told whatever the unit. `limits` is the range that the file can store.

    Samples that are not finite are overwritten, so that no filter can spread them.
    """
    from sleeplake.ingest.channels.kernels import level_runs

    shortest = _samples(pieces, _CONSTANT_S, _CONSTANT_SAMPLES)
    flat = _spans(pieces, lambda samples: level_runs(samples, shortest, 0.0))
    non_finite = Intervals()
    lowest, highest = _extremes(pieces)
    if not math.isfinite(highest - lowest):
        non_finite = _spans(pieces, _bridge_non_finite)
        lowest, highest = _extremes(pieces)
    if lowest == highest:
        return Faults(flat=flat, non_finite=non_finite)
    clipped = _held_at(pieces, lowest, limits) | _held_at(pieces, highest, limits)
    recorded = Intervals([piece.onset_s for piece in pieces], [piece.end_s for piece in pieces])
    clipped |= recorded & (~clipped - (~clipped).lasting(_SWING_S))
    return Faults(flat, clipped, non_finite)


def quiet_faults(pieces: Sequence[Piece]) -> Faults:
    """Stretches too quiet to come from a body. The samples must be in µV."""
    from sleeplake.ingest.channels.kernels import level_runs

    shortest = _samples(pieces, _QUIET_S, _CONSTANT_SAMPLES)
    return Faults(flat=_spans(pieces, lambda samples: level_runs(samples, shortest, _QUIET_UV)))


def _held_at(
    pieces: Sequence[Piece], level: float, limits: tuple[float, float] | None
) -> Intervals:
    from sleeplake.ingest.channels.kernels import runs_at

    at_limit = limits and min(abs(level - end) for end in limits) <= (limits[1] - limits[0]) * 1e-4
    shortest = _samples(pieces, _AT_LIMIT_S if at_limit else _AT_EXTREME_S, _CLIPPED_SAMPLES)
    return _spans(pieces, lambda samples: runs_at(samples, shortest, level))


def _bridge_non_finite(samples: Floats) -> Ints:
    """Draw a straight line across each run of NaN or infinity, and return the runs."""
    bad = ~np.isfinite(samples)
    starts, stops = true_runs(bad)
    neighbours = np.union1d(starts[starts > 0] - 1, stops[stops < len(samples)])
    if len(neighbours):
        samples[bad] = np.interp(np.flatnonzero(bad), neighbours, samples[neighbours])
    else:
        samples[bad] = 0
    return np.column_stack([starts, stops])


def _extremes(pieces: Sequence[Piece]) -> tuple[float, float]:
    """NaN if any sample is."""
    lowest = np.min([piece.samples.min() for piece in pieces])
    return float(lowest), float(np.max([piece.samples.max() for piece in pieces]))


def _samples(pieces: Sequence[Piece], duration_s: float, at_least: int) -> int:
    return max(math.ceil(duration_s * pieces[0].rate_hz - 1e-9), at_least)


def _spans(pieces: Sequence[Piece], find_runs: Callable[[Floats], Ints]) -> Intervals:
    times = np.concatenate([p.onset_s + find_runs(p.samples) / p.rate_hz for p in pieces])
    return Intervals(times[:, 0], times[:, 1])


def implausible_amplitude_uv(signal: Signal) -> float | None:
    """The typical standard deviation, if nine tenths of the usable time is too small or too large.

    A channel that is good for a part of the night has the right unit, whatever the rest is like.
    """
    spread = _deviations(_spread_windows(signal, signal.usable.lasting(_SHORTEST_S)))
    if not len(spread):
        return None
    low, typical, high = np.quantile(np.nan_to_num(spread, nan=1e38, posinf=1e38), [0.1, 0.5, 0.9])
    return float(typical) if high < _PLAUSIBLE_UV[0] or low > _PLAUSIBLE_UV[1] else None


def likely_unit(amplitude_uv: float, taken_unit_uv: float) -> str:
    """The unit under which these samples would look most like EEG."""
    stored = max(amplitude_uv / taken_unit_uv, 1e-30)
    return min(_UNITS_UV, key=lambda unit: abs(math.log(stored * _UNITS_UV[unit] / _TYPICAL_UV)))


def _mains(windows: Floats, rate_hz: float) -> tuple[float | None, float | None]:
    """The stronger mains line and its RMS above the spectrum beside it, in the median window."""
    width = windows.shape[1]
    visible = [line_hz for line_hz in _MAINS_HZ if line_hz + 2 * _LINE_HALF_WIDTH_HZ < rate_hz / 2]
    if not visible or not len(windows) or width < 2 * rate_hz:
        return None, None
    taper = np.hanning(width).astype(np.float32)
    power = np.abs(np.fft.rfft(windows * taper)) ** 2 * (2 / (width * np.sum(taper**2)))
    frequencies_hz = np.fft.rfftfreq(width, 1 / rate_hz)
    excess = {}
    for line_hz in visible:
        distance_hz = np.abs(frequencies_hz - line_hz)
        on_line = distance_hz <= _LINE_HALF_WIDTH_HZ
        beside = power[:, ~on_line & (distance_hz <= _FLANK_HZ)].mean(axis=1) * on_line.sum()
        above = float(np.median(power[:, on_line].sum(axis=1) - beside))
        excess[line_hz] = above if above > _STANDS_OUT * np.median(beside) else 0.0
    line_hz = max(excess, key=excess.__getitem__)
    return (line_hz, excess[line_hz] ** 0.5) if excess[line_hz] > 0 else (None, 0.0)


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


def _spread_windows(signal: Signal, spans: Intervals, window_s: float = _WINDOW_S) -> Floats:
    """Windows spread evenly over `spans`, one to a row, each less its mean.

    Their number is limited, so a long night costs no more than a short one. Where no span is long
    enough, the windows are as long as the longest.
    """
    cuts = [piece.samples for piece in signal.cut(spans)]
    lengths = np.array([len(cut) for cut in cuts], np.int64)
    width = min(max(round(window_s * signal.rate_hz), 8), int(lengths.max(initial=0)))
    if width < 2:
        return np.empty((0, 2), np.float32)
    before = np.concatenate([[0], np.cumsum(lengths // width)])
    count = min(_MOST_WINDOWS, int(before[-1]))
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
