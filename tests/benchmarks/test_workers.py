"""What makes a worker fast, as far as that can be seen without a clock."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sleeplake
from sleeplake.demo import write_cohort
from sleeplake.ingest.compute.job import run_job
from sleeplake.ingest.compute.workers import Processes
from sleeplake.ingest.plan.fingerprints import FingerprintCache, fingerprint_signal
from sleeplake.ingest.plan.planner import Planner
from sleeplake.ingest.plan.selection import select_analyses
from sleeplake.ingest.study import load_study
from sleeplake.store.folder import Store
from sleeplake.store.inventory import StoreState

CHECKOUT = Path(__file__).parents[2]
LAYERS = ("core", "detectors", "ingest", "queries", "sql", "store")

COUNT_COMPILATIONS = """
import numpy, sleeplake
from numba.core import event
from sleeplake.core.signal import Piece
from sleeplake.ingest.channels.faults import exact_faults

with event.install_recorder("numba:compile") as recorder:
    exact_faults([Piece(numpy.random.default_rng(0).normal(0, 20, 6000).astype("f"), 100)])
print(len(recorder.buffer), sleeplake.__file__)
"""


@pytest.fixture(scope="module")
def second_run(tmp_path_factory):
    """What a new worker does in a night with every detector, after this process has done it."""

    def watched(store, plan):
        import pyarrow
        from numba.core import event
        from threadpoolctl import threadpool_info

        with event.install_recorder("numba:compile") as recorder:
            outcome = run_job(store, plan, 1)
        return {
            "outcome": outcome,
            "compiled": [str(e.data["dispatcher"]) for _, e in recorder.buffer],
            "pools": [
                pyarrow.cpu_count(),
                pyarrow.io_thread_count(),
                *(pool["num_threads"] for pool in threadpool_info()),
            ],
            "threads": [
                path.read_text().strip() for path in Path("/proc/self").glob("task/*/comm")
            ],
        }

    folder = tmp_path_factory.mktemp("workers")
    study = load_study(write_cohort(folder, subjects=1, nights=1, hours=0.5))
    (spec,), store, workers = study.recordings, Store.at(study.store), Processes(1)
    with store.locked():
        state = StoreState.read(store)
        planner = Planner(
            study, select_analyses(study, (), state.snapshot), state, FingerprintCache(store)
        )
        plan = planner.plan(spec, fingerprint_signal(spec.signal))
        run_job(store, plan, 1)
        try:
            seen = workers.submit(watched, store, plan).result()
        finally:
            workers.close()
    assert set(seen["outcome"].computed) == set(study.analyses), seen["outcome"].failures
    return seen


def test_second_run_compiles_nothing_for_any_detector(second_run):
    assert second_run["compiled"] == []


def test_worker_has_one_thread_in_every_numerical_pool(second_run):
    assert len(second_run["pools"]) > 2
    assert set(second_run["pools"]) == {1}


@pytest.mark.skipif(sys.platform != "linux", reason="threads are listed in /proc")
def test_worker_has_no_threads_beyond_its_few_idle_ones(second_run):
    # One works. The others wait: on the parent, and in Arrow's pools for computing and reading.
    others = [name for name in second_run["threads"] if "jemalloc" not in name]
    assert 1 <= len(others) <= 4


def test_second_run_compiles_nothing_from_a_read_only_install_without_a_home(tmp_path):
    package, no_caches = tmp_path / "site" / "sleeplake", shutil.ignore_patterns("__pycache__")
    shutil.copytree(CHECKOUT / "app", package, ignore=no_caches)
    for layer in LAYERS:
        shutil.copytree(CHECKOUT / layer, package / layer, ignore=no_caches)
    # Permissions do not stop root, but a file in a folder's place does.
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    (temporary := tmp_path / "tmp").mkdir()
    places = {
        "PYTHONPATH": package.parent,
        "HOME": home,
        "XDG_CACHE_HOME": home,
        "TMPDIR": temporary,
    }
    environment = {**os.environ, **{name: str(path) for name, path in places.items()}}
    environment.pop("NUMBA_CACHE_DIR", None)

    def compilations():
        command = [sys.executable, "-c", COUNT_COMPILATIONS]
        printed = subprocess.check_output(command, env=environment, cwd=tmp_path, text=True)
        count, source = printed.strip().split(maxsplit=1)
        assert Path(source).parent == package != Path(sleeplake.__file__).parent
        return int(count)

    assert compilations() > 0
    assert compilations() == 0
    assert list(temporary.rglob("*.nbi"))
