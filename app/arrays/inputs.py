"""Read an array or an `mne.io.Raw`, and its stages, with the same checks as a study's files."""

import math
import numbers
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from sleeplake.core.annotations import Annotation
from sleeplake.core.errors import InputError, ParameterError, suggest
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.ingest.channels import (
    ChannelOptions,
    ChannelRejectedError,
    Resolution,
    parse_channels,
    read_channel,
    resolve_channels,
)
from sleeplake.ingest.channels.labels import stated_kind
from sleeplake.ingest.channels.resolution import Derivation, Term
from sleeplake.ingest.channels.settings import AMPLITUDE_LIMIT_UV
from sleeplake.ingest.compute.engine import Refusal
from sleeplake.ingest.scoring import Scoring, ScoringOptions, load_scoring
from sleeplake.ingest.scoring.draft import Draft, DraftEntry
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

    def resolution(
        self,
        wanted: Sequence[str] | None,
        roles: Collection[str],
        amplitude_limit_uv: float = AMPLITUDE_LIMIT_UV,
    ) -> Resolution:
        """Channels that fill a role are analysed only if they are named."""
        headers = {header.label: header for header in self.recording.channels}
        names = [name for name in self.usual if name not in roles] if wanted is None else wanted
        if not names:
            raise ParameterError(
                "There is no EEG channel to analyse, or all are marked as bad. "
                f"Name some with `channels`. {suggest('', headers)}"
            )
        for name in (*names, *roles):
            if name not in headers:
                raise ParameterError(f'There is no channel "{name}". {suggest(name, headers)}')
            if name in self.bads:
                raise ParameterError(f'"{name}" is in raw.info["bads"]. Remove it there or here.')
            if headers[name].unit not in _UNITS_UV:
                raise ParameterError(f'"{name}" is not a potential. Leave it out of `channels`.')
        derivation = partial(Derivation, amplitude_limit_uv=amplitude_limit_uv)
        auxiliary = {
            name: derivation(name, (_term(headers[name]),), auxiliary_kind=_kind(name))
            for name in roles
            if name not in names
        }
        analysed = {name: derivation(name, (_term(headers[name]),)) for name in names}
        return Resolution(analysed, auxiliary=Resolution(auxiliary))

    def read(self, resolution: Resolution, name: str) -> Signal | Refusal:
        try:
            return read_channel(self.recording, resolution.with_auxiliary.derivations[name])
        except ChannelRejectedError as error:
            # A study's remedy for this, the key `unit`, does not exist here.
            message = (
                f'"{name}" typically varies by {error.size_uv:.3g} µV, which is implausible. '
                + self._unit_remedy(error.likely_unit)
            )
            return Refusal("rejected", replace(error.finding, message=message), is_own=True)

    def _unit_remedy(self, likely: str) -> str:
        if isinstance(self.recording, MneRecording):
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
    return Source(ArrayRecording(samples, float(rate_hz), labels), labels)


class ArrayRecording(Recording):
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


def _kind(label: str) -> str:
    """It decides how the channel is checked: an ECG may be larger than any EEG."""
    return stated_kind(ChannelHeader(0, label, "", 0.0), is_numbered=False) or "EEG"


def _term(header: ChannelHeader) -> Term:
    return Term(
        header.index, header.label, 1.0, header.unit, _UNITS_UV[header.unit], header.rate_hz
    )


def read_scoring(hypnogram: Any, options: ScoringOptions, recording: Recording) -> Scoring:
    signal: dict[str, Any] = {
        "start_time": recording.start_time,
        "duration_s": recording.duration_s,
        "recorded": recording.recorded,
        "embedded": recording.annotations(),
    }
    try:
        if hypnogram is None:
            scoring = load_scoring(None, options, **signal)
            return replace(scoring, findings=scoring.findings if scoring.format else ())
        if isinstance(hypnogram, str | os.PathLike):
            return load_scoring(_file(hypnogram), options, **signal)
        return load_scoring(Draft(_entries(hypnogram, recording), counted=True), options, **signal)
    except InputError as error:
        # The remedies are the same here, as keyword arguments.
        raise InputError(str(error).replace(" under [[recordings]]", "")) from None


def _file(name: str | os.PathLike[str]) -> Path:
    if not (path := Path(name).expanduser()).is_file():
        raise InputError(
            f"{path}: there is no such scoring file. Check the path, or give the stages as a list, "
            'as in hypnogram=["W", "N1", "N2"].'
        )
    return path


def _entries(hypnogram: Any, recording: Recording) -> list[DraftEntry]:
    stages = np.asarray(hypnogram, dtype=object)
    if stages.ndim != 1 or not stages.size:
        raise InputError(
            'hypnogram must list one stage for each epoch, as in ["W", "N1", "N2"], or name a '
            f"scoring file. This is a {type(hypnogram).__name__} of shape {stages.shape}."
        )
    if len(stages) > 2 * recording.duration_s + 10:
        raise InputError(
            f"hypnogram has {len(stages)} stages for {recording.duration_s:g} s. Give one for each "
            "epoch, not each sample, as in hypnogram[::round(30 * rate_hz)]."
        )
    labels = (each.decode() if isinstance(each, bytes) else str(each) for each in stages)
    return [DraftEntry(label.strip(), index, is_stage=True) for index, label in enumerate(labels)]
