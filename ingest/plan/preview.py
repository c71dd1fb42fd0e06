"""Say what a run would do, writing nothing."""

from collections.abc import Mapping, Sequence

from sleeplake.core.errors import StoreError
from sleeplake.ingest.compute.scored_recording import ScoredRecording
from sleeplake.ingest.outcomes import (
    STAY,
    STUDY,
    Outcome,
    Problem,
    Run,
    Work,
    departures,
    describe_failure,
    summarise,
)
from sleeplake.ingest.plan.checks import check_study
from sleeplake.ingest.plan.fingerprints import FingerprintCache, fingerprint_signal
from sleeplake.ingest.plan.planner import Plan, Planner
from sleeplake.ingest.plan.selection import select_analyses, select_recordings
from sleeplake.ingest.progress import progress_of
from sleeplake.ingest.publish.cohort import Cohort
from sleeplake.ingest.study import Study
from sleeplake.ingest.text import read_table
from sleeplake.store.folder import Store
from sleeplake.store.inventory import StoreState


def preview(
    study: Study,
    *,
    only: Sequence[str] = (),
    recordings: Sequence[str] = (),
    prune: bool = False,
    check_files: bool = True,
    bar: bool | None = None,
) -> Run:
    """With `check_files`, every header and scoring file is read as a run would read it."""
    specs = select_recordings(study, recordings)
    state = StoreState.read(Store.at(study.store))
    scope, cache = select_analyses(study, only, state.snapshot), FingerprintCache(state.store)
    queries = check_study(study, scope, state, cache)
    planner = Planner(study, scope, state, cache)
    outcomes: list[Outcome] = []
    work: list[Work] = []
    with progress_of(len(specs) if check_files else 0, "Checking", bar=bar) as advance:
        for spec in specs:
            try:
                if not (outcome := planner.left_the_disk(spec)):
                    # A new night is work whatever its hash, so its samples are not read.
                    signal = cache.signal(spec.signal) or fingerprint_signal(
                        spec.signal, hashed=state.has(spec.id)
                    )
                    plan = planner.plan(spec, signal)
                    outcome = _checked(plan) if check_files else plan.outcome()
                    work += plan.work
            except StoreError:
                raise
            except Exception as error:
                outcome = Outcome(spec.id).stop(error)
            outcomes.append(outcome)
            advance()
    if state.snapshot.number and not work:
        work = _unpublished(study, state, queries)
    notes = departures(study, state, "would be pruned" if prune else STAY)
    return summarise(study, state, outcomes, work, snapshot=state.snapshot.number, notes=notes)


def _unpublished(study: Study, state: StoreState, queries: Mapping[str, str]) -> list[Work]:
    """Changes that need no computing, and still make the store differ from its study."""
    changed = {
        "the subjects": Cohort.read(state).has_other_subjects(study),
        "the study's queries": queries != state.snapshot.queries,
    }
    return [Work("", STUDY, f"{what} changed", False) for what in changed if changed[what]]


def _checked(plan: Plan) -> Outcome:
    spec, layout = plan.inputs.spec, plan.inputs.layout
    resolution = layout.resolution.with_auxiliary
    findings = [
        *ScoredRecording.open(spec, layout.resolution).findings,
        *resolution.findings,
        *resolution.missing.values(),
        *resolution.rejected.values(),
    ]
    outcome = plan.outcome()
    outcome.problems += [Problem.of(finding, spec.id) for finding in dict.fromkeys(findings)]
    for name in plan.inputs.event_files.keys() & plan.to_compute.keys():
        try:
            read_table(spec.expand(layout.analyses[name].needs.event_file or ""))
        except Exception as error:
            outcome.fail(*describe_failure(error), name)
    return outcome
