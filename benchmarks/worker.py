"""What a measured worker runs. It stands apart, so that the worker imports no more than usual."""

from benchmarks.measuring import Cost, cost_of
from sleeplake.ingest.compute.job import run_job
from sleeplake.ingest.plan.fingerprints import fingerprint_signal
from sleeplake.ingest.plan.planner import Plan
from sleeplake.store.folder import Store


def do_job(store: Store, plan: Plan) -> Cost:
    def hash_and_compute() -> None:
        fingerprint_signal(plan.inputs.spec.signal)
        outcome = run_job(store, plan, 1)
        if outcome.failures or not outcome.computed:
            raise RuntimeError(f"The night was not computed: {outcome.problems}")

    return cost_of(hash_and_compute)
