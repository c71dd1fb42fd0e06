"""Read a stored recording's samples again, exactly as they were ingested."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from sleeplake.core.errors import InputError, ParameterError, suggest
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Signal
from sleeplake.core.traces import DetectorTrace, Excerpt, Line
from sleeplake.detectors.registry import detector_names, registered
from sleeplake.detectors.spectrogram import Spectrogram, compute_spectrogram
from sleeplake.detectors.spectrogram_settings import PRESETS, SpectrogramSettings
from sleeplake.ingest.analysis import Analysis
from sleeplake.ingest.channels import Derivation, read_channel
from sleeplake.ingest.compute.engine import trace_of
from sleeplake.ingest.plan.fingerprints import FingerprintCache, fingerprint_files
from sleeplake.ingest.signals import open_recording, signal_files
from sleeplake.queries.figures.night_data import Image, StoredNight, choose_night
from sleeplake.queries.figures.selection import definitions
from sleeplake.queries.lake import Lake

_MOST_WINDOWS = 600
_USUAL_MAX_HZ = 30.0


def read_spectrogram(
    lake: Lake,
    recording_id: str,
    channel: str,
    start_s: float = 0.0,
    end_s: float = math.inf,
    *,
    scale: str = "night",
    **settings: Any,
) -> Spectrogram:
    """A multitaper spectrogram of any time range, computed from a stored recording's file.

    `scale` is night, ultradian or micro_event. `settings` are those of the `spectrogram` detector,
    such as `max_hz` or `window_s`. The result has `times_s`, `frequencies_hz` and `psd_uv2_hz`
    (times × frequencies), which is NaN for windows that hold a gap or unusable signal.
    """
    night = choose_night(lake, recording_id)
    chosen = _settings(scale, settings)
    start_s, end_s = night.cut(start_s, end_s)
    signal = FileReader(lake).signal(night, channel)
    return compute_spectrogram(signal, chosen, start_s=start_s, end_s=end_s)


def _settings(scale: str, given: Mapping[str, Any]) -> SpectrogramSettings:
    from pydantic import ValidationError

    if scale not in PRESETS:
        raise ParameterError(f'There is no scale "{scale}". {suggest(scale, PRESETS)}')
    for name in given.keys() - SpectrogramSettings.model_fields.keys():
        hint = suggest(name, SpectrogramSettings.model_fields)
        raise ParameterError(f'A spectrogram has no setting "{name}". {hint}')
    try:
        return SpectrogramSettings.model_validate({"preset": scale, **given})
    except ValidationError as error:
        first = error.errors()[0]
        message = first["msg"].removeprefix("Value error, ")
        raise ParameterError(": ".join([*map(str, first["loc"]), message])) from None


class FileReader:
    """Gives figures their samples. It keeps the channel that it last read."""

    def __init__(self, lake: Lake) -> None:
        self._lake = lake
        self._last: tuple[tuple[str, str], Signal] | None = None
        self._last_image: tuple[tuple[object, ...], Image] | None = None
        self.unreadable: set[str] = set()
        """The recordings whose files were asked for, and are gone or have changed."""

    def signal(self, night: StoredNight, channel: str) -> Signal:
        if self._last is None or self._last[0] != (night.id, channel):
            self._last = (night.id, channel), self._read(night, channel)
        return self._last[1]

    def image(
        self,
        night: StoredNight,
        channel: str,
        start_s: float,
        end_s: float,
        scale: str,
        max_hz: float,
    ) -> Image:
        # A night's figures differ in how high they reach, and can then share one image.
        asked = (night, channel, start_s, end_s, scale, max(max_hz, _USUAL_MAX_HZ))
        if self._last_image is None or self._last_image[0] != asked:
            self._last_image = asked, self._image(*asked)
        return self._last_image[1]

    def _image(
        self,
        night: StoredNight,
        channel: str,
        start_s: float,
        end_s: float,
        scale: str,
        max_hz: float,
    ) -> Image:
        settings = _settings(scale, {"max_hz": max_hz})
        # Windows too close to be told apart are not computed, as long as no sample is skipped.
        step_s = min(max(settings.step_s, (end_s - start_s) / _MOST_WINDOWS), settings.window_s)
        settings = settings.model_copy(update={"step_s": step_s})
        found = compute_spectrogram(
            self.signal(night, channel), settings, start_s=start_s - step_s, end_s=end_s + step_s
        )
        method = (
            f"Multitaper spectrogram, {settings.window_s:g} s windows, "
            f"{settings.resolution_hz:g} Hz resolution"
        )
        return Image(found.times_s, step_s, found.frequencies_hz, found.psd_uv2_hz, method)

    def raw(
        self, night: StoredNight, channel: str, start_s: float, end_s: float, *, usable_only: bool
    ) -> Line:
        signal, span = self.signal(night, channel), Intervals(start_s, end_s)
        pieces = signal.cut(span & signal.usable if usable_only else span)
        return Line.joined((piece.times_s, piece.samples) for piece in pieces)

    def has_trace(self, analysis: str) -> bool:
        known = definitions(self._lake)[analysis]
        if known.package and known.detector not in detector_names():
            return False
        detector, package = registered(known.detector)
        return detector.trace is not None and package == known.package

    def trace(
        self, night: StoredNight, analysis: str, channel: str, start_s: float, end_s: float
    ) -> DetectorTrace | None:
        known = definitions(self._lake)[analysis]
        detector = registered(known.detector).detector
        if detector.version != known.detector_version:
            raise ParameterError(
                f'"{analysis}" was computed by another version of {known.detector}, whose '
                "trace cannot be drawn. Ingest again, or name other analyses."
            )
        params = detector.parameters.model_validate(known.parameters)
        result = night.results.filter(analysis=analysis, channel=channel).row(0, named=True)
        rows = night.rows("coverage", analysis, channel)
        covered = Intervals(rows["onset_s"], rows["onset_s"] + rows["duration_s"])
        signal, excerpt = self.signal(night, channel), Excerpt(start_s, end_s, covered, result)
        return trace_of(Analysis.of(analysis, known.detector, params), signal, excerpt)

    def _read(self, night: StoredNight, channel: str) -> Signal:
        source = night.table("sources").row(0, named=True)
        reading = json.loads(source["reading"])
        results = night.results.filter(channel=channel).iter_rows(named=True)
        names = [channel] if channel in reading else next(filter(None, map(_averaged, results)), [])
        if names:
            parts = [Derivation.from_json(reading[name]) for name in names]
            derivation = parts[0] if channel in reading else _mean(channel, parts)
            return read_channel(open_recording(self._verified(source)), derivation)
        raise ParameterError(
            f'"{night.id}" has no channel "{channel}" in its file. {suggest(channel, reading)}'
        )

    def _verified(self, source: Mapping[str, Any]) -> Path:
        path = Path(os.path.normpath(self._lake.path / source["signal_path"]))
        self.unreadable.add(source["recording_id"])
        if not path.exists():
            raise InputError(
                f"{path}: the recording is no longer here. Put it back, or correct the study and "
                "ingest again."
            )
        if (found := self._fingerprints.signal(path)) is None:
            found = fingerprint_files(signal_files(path))
            self._fingerprints.remember_signal(path, found)
        if found.digest != source["signal_fingerprint"]:
            raise InputError(
                f"{path}: this is not the file that was ingested, so its samples may not fit the "
                "stored results. Restore it, or ingest again."
            )
        self.unreadable.remove(source["recording_id"])
        return path

    @cached_property
    def _fingerprints(self) -> FingerprintCache:
        """Never saved: drawing does not write to the store."""
        return FingerprintCache(self._lake._session.store)


def _averaged(result: Mapping[str, Any]) -> list[str]:
    steps = json.loads(result["filters"] or "[]")
    return next((step["channels"] for step in steps if step.get("step") == "average"), [])


def _mean(name: str, parts: list[Derivation]) -> Derivation:
    terms = (
        replace(term, weight=term.weight * (-1 if part.inverted else 1) / len(parts))
        for part in parts
        for term in part.terms
    )
    return Derivation(name, tuple(terms), amplitude_limit_uv=parts[0].amplitude_limit_uv)
