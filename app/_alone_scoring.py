"""The stages of an array or a Raw: from a list, a scoring file, or the Raw's own annotations."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sleeplake.core.errors import InputError
from sleeplake.ingest.scoring import Scoring, ScoringOptions, load_scoring
from sleeplake.ingest.scoring.draft import Draft, DraftEntry
from sleeplake.ingest.signals import Recording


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
