"""The sleep that is measured, repeated into EDF files of any length and number of channels."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import NDArray
from scipy.signal import resample_poly

from benchmarks.studies import RATE_HZ, channel_names
from sleeplake.core.arrays import Floats
from sleeplake.core.errors import InputError, StudyError
from sleeplake.core.signal import Signal
from sleeplake.demo import simulate_night
from sleeplake.ingest.channels import read_channel, resolve_channels
from sleeplake.ingest.compute.scored_recording import ScoredRecording
from sleeplake.ingest.init import start_study
from sleeplake.ingest.signals import open_recording
from sleeplake.ingest.study import RecordingSpec, Study, load_study

_EPOCH_S = 30
_RANGE_UV = 2000
_SITES = ("C3", "F3", "C4", "F4", "O1", "O2")


@dataclass(frozen=True, eq=False)
class Source:
    description: str
    counts: NDArray[np.int16]
    """By channel, second and sample, as an EDF file holds them."""
    stages: Sequence[str]
    """One for each 30 s."""

    @classmethod
    def of(cls, description: str, channels_uv: Sequence[Floats], stages: Sequence[str]) -> "Source":
        scaled = np.stack(channels_uv).clip(-_RANGE_UV, _RANGE_UV) * (32767 / _RANGE_UV)
        counts = scaled.round().astype(np.int16).reshape(len(scaled), -1, RATE_HZ)
        return cls(description, counts, stages)

    def stages_for(self, hours: float) -> list[str]:
        return np.resize(self.stages, round(hours * 3600 / _EPOCH_S)).tolist()

    def write(self, edf: Path, hours: float, channels: int) -> Path:
        """An EDF file with its scoring beside it. Time and channels are repeated to fill it."""
        stages = self.stages_for(hours)
        rows = np.arange(channels) % len(self.counts)
        edf.parent.mkdir(parents=True, exist_ok=True)
        with edf.open("wb") as file:
            file.write(edf_header(edf.stem, len(stages) * _EPOCH_S, channels))
            for second in range(len(stages) * _EPOCH_S):
                file.write(self.counts[rows, second % self.counts.shape[1]].astype("<i2").data)
        edf.with_suffix(".txt").write_text("\n".join(stages) + "\n")
        return edf


def edf_header(patient: str, seconds: int, channels: int) -> bytes:
    general = [(8, 0), (80, patient), (80, ""), (8, "01.01.24"), (8, "23.00.00")]
    general += [(8, 256 * (channels + 1)), (44, ""), (8, seconds), (8, 1), (4, channels)]
    alike = [(80, ""), (8, "uV"), (8, -_RANGE_UV), (8, _RANGE_UV), (8, -32767), (8, 32767)]
    alike += [(80, ""), (8, RATE_HZ), (32, "")]
    fields = [
        *general,
        *((16, name) for name in channel_names(channels)),
        *(field for field in alike for _ in range(channels)),
    ]
    return "".join(str(value).ljust(width) for width, value in fields).encode("ascii")


def repeat_night(edf: Path, count: int) -> None:
    """Make the night one of `count` in its folder, taking no more room on the disk."""
    scoring = edf.with_suffix(".txt").read_text()
    for number in range(1, count):
        twin = edf.with_stem(f"{edf.stem}-{number}")
        os.link(edf, twin)
        # Nights with equal files would be computed once.
        twin.with_suffix(".txt").write_text(scoring + "\n" * number)


def simulated(hours: float, channels: int) -> Source:
    night = simulate_night(0, hours, RATE_HZ, _SITES[:channels])
    return Source.of("a simulated night", list(night.samples.values()), night.stages)


def from_folder(folder: Path, channels: int) -> Source:
    """The first night with N2 or N3 sleep, of the folder's study. The folder is only read."""
    if not folder.exists():
        raise InputError(f"{folder} does not exist. Name a folder of recordings, or a study file.")
    path = folder / "study.toml" if folder.is_dir() else folder
    if path.exists():
        return _first_night(load_study(path), channels)
    with TemporaryDirectory() as linking:
        (Path(linking) / "data").symlink_to(folder.resolve())
        try:
            return _first_night(load_study(start_study(linking).path), channels)
        except (InputError, StudyError) as error:
            raise InputError(
                f"{folder} needs a study file: run `sleeplake init` on it, and complete that. "
                f"Without one: {str(error).replace(f'{linking}/', '')}"
            ) from error


def _first_night(study: Study, channels: int) -> Source:
    refusals = []
    for spec in study.recordings:
        try:
            return _read(study, spec, channels)
        except InputError as error:
            refusals.append(str(error))
    raise InputError("\n".join(["No recording can be used.", *refusals[:5]]))


def _read(study: Study, spec: RecordingSpec, channels: int) -> Source:
    headers = open_recording(spec.signal).channels
    night = ScoredRecording.open(
        spec, resolve_channels(headers, study.channels, spec.channel_options)
    )
    derivations = list(night.resolution.derivations.values())[:channels]
    epochs = np.arange(night.recording.duration_s // _EPOCH_S)
    stages = night.hypnogram.stage_at((epochs + 0.5) * _EPOCH_S)
    if not derivations or not np.isin(stages, ["N2", "N3"]).any():
        raise InputError(f"{spec.signal}: it needs an EEG channel, and epochs scored N2 or N3.")
    seconds = len(epochs) * _EPOCH_S
    samples = [_at_common_rate(read_channel(night.recording, d), seconds) for d in derivations]
    description = f"{spec.signal.name} ({seconds / 3600:.2g} h × {len(samples)} channel(s))"
    return Source.of(description, samples, stages.tolist())


def _at_common_rate(signal: Signal, seconds: int) -> Floats:
    """Gaps become zeros."""
    samples = np.zeros(seconds * RATE_HZ, np.float32)
    ratio = Fraction(RATE_HZ / signal.rate_hz).limit_denominator(1000).as_integer_ratio()
    for piece in signal.pieces:
        room = samples[math.ceil(piece.onset_s * RATE_HZ) :]
        resampled = resample_poly(np.nan_to_num(piece.samples), *ratio)[: len(room)]
        room[: len(resampled)] = resampled
    return samples
