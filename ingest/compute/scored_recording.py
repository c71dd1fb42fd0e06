"""A recording with its scoring and its channels: their rows, and what a detector is told of it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from sleeplake.core.annotations import Annotation
from sleeplake.core.findings import Finding
from sleeplake.core.stages import Hypnogram
from sleeplake.detectors.context import Context
from sleeplake.detectors.contract import stamp_stage
from sleeplake.ingest.analysis import Analysis
from sleeplake.ingest.channels import Resolution
from sleeplake.ingest.scoring import Scoring, load_scoring
from sleeplake.ingest.signals import Recording, open_recording
from sleeplake.ingest.study import RecordingSpec
from sleeplake.ingest.text import read_table
from sleeplake.sql.arguments import bind_call
from sleeplake.sql.library import built_in
from sleeplake.store.rows import conform, from_records
from sleeplake.store.schema import tables

_CYCLES = "sleep_cycles_v1"


@dataclass(frozen=True)
class ScoredRecording:
    recording: Recording
    scoring: Scoring
    resolution: Resolution

    @classmethod
    def open(cls, spec: RecordingSpec, resolution: Resolution) -> "ScoredRecording":
        """The manifest's lights overrule the scoring's."""
        recording = open_recording(spec.signal)
        scoring = load_scoring(
            spec.scoring,
            spec.scoring_options,
            start_time=recording.start_time,
            duration_s=recording.duration_s,
            recorded=recording.recorded,
            embedded=recording.annotations(),
        )
        if spec.lights_off_s is not None:
            scoring = replace(scoring, lights_off_s=spec.lights_off_s)
        if spec.lights_on_s is not None:
            scoring = replace(scoring, lights_on_s=spec.lights_on_s)
        return cls(recording, scoring, resolution)

    @property
    def hypnogram(self) -> Hypnogram:
        return self.scoring.hypnogram

    @cached_property
    def annotations(self) -> list[Annotation]:
        """With the study's names for their channels."""
        labels = {annotation.channel for annotation in self.scoring.annotations}
        names = {label: label and (self.resolution.study_name(label) or label) for label in labels}
        return [replace(each, channel=names[each.channel]) for each in self.scoring.annotations]

    @property
    def findings(self) -> list[Finding]:
        return [*self.recording.findings, *self.scoring.findings, *self._lights_findings()]

    def tables(self, cohort: str | None, subject: str) -> dict[str, pa.Table]:
        return {
            "recordings": self._recordings(cohort=cohort, subject=subject),
            "epochs": self._epochs(),
            "annotations": self._annotations(),
            "findings": finding_rows(self.findings),
        }

    def context(
        self,
        analysis: Analysis,
        upstream: Mapping[str, Mapping[str, pa.Table]],
        values: Mapping[str, str | None],
        event_file: Path | None,
    ) -> Context:
        """All that the analysis needs but its roles, which the engine reads."""
        rows = read_table(event_file).rows if event_file else ()
        cycles = analysis.needs.cycles
        return Context(
            self.hypnogram,
            self.annotations,
            upstream,
            values={column: values.get(column) for column in analysis.columns},
            cycles=None if cycles is None else self._sleep_cycles(cycles),
            file_events=[
                {k: v for k, v in row.normalised.items() if v is not None} for row in rows
            ],
            study_name=self.resolution.study_name,
        )

    def _sleep_cycles(self, arguments: Mapping[str, Any]) -> pa.Table:
        """From the report's own SQL, run on this night alone."""
        import duckdb

        library = built_in()
        sql, values = bind_call(library.find(_CYCLES), arguments)
        with duckdb.connect(config={"threads": 1, "async_threads": 0}) as connection:
            for name, rows in {"recordings": self._recordings(), "epochs": self._epochs()}.items():
                connection.register(name, conform(tables()[name], rows, {"recording_id": ""}))
            connection.execute(";\n".join(library.definitions(library.needed_by([_CYCLES]))))
            return connection.sql(sql, params=values).to_arrow_table()

    def _lights_findings(self) -> list[Finding]:
        off_s, on_s = self.scoring.lights_off_s, self.scoring.lights_on_s
        end_s = self.recording.duration_s if on_s is None else min(on_s, self.recording.duration_s)
        if off_s is None or off_s < end_s:
            return []
        message = (
            f"lights off at {off_s:g} s is not before lights on or the end ({end_s:g} s). "
            "Set lights_off_s and lights_on_s, in seconds from the first sample, in the manifest."
        )
        return [Finding("lights_out_of_order", message)]

    def _recordings(self, **identity: str | None) -> pa.Table:
        row = {
            "start_time": self.recording.start_time,
            "duration_s": self.recording.duration_s,
            "recorded_s": self.recording.recorded.total_s,
            "lights_off_s": self.scoring.lights_off_s,
            "lights_on_s": self.scoring.lights_on_s,
            "epoch_s": self.hypnogram.epoch_s,
            "signal_format": self.recording.format,
            "scoring_format": self.scoring.format,
        }
        return from_records("recordings", [row | identity])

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


def finding_rows(findings: Iterable[Finding]) -> pa.Table:
    return from_records("findings", [vars(finding) for finding in findings])
