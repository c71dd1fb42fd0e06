"""An array or an `mne.io.Raw` as a recording, so that it is read and checked like a file."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from sleeplake.core.annotations import Annotation
from sleeplake.core.errors import InputError, ParameterError, suggest
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece
from sleeplake.ingest.channels import ChannelOptions, Resolution, parse_channels, resolve_channels
from sleeplake.ingest.channels.resolution import Derivation, Term
from sleeplake.ingest.signals import ChannelHeader, Recording
from sleeplake.ingest.signals.through_mne import MneRecording, describe_raw

_UNITS_UV = {"uV": 1.0, "V": 1e6}
_SCALE_TO_UV = {"V": "multiply by 1e6", "mV": "multiply by 1e3", "nV": "divide by 1e3"}


@dataclass(frozen=True)
class Source:
    recording: Recording
    usual: Sequence[str]
    """The channels analysed unless others are named."""
    bads: Sequence[str] = ()

    @property
    def is_raw(self) -> bool:
        return isinstance(self.recording, MneRecording)

    def resolution(self, wanted: Sequence[str] | None) -> Resolution:
        headers = {header.label: header for header in self.recording.channels}
        names = self.usual if wanted is None else wanted
        if not names:
            raise ParameterError(
                "There is no EEG channel to analyse, or all are marked as bad. "
                f"Name some with `channels`. {suggest('', headers)}"
            )
        for name in names:
            if name not in headers:
                raise ParameterError(f'There is no channel "{name}". {suggest(name, headers)}')
            if name in self.bads:
                raise ParameterError(f'"{name}" is in raw.info["bads"]. Remove it there or here.')
            if headers[name].unit not in _UNITS_UV:
                raise ParameterError(f'"{name}" is not a potential. Leave it out of `channels`.')
        return Resolution({name: Derivation(name, (_term(headers[name]),)) for name in names})

    def unit_remedy(self, likely: str) -> str:
        if self.is_raw:
            return f"A Raw holds volts, but these samples look like {likely}: rescale them."
        scaling = _SCALE_TO_UV.get(likely, "check their scale")
        return f"An array must hold µV, but these samples look like {likely}: {scaling}."


def open_source(data: Any, rate_hz: Any, names: str | Sequence[str] | None) -> Source:
    if hasattr(data, "info") and hasattr(data, "get_data"):
        return _from_raw(data, rate_hz, names)
    samples = _checked_samples(data)
    if isinstance(rate_hz, bool) or not isinstance(rate_hz, numbers.Real):
        raise ParameterError("An array needs its sampling rate. Give rate_hz, as a number.")
    if not 0 < float(rate_hz) < math.inf:
        raise ParameterError(f"rate_hz is {rate_hz}. Give a positive number of Hz.")
    labels = _labels(names, len(samples))
    return Source(_ArrayRecording(samples, float(rate_hz), labels), labels)


class _ArrayRecording(Recording):
    def __init__(self, samples: Any, rate_hz: float, labels: Sequence[str]) -> None:
        self._samples = samples
        headers = [ChannelHeader(i, label, "uV", rate_hz, "EEG") for i, label in enumerate(labels)]
        recorded = Intervals(0, samples.shape[1] / rate_hz)
        super().__init__(Path("The array"), "array", headers, None, recorded, ())

    def annotations(self) -> list[Annotation]:
        return []

    def read(self, index: int, scale: float = 1.0) -> list[Piece]:
        with np.errstate(over="ignore"):
            row = np.ma.filled(self._samples[index].astype(np.float32), np.nan)
        row *= scale
        return [Piece(row, self.channels[index].rate_hz)]


def _checked_samples(data: Any) -> Any:
    """Channels × samples. A masked array keeps its mask, which comes to mean unusable."""
    try:
        samples = data if np.ma.isMaskedArray(data) else np.asarray(data)
    except ValueError:
        raise InputError("The channels differ in length. Analyse them one at a time.") from None
    if samples.dtype.kind not in "fiu" or samples.ndim not in (1, 2) or not samples.size:
        raise InputError(
            "Give an mne.io.Raw, or real numbers in µV: one channel, or channels × samples. This "
            f"is a {type(data).__name__} of shape {samples.shape} and type {samples.dtype}."
        )
    if samples.ndim == 2 and samples.shape[0] > samples.shape[1]:
        raise InputError(
            f"The array's shape is {samples.shape}, but channels come first. Pass its transpose."
        )
    return samples[np.newaxis] if samples.ndim == 1 else samples


def _labels(names: str | Sequence[str] | None, count: int) -> list[str]:
    if names is None:
        return ["EEG"] if count == 1 else [f"EEG{index}" for index in range(count)]
    labels = [names] if isinstance(names, str) else [str(name) for name in names]
    if not len(labels) == len(set(labels)) == count:
        raise ParameterError(
            f"The array has {count} channel(s), but channel_names is {labels}. Name each once."
        )
    return labels


def _from_raw(raw: Any, rate_hz: Any, names: object) -> Source:
    import mne

    if not isinstance(raw, mne.io.BaseRaw):
        raise InputError(f"Give a continuous mne.io.Raw, not {type(raw).__name__}.")
    if rate_hz is not None and not (
        isinstance(rate_hz, numbers.Real) and math.isclose(rate_hz, raw.info["sfreq"])
    ):
        raise ParameterError(
            f"A Raw knows its rate, {raw.info['sfreq']:g} Hz. Leave out rate_hz, and give stages "
            "as hypnogram=..."
        )
    if names is not None:
        raise ParameterError("A Raw names its own channels. To choose some, give `channels`.")
    # Its samples may be in memory and its files long gone.
    unfiled = SimpleNamespace(
        info=raw.info, n_times=raw.n_times, get_data=raw.get_data, filenames=()
    )
    recording = MneRecording(Path("The Raw"), "MNE", unfiled, **describe_raw(mne, raw))
    # MNE calls every channel of an EDF file EEG, so the labels have their say, as in a study.
    eeg = resolve_channels(recording.channels, parse_channels(None, Path()), ChannelOptions())
    bads = raw.info["bads"]
    return Source(recording, [name for name in eeg.derivations if name not in bads], bads)


def _term(header: ChannelHeader) -> Term:
    return Term(
        header.index, header.label, 1.0, header.unit, _UNITS_UV[header.unit], header.rate_hz
    )
