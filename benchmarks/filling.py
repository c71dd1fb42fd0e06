"""Fill a store with generated nights, through the real writer, publisher and compaction."""

from collections.abc import Sequence
from pathlib import Path

import sleeplake
from benchmarks.generated import RowGenerator
from benchmarks.nights import edf_header
from benchmarks.studies import RATE_HZ
from sleeplake.ingest.outcomes import Outcome
from sleeplake.ingest.plan.fingerprints import FingerprintCache, fingerprint_signal
from sleeplake.ingest.plan.planner import Plan, Planner
from sleeplake.ingest.plan.selection import select_analyses
from sleeplake.ingest.publish.publisher import Publisher
from sleeplake.ingest.study import RecordingSpec, Study, load_study
from sleeplake.store.files import digest
from sleeplake.store.folder import Store
from sleeplake.store.inventory import StoreState
from sleeplake.store.writer import BundleWriter

# Flushing a bundle for every result would take most of the time. Compaction merges these as well.
_NIGHTS_IN_A_BUNDLE = 10


def write_small_nights(folder: Path, count: int, channels: int) -> None:
    """Real files, each with a hash of its own, and one second long."""
    folder.mkdir(parents=True)
    for number in range(count):
        edf = folder / f"night{number:05}.edf"
        edf.write_bytes(edf_header(edf.stem, 1, channels) + bytes(2 * channels * RATE_HZ))
        edf.with_suffix(".txt").write_text("N2\n")


def fill(path: Path, generator: RowGenerator, every: int = 1) -> None:
    """Give every so-manieth night the results that it lacks, under the keys that `ingest` wants."""
    study = load_study(path)
    store = Store.at(study.store)
    with store.locked():
        state = StoreState.read(store)
        plans = plans_of(study, state, study.recordings[::every])
        outcomes = [
            outcome
            for first in range(0, len(plans), _NIGHTS_IN_A_BUNDLE)
            for outcome in _write(store, plans[first : first + _NIGHTS_IN_A_BUNDLE], generator)
        ]
        Publisher.begin(study, state, {}).publish_end(outcomes, None)
    sleeplake.vacuum(path)


def plans_of(study: Study, state: StoreState, specs: Sequence[RecordingSpec]) -> list[Plan]:
    cache = FingerprintCache(state.store)
    planner = Planner(study, select_analyses(study, (), state.snapshot), state, cache)
    plans = []
    for spec in specs:
        signal = cache.signal(spec.signal) or fingerprint_signal(spec.signal)
        cache.remember_signal(spec.signal, signal)
        plans.append(planner.plan(spec, signal))
    cache.save()
    return plans


def _write(store: Store, plans: Sequence[Plan], generator: RowGenerator) -> list[Outcome]:
    outcomes = [plan.outcome() for plan in plans]
    for analysis in plans[0].to_compute:
        results = [plan.to_compute[analysis] for plan in plans]
        with BundleWriter(store, f"packs/{digest([r.bundle_name for r in results])}") as writer:
            for result in results:
                writer.begin(result)
                writer.add_all(generator.tables(analysis, result.recording_id))
            bundle = writer.commit()
        outcomes[0].written.append(bundle)
        for outcome, stored in zip(outcomes, bundle.members, strict=True):
            outcome.stored[analysis] = stored
    return outcomes
