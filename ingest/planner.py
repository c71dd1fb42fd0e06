"""Compare what each night should have with what the store holds."""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from sleeplake.core.errors import InputError
from sleeplake.ingest.channels import resolve_channels
from sleeplake.ingest.fingerprints import Fingerprint, FingerprintCache, StillChangingError
from sleeplake.ingest.keys import Inputs, Keys, Layout
from sleeplake.ingest.outcomes import Outcome, Work
from sleeplake.ingest.scoring import scoring_files
from sleeplake.ingest.selection import select_analyses, with_upstream
from sleeplake.ingest.study import RecordingSpec, Study
from sleeplake.store.bundles import CHANNELS, NIGHT, Result, Stored, why_different
from sleeplake.store.folder import Store
from sleeplake.store.inventory import Inventory
from sleeplake.store.snapshots import latest_snapshot


@dataclass(frozen=True)
class Plan:
    inputs: Inputs
    found: Mapping[str, Stored]
    """Results that are at hand, current or not."""
    to_rename: Sequence[tuple[Stored, Result]]
    """Results that were computed under another recording's or analysis's name."""
    to_compute: Mapping[str, Result]
    work: Sequence[Work]
    source: dict[str, object]
    refused: Mapping[str, str] = field(default_factory=dict)
    """Analyses whose own file cannot be read, and why."""

    @property
    def is_done(self) -> bool:
        return not self.to_rename and not self.to_compute

    def outcome(self) -> Outcome:
        """Before any work."""
        outcome = Outcome(self.inputs.spec.id, dict(self.found), source=self.source)
        for name, message in self.refused.items():
            outcome.fail("input_refused", message, name)
        return outcome


class Planner:
    def __init__(self, study: Study, store: Store, only: Sequence[str] = ()) -> None:
        self.study, self.store = study, store
        self.snapshot = latest_snapshot(store)
        self.inventory = Inventory(store)
        self.current = self.inventory.contents(self.snapshot)
        self.cache = FingerprintCache(store)
        self.keys = Keys(study)
        self.changed = {
            name
            for name, definition in self.keys.definitions.items()
            if self.snapshot.analyses.get(name, definition).signature != definition.signature
        }
        self.analyses = select_analyses(study, only, self.snapshot.analyses, self.changed)
        self._upstream = {name: analysis.upstream for name, analysis in study.analyses.items()}
        self._layouts: dict[object, Layout] = {}
        self._folders: dict[str, str] = {}

    def has(self, recording_id: str) -> bool:
        return recording_id in self.current.get(NIGHT, {})

    def layout(self, spec: RecordingSpec, signal: Fingerprint) -> Layout:
        key = signal.headers, spec.channel_options.model_dump_json()
        if (layout := self._layouts.get(key)) is None:
            resolution = resolve_channels(signal.headers, self.study.channels, spec.channel_options)
            layout = self._layouts[key] = Layout(resolution, self.study.analyses)
        return layout

    def plan(self, spec: RecordingSpec, signal: Fingerprint) -> Plan:
        scoring = self.cache.files(scoring_files(spec.scoring)) if spec.scoring else None
        event_files, unreadable = self._event_files(spec)
        inputs = Inputs(spec, signal, scoring, event_files, self.layout(spec, signal))
        found, to_rename, to_compute, work, refused = {}, [], {}, [], {}
        for name, result in self._chosen(self.keys.results(inputs)).items():
            if name in unreadable:
                # Were the file to appear meanwhile, its rows would get a key that lacks its hash.
                refused[name] = unreadable[name]
                continue
            current = self.current.get(name, {}).get(spec.id)
            if current and current.result == result:
                found[name] = current
                continue
            stored = self.inventory.find(result)
            if stored is None:
                to_compute[name] = result
            elif stored.result == result:
                found[name] = stored
            else:
                to_rename.append((stored, result))
            work.append(Work(spec.id, name, self._reason(current, result), stored is None))
        return Plan(inputs, found, to_rename, to_compute, work, self._source(inputs), refused)

    def _chosen(self, wanted: Mapping[str, Result]) -> dict[str, Result]:
        """The selected analyses, and any other that would no longer fit this night's inputs."""
        outdated = [
            name
            for name in self.study.analyses.keys() - self.analyses - self.changed
            if (current := self.current.get(name, {}).get(wanted[name].recording_id))
            and current.result != wanted[name]
        ]
        names = {NIGHT, CHANNELS, *self.analyses, *with_upstream(outdated, self._upstream)}
        return {name: result for name, result in wanted.items() if name in names}

    def _reason(self, current: Stored | None, result: Result) -> str:
        if current is not None:
            return why_different(current.result, result)
        if any(
            not self.inventory.bundle(e.bundle)
            for e in self.snapshot.results.get(result.analysis, ())
        ):
            return "new, or its file is damaged"
        if not self.has(result.recording_id):
            return "new recording"
        return "not done yet" if result.analysis in self.snapshot.analyses else "new analysis"

    def _event_files(
        self, spec: RecordingSpec
    ) -> tuple[dict[str, Fingerprint | None], dict[str, str]]:
        """By analysis: the files' hashes, and why some have none."""
        files: dict[str, Fingerprint | None] = {}
        unreadable = {}
        for name, analysis in self.study.analyses.items():
            if pattern := analysis.parameters.event_file():
                try:
                    files[name] = self.cache.files([spec.expand(pattern)])
                except StillChangingError:
                    raise
                except InputError as error:
                    files[name], unreadable[name] = None, str(error)
        return files, unreadable

    def _source(self, inputs: Inputs) -> dict[str, object]:
        spec = inputs.spec
        return {
            "recording_id": spec.id,
            "signal_path": self.relative(spec.signal),
            "scoring_path": spec.scoring and self.relative(spec.scoring),
            "signal_fingerprint": inputs.signal.digest,
            "reading": json.dumps(inputs.layout.reading),
            "files": [self.relative(path) for path in inputs.states],
        }

    def relative(self, path: Path | str) -> str:
        """As seen from the store, so that a folder holding both can be moved."""
        folder, name = os.path.split(path)
        if folder not in self._folders:
            real = Path(folder).resolve()
            self._folders[folder] = real.as_posix()
            with suppress(ValueError):  # on another Windows drive
                self._folders[folder] = Path(os.path.relpath(real, self.store.root)).as_posix()
        return f"{self._folders[folder]}/{name}"
