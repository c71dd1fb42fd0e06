"""Say what a run would do, writing nothing."""

from collections.abc import Mapping, Sequence

from sleeplake.core.errors import StoreError
from sleeplake.ingest.checks import check_study
from sleeplake.ingest.cohort import Cohort
from sleeplake.ingest.dispatch import failed, left_the_disk
from sleeplake.ingest.fingerprints import fingerprint_signal
from sleeplake.ingest.job import describe_failure
from sleeplake.ingest.night import open_night
from sleeplake.ingest.outcomes import Outcome, Problem, Run, Work
from sleeplake.ingest.planner import Plan, Planner
from sleeplake.ingest.progress import progress_of
from sleeplake.ingest.selection import select_recordings
from sleeplake.ingest.study import Study
from sleeplake.ingest.summary import STAY, STUDY, departures, summarise
from sleeplake.ingest.text import read_table
from sleeplake.store.folder import Store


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
    planner = Planner(study, Store.at(study.store), only)
    queries = check_study(planner)
    outcomes: list[Outcome] = []
    work: list[Work] = []
    with progress_of(len(specs) if check_files else 0, "Checking", bar=bar) as advance:
        for spec in specs:
            try:
                if not (outcome := left_the_disk(planner, spec)):
                    # A new night is work whatever its hash, so its samples are not read.
                    signal = planner.cache.signal(spec.signal) or fingerprint_signal(
                        spec.signal, hashed=planner.has(spec.id)
                    )
                    plan = planner.plan(spec, signal)
                    outcome = _checked(plan) if check_files else plan.outcome()
                    work += plan.work
            except StoreError:
                raise
            except Exception as error:
                outcome = failed(spec, error)
            outcomes.append(outcome)
            advance()
    if planner.snapshot.number and not work:
        work = _unpublished(planner, queries)
    notes = departures(planner, "would be pruned" if prune else STAY)
    return summarise(planner, outcomes, work, snapshot=planner.snapshot.number, notes=notes)


def _unpublished(planner: Planner, queries: Mapping[str, str]) -> list[Work]:
    """Changes that need no computing, and still make the store differ from its study."""
    changed = {
        "the subjects": Cohort(planner).has_new_subjects(),
        "the study's queries": queries != planner.snapshot.queries,
    }
    return [Work("", STUDY, f"{what} changed", False) for what in changed if changed[what]]


def _checked(plan: Plan) -> Outcome:
    spec, layout = plan.inputs.spec, plan.inputs.layout
    resolution = layout.resolution
    findings = [
        *open_night(spec, resolution).findings,
        *resolution.findings,
        *resolution.missing.values(),
        *resolution.rejected.values(),
    ]
    outcome = plan.outcome()
    outcome.problems += [Problem.of(finding, spec.id) for finding in dict.fromkeys(findings)]
    for name in plan.inputs.event_files.keys() & plan.to_compute.keys():
        try:
            read_table(spec.expand(layout.analyses[name].parameters.event_file() or ""))
        except Exception as error:
            outcome.fail(*describe_failure(error), name)
    return outcome
