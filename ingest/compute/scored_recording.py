"""Open a night: its recording and scoring, and their rows."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from sleeplake.core.annotations import Annotation
from sleeplake.core.findings import Finding
from sleeplake.core.stages import Hypnogram
from sleeplake.detectors.detector import stamp_stage
from sleeplake.ingest.channels import Resolution
from sleeplake.ingest.scoring import Scoring, load_scoring
from sleeplake.ingest.signals import Recording, open_recording
from sleeplake.ingest.study import RecordingSpec
from sleeplake.store.rows import conform, from_records
from sleeplake.store.schema import tables


@dataclass(frozen=True)
class ScoredRecording:
    spec: RecordingSpec
    recording: Recording
    scoring: Scoring
    resolution: Resolution
    annotations: list[Annotation]
    """With the study's names for their channels."""

    @property
    def hypnogram(self) -> Hypnogram:
        return self.scoring.hypnogram

    @property
    def lights_s(self) -> tuple[float | None, float | None]:
        spec, scoring = self.spec, self.scoring
        return (
            scoring.lights_off_s if spec.lights_off_s is None else spec.lights_off_s,
            scoring.lights_on_s if spec.lights_on_s is None else spec.lights_on_s,
        )

    @property
    def findings(self) -> list[Finding]:
        return [*self.recording.findings, *self.scoring.findings, *self._lights_findings()]

    def tables(self) -> dict[str, pa.Table]:
        found = {
            "recordings": self._recordings(),
            "epochs": self._epochs(),
            "annotations": self._annotations(),
            "findings": finding_rows(self.findings),
        }
        return {
            name: conform(tables()[name], rows, {"recording_id": self.spec.id})
            for name, rows in found.items()
        }

    def _lights_findings(self) -> list[Finding]:
        off_s, on_s = self.lights_s
        end_s = self.recording.duration_s if on_s is None else min(on_s, self.recording.duration_s)
        if off_s is None or off_s < end_s:
            return []
        message = (
            f"lights off at {off_s:g} s is not before lights on or the end ({end_s:g} s). "
            "Set lights_off_s and lights_on_s, in seconds from the first sample, in the manifest."
        )
        return [Finding("lights_out_of_order", message)]

    def _recordings(self) -> pa.Table:
        off_s, on_s = self.lights_s
        row = {
            "cohort": self.spec.cohort,
            "subject": self.spec.subject,
            "start_time": self.recording.start_time,
            "duration_s": self.recording.duration_s,
            "recorded_s": self.recording.recorded.total_s,
            "lights_off_s": off_s,
            "lights_on_s": on_s,
            "epoch_s": self.hypnogram.epoch_s,
            "signal_format": self.recording.format,
            "scoring_format": self.scoring.format,
        }
        return from_records("recordings", [row])

    def _epochs(self) -> pa.Table:
        hypnogram = self.hypnogram
        return pa.table(
            {
                "epoch": np.arange(len(hypnogram)),
                "onset_s": hypnogram.onsets_s,
                "duration_s": hypnogram.durations_s,
                "stage": hypnogram.stages.tolist(),
                "rk_stage": hypnogram.rk_stages,
                "artifact": hypnogram.flagged,
            }
        )

    def _annotations(self) -> pa.Table:
        ordered = sorted(self.annotations, key=lambda annotation: annotation.onset_s)
        rows = from_records("annotations", [vars(annotation) for annotation in ordered])
        return stamp_stage(rows.drop_columns(["stage", "epoch"]), self.hypnogram)


def open_scored(spec: RecordingSpec, resolution: Resolution) -> ScoredRecording:
    recording = open_recording(spec.signal)
    scoring = load_scoring(
        spec.scoring,
        spec.scoring_options,
        start_time=recording.start_time,
        duration_s=recording.duration_s,
        recorded=recording.recorded,
        embedded=recording.annotations(),
    )
    return scored_night(spec, recording, scoring, resolution)


def scored_night(
    spec: RecordingSpec, recording: Recording, scoring: Scoring, resolution: Resolution
) -> ScoredRecording:
    labels = {annotation.channel for annotation in scoring.annotations}
    names = {label: label and (resolution.study_name(label) or label) for label in labels}
    annotations = [replace(each, channel=names[each.channel]) for each in scoring.annotations]
    return ScoredRecording(spec, recording, scoring, resolution, annotations)


def finding_rows(findings: Iterable[Finding]) -> pa.Table:
    return from_records("findings", [vars(finding) for finding in findings])
