"""Compare what each night should have with what the store holds."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from sleeplake.core.errors import InputError
from sleeplake.ingest.outcomes import Outcome, Work
from sleeplake.ingest.plan.fingerprints import Fingerprint, FingerprintCache, StillChangingError
from sleeplake.ingest.plan.keys import Inputs, Layouts, ResultKeys
from sleeplake.ingest.plan.selection import Scope, with_upstream
from sleeplake.ingest.scoring import scoring_files
from sleeplake.ingest.study import RecordingSpec, Study
from sleeplake.store.bundles import CHANNELS, NIGHT, ResultKey, StoredResult, why_different
from sleeplake.store.inventory import StoreState


@dataclass(frozen=True)
class Plan:
    inputs: Inputs
    found: Mapping[str, StoredResult]
    """Results that are at hand, current or not."""
    to_rename: Sequence[tuple[StoredResult, ResultKey]]
    """Results that were computed under another recording's or analysis's name."""
    to_compute: Mapping[str, ResultKey]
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
    """Gives each night its plan."""

    def __init__(
        self, study: Study, scope: Scope, state: StoreState, cache: FingerprintCache
    ) -> None:
        self._study, self._scope, self._state, self._cache = study, scope, state, cache
        self._layouts, self._keys = Layouts(study), ResultKeys(study)
        self._relative_folder = lru_cache(None)(state.store.relative)

    def plan(self, spec: RecordingSpec, signal: Fingerprint) -> Plan:
        scoring = self._cache.files(scoring_files(spec.scoring)) if spec.scoring else None
        event_files, unreadable = self._event_files(spec)
        inputs = Inputs(spec, signal, scoring, event_files, self._layouts.of(spec, signal.headers))
        found, to_rename, to_compute, work, refused = {}, [], {}, [], {}
        for name, key in self._chosen(self._keys.of(inputs)).items():
            if name in unreadable:
                # Were the file to appear meanwhile, its rows would get a key that lacks its hash.
                refused[name] = unreadable[name]
                continue
            current = self._state.shown(name, spec.id)
            if current and current.key == key:
                found[name] = current
                continue
            stored = self._state.inventory.find(key)
            if stored is None:
                to_compute[name] = key
            elif stored.key == key:
                found[name] = stored
            else:
                to_rename.append((stored, key))
            work.append(Work(spec.id, name, self._reason(current, key), stored is None))
        return Plan(inputs, found, to_rename, to_compute, work, self._source(inputs), refused)

    def left_the_disk(self, spec: RecordingSpec) -> Outcome | None:
        """An archived recording is no failure, and needs no plan: its rows stay."""
        if not self._state.has(spec.id) or not _is_gone(spec.signal):
            return None
        message = f"{spec.signal} is no longer there. Its results stay until `ingest --prune`."
        return Outcome(spec.id).warn("file_gone", message)

    def _chosen(self, wanted: Mapping[str, ResultKey]) -> dict[str, ResultKey]:
        """The selected analyses, and any other that would no longer fit this night's inputs."""
        outdated = [
            name
            for name in self._study.analyses.keys() - self._scope.chosen - self._scope.changed
            if (current := self._state.shown(name, wanted[name].recording_id))
            and current.key != wanted[name]
        ]
        names = {NIGHT, CHANNELS, *self._scope.chosen, *with_upstream(outdated, self._study)}
        return {name: key for name, key in wanted.items() if name in names}

    def _reason(self, current: StoredResult | None, key: ResultKey) -> str:
        snapshot, inventory = self._state.snapshot, self._state.inventory
        if current is not None:
            return why_different(current.key, key)
        if any(not inventory.bundle(e.bundle) for e in snapshot.results.get(key.analysis, ())):
            return "new, or its file is damaged"
        if not self._state.has(key.recording_id):
            return "new recording"
        return "not done yet" if key.analysis in snapshot.analyses else "new analysis"

    def _event_files(
        self, spec: RecordingSpec
    ) -> tuple[dict[str, Fingerprint | None], dict[str, str]]:
        """By analysis: the files' hashes, and why some have none."""
        files: dict[str, Fingerprint | None] = {}
        unreadable = {}
        for name, analysis in self._study.analyses.items():
            if pattern := analysis.needs.event_file:
                try:
                    files[name] = self._cache.files([spec.expand(pattern)])
                except StillChangingError:
                    raise
                except InputError as error:
                    files[name], unreadable[name] = None, str(error)
        return files, unreadable

    def _source(self, inputs: Inputs) -> dict[str, object]:
        spec = inputs.spec
        return {
            "recording_id": spec.id,
            "signal_path": self._relative(spec.signal),
            "scoring_path": spec.scoring and self._relative(spec.scoring),
            "signal_fingerprint": inputs.signal.digest,
            "reading": json.dumps(inputs.layout.reading),
            "files": [self._relative(path) for path in inputs.states],
        }

    def _relative(self, path: Path | str) -> str:
        folder, name = os.path.split(path)
        return f"{self._relative_folder(folder)}/{name}"


def _is_gone(path: Path) -> bool:
    """A file that may not be looked at, or whose disk fails, has not left and is never pruned."""
    try:
        path.stat()
    except OSError as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False
