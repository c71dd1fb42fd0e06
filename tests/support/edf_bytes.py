"""Write EDF and BDF files field by field, faults included, which no library would."""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Trace:
    """`values` are in `unit`, and are spread evenly over the records."""

    label: str | bytes
    values: np.ndarray
    unit: str | bytes = "uV"
    physical: tuple = (-500, 500)
    digital: tuple = (-32768, 32767)
    transducer: str = ""
    written: dict = field(default_factory=dict)
    """Header fields to write as given, whatever the truth."""

    def counts(self):
        (low, high), (first, last) = self.physical, self.digital
        exact = (np.asarray(self.values) - low) / (high - low) * (last - first) + first
        return np.clip(np.round(exact), first, last).astype("<i4")


def noise(seconds, rate_hz=100, *, seed=0, rms=20.0):
    return np.random.default_rng(seed).normal(0, rms, round(seconds * rate_hz))


def sine(seconds, frequency_hz, amplitude=50.0, rate_hz=100):
    times_s = np.arange(round(seconds * rate_hz)) / rate_hz
    return amplitude * np.sin(2 * np.pi * frequency_hz * times_s)


def stamps(onsets_s, events=None):
    """Each record's annotation bytes: its time stamp, then `events[record]`."""
    events = events or {}
    return [
        f"+{onset_s}\x14\x14\0".encode() + events.get(record, b"")
        for record, onset_s in enumerate(onsets_s)
    ]


def edf_bytes(traces, records, record_s=1, *, annotations=None, bdf=False, **written):
    width = 3 if bdf else 2
    blocks = [
        trace.counts().view(np.uint8).reshape(-1, 4)[:, :width].reshape(records, -1)
        for trace in traces
    ]
    if annotations:
        size = (max(map(len, annotations)) // width + 1) * width
        padded = b"".join(text.ljust(size, b"\0") for text in annotations)
        blocks.append(np.frombuffer(padded, np.uint8).reshape(records, size))
        traces = [*traces, Trace("EDF Annotations", np.empty(0), "")]
    fields = {
        "version": (b"\xffBIOSEMI" if bdf else 0, 8),
        "patient": ("X X X X", 80),
        "recording": ("Startdate X X X X", 80),
        "date": ("02.03.21", 8),
        "time": ("23.05.09", 8),
        "header_size": (256 * (len(traces) + 1), 8),
        "reserved": ("EDF+C" if annotations else "", 44),
        "declared_records": (records, 8),
        "duration": (record_s, 8),
        "signals": (len(traces), 4),
    }
    assert written.keys() <= fields.keys()
    header = [_padded(written.get(name, value), size) for name, (value, size) in fields.items()]
    described = [_fields(t, b.shape[1] // width) for t, b in zip(traces, blocks, strict=True)]
    header += [text for column in zip(*described, strict=True) for text in column]
    return b"".join(header) + np.hstack(blocks).tobytes()


def write(path, *arguments, **options):
    path.write_bytes(edf_bytes(*arguments, **options))
    return path


def _fields(trace, samples):
    fields = {
        "label": (trace.label, 16),
        "transducer": (trace.transducer, 80),
        "unit": (trace.unit, 8),
        "physical_min": (trace.physical[0], 8),
        "physical_max": (trace.physical[1], 8),
        "digital_min": (trace.digital[0], 8),
        "digital_max": (trace.digital[1], 8),
        "filters": ("", 80),
        "samples": (samples, 8),
        "reserved": ("", 32),
    }
    return [_padded(trace.written.get(name, value), size) for name, (value, size) in fields.items()]


def _padded(value, size):
    raw = value if isinstance(value, bytes) else str(value).encode()
    assert len(raw) <= size, raw
    return raw.ljust(size)
