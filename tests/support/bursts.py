"""Noise with bursts planted in it, and the context in which a detector meets it."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from sleeplake.core.signal import Signal
from sleeplake.detectors.contract import Needs, stamp_events
from sleeplake.detectors.parameters import Parameters
from sleeplake.ingest.analysis import Analysis, as_upstream
from sleeplake.store.schema import tables


def power_law_noise(duration_s, rate_hz=100, exponent=2.0, seed=0, gain=None):
    """Density 100 µV²/Hz at 1 Hz. `gain` is a further factor on it, as a function of frequency."""
    count = round(duration_s * rate_hz)
    frequencies = np.fft.rfftfreq(count, 1 / rate_hz)[1:]
    density = 100 * frequencies**-exponent * (gain(frequencies) if gain else 1)
    white = np.fft.rfft(np.random.default_rng(seed).standard_normal(count))
    return np.fft.irfft(white * np.append(0, np.sqrt(density * rate_hz / 2)), count)


def with_bursts(samples, onsets_s, rate_hz=100, duration_s=1.0, frequency_hz=13.0, peak_uv=20.0):
    """Sine bursts with short ramps."""
    times = np.arange(round(duration_s * rate_hz)) / rate_hz
    ramps = np.clip(np.minimum(times, duration_s - times) / 0.1, 0, 1)
    burst = peak_uv * ramps * np.sin(2 * np.pi * frequency_hz * times)
    planted = np.array(samples, dtype=float)
    for onset_s in onsets_s:
        first = round(onset_s * rate_hz)
        planted[first : first + len(burst)] += burst
    return planted


def signal_of(samples, rate_hz=100, name="C3", unusable=None):
    signal = Signal.continuous(np.asarray(samples, np.float32), float(rate_hz), name)
    return signal if unusable is None else Signal(name, signal.pieces, unusable)


def as_stored(detections, hypnogram):
    """An analysis's tables as `Context.upstream` holds them, from (channel, detection) pairs."""
    parts = {}
    for channel, detection in detections:
        for name, rows in stamped(detection, hypnogram).tables.items():
            channels = pa.array([channel] * len(rows), pa.string())
            parts.setdefault(name, []).append(rows.append_column("channel", channels))
    rows = {name: pa.concat_tables(each) for name, each in parts.items()}
    main = tables()[next(iter(rows))]
    return as_upstream(main, {name: each for name, each in rows.items() if len(each)})


def stamped(detection, hypnogram):
    """With its events stamped and its coverage as a table, as the engine stores it."""
    declared = tuple(tables()[name] for name in detection.tables)
    analysis = Analysis("", "", 1, None, Parameters(), declared, Needs())
    stored = {table.name: rows for table, rows in analysis.stored_rows(detection, hypnogram)}
    empty = {
        t.name: stamp_events(detection.tables[t.name], hypnogram) for t in declared if t.is_events
    }
    return replace(detection, tables={**detection.tables, **empty, **stored})
