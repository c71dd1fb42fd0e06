"""Signals for SpiSOP's detectors, and a short way to run them."""

import numpy as np
import polars as pl

from sleeplake.core.signal import Signal
from sleeplake.core.stages import Hypnogram
from sleeplake.core.traces import Excerpt
from sleeplake.detectors.context import Context
from sleeplake.detectors.dsp.trace import Trace
from sleeplake.detectors.registry import find_detector

SPINDLES, SLOW, SPECTRA = "spisop_spindles", "spisop_slow_oscillations", "spectra"


def times(duration_s, rate_hz=100.0):
    return np.arange(int(np.ceil(duration_s * rate_hz))) / rate_hz


def noise(duration_s, sd_uv=1.0, rate_hz=100.0, seed=0):
    return np.random.default_rng(seed).normal(0, sd_uv, len(times(duration_s, rate_hz)))


def sine(t, frequency_hz, amplitude_uv):
    return amplitude_uv * np.sin(2 * np.pi * frequency_hz * t)


def burst(t, center_s, length_s=1.5, amplitude_uv=20.0, frequency_hz=13.3, chirp_hz_per_s=0.0):
    """A waxing and waning wave whose deepest trough is at its centre."""
    lag = t - center_s
    window = np.cos(np.pi * lag / length_s) ** 2 * (np.abs(lag) < length_s / 2)
    phase = 2 * np.pi * (frequency_hz * lag + chirp_hz_per_s * lag**2 / 2)
    return -amplitude_uv * window * np.cos(phase)


def with_spindles(centers_s, duration_s=120, **shape):
    t = times(duration_s)
    return noise(duration_s) + sum(burst(t, center_s, **shape) for center_s in centers_s)


def trace_of(*blocks, rate_hz=100.0):
    """These arrays as the blocks of a trace, 1000 s apart."""
    lengths = np.array([len(block) for block in blocks])
    onsets_s = 1000.0 * np.arange(len(blocks))
    return Trace(
        np.concatenate(blocks).astype(np.float32),
        np.append(0, np.cumsum(lengths)),
        onsets_s,
        np.column_stack([onsets_s, onsets_s + lengths / rate_hz]),
        rate_hz,
    )


def as_signal(samples, rate_hz=100.0, name="C3"):
    if isinstance(samples, Signal):
        return samples
    return Signal.continuous(np.asarray(samples, np.float32), rate_hz, name)


def all_n2(signal, **more):
    return Context(Hypnogram.regular(["N2"] * round(signal.pieces[-1].end_s / 30)), **more)


def parameters(detector, **values):
    return find_detector(detector).parameters(**values)


def run(detector, samples, context=None, **values):
    """Detect on a `Signal` or on samples at 100 Hz, by default with every epoch N2."""
    signal = as_signal(samples)
    params = parameters(detector, **values)
    assert not params.needs().all_channels
    return find_detector(detector).detect(signal, context or all_n2(signal), params)


def trace_of_detection(detector, signal, found, start_s, end_s, **values):
    excerpt = Excerpt(start_s, end_s, found.coverage, {"center_hz": None, **found.result})
    return find_detector(detector).trace(signal, excerpt, parameters(detector, **values))


def run_jointly(detector, channels, context=None, **values):
    signals = {name: as_signal(samples, name=name) for name, samples in channels.items()}
    params = parameters(detector, **values)
    assert params.needs().all_channels
    context = context or all_n2(next(iter(signals.values())))
    return dict(find_detector(detector).detect_jointly(signals, context, params))


def rows(detection, table=None):
    """A detection's main table, or another."""
    return pl.from_arrow(detection.tables[table or next(iter(detection.tables))])


def mean_spectrum(detection):
    """Frequencies and density, over all segments."""
    epochs = rows(detection)
    density = np.average(epochs["psd_uv2_hz"].to_list(), axis=0, weights=epochs["n_segments"])
    return epochs["first_hz"][0] + epochs["step_hz"][0] * np.arange(len(density)), density
