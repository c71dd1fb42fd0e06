"""Fill a store with generated nights, through the real writer, publisher and compaction."""

from collections.abc import Sequence
from pathlib import Path

import sleeplake
from benchmarks.generated import RowGenerator
from benchmarks.nights import edf_header
from benchmarks.studies import RATE_HZ
from sleeplake.ingest.fingerprints import fingerprint_signal
from sleeplake.ingest.outcomes import Outcome
from sleeplake.ingest.planner import Plan, Planner
from sleeplake.ingest.publisher import Publisher
from sleeplake.ingest.study import RecordingSpec, load_study
from sleeplake.store.files import digest
from sleeplake.store.folder import Store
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
        planner = Planner(study, store)
        publisher = Publisher(planner, {})
        plans = [_plan(planner, spec) for spec in study.recordings[::every]]
        for first in range(0, len(plans), _NIGHTS_IN_A_BUNDLE):
            for outcome in _write(store, plans[first : first + _NIGHTS_IN_A_BUNDLE], generator):
                publisher.add(outcome)
        publisher.publish_end(prune=None)
    sleeplake.vacuum(path)


def _plan(planner: Planner, spec: RecordingSpec) -> Plan:
    signal = planner.cache.signal(spec.signal) or fingerprint_signal(spec.signal)
    planner.cache.remember_signal(spec.signal, signal)
    return planner.plan(spec, signal)


def _write(store: Store, plans: Sequence[Plan], generator: RowGenerator) -> list[Outcome]:
    outcomes = [plan.outcome() for plan in plans]
    for analysis in plans[0].to_compute:
        results = [plan.to_compute[analysis] for plan in plans]
        with BundleWriter(store, f"packs/{digest([r.bundle_name for r in results])}") as writer:
            for result in results:
                writer.begin(result)
                for table, rows in generator.tables(analysis, result.recording_id).items():
                    writer.add(table, rows)
            bundle = writer.commit()
        outcomes[0].written.append(bundle)
        for outcome, stored in zip(outcomes, bundle.members, strict=True):
            outcome.stored[analysis] = stored
    return outcomes
