"""Tiny cohorts for testing the store, and ways to compare what stores hold."""

import os
import subprocess
import sys
import zlib

import numpy as np

import sleeplake
from support.studies import write_night, write_study

STAGES = ["W", "N1", "N2", "N2", "N2", "N3", "N3", "N2", "R", "W"]

FAST = '[analyses.fast]\ndetector = "spisop_spindles"\n'
SO = '[analyses.so]\ndetector = "spisop_slow_oscillations"\n'
CONTROLS = '[analyses.controls]\ndetector = "non_events"\nof = "fast"\n'

COMPARED = (
    "recordings", "subjects", "channels", "epochs", "annotations", "analyses", "results",
    "coverage", "findings", "spindles", "spindle_extrema", "slow_oscillations", "non_events",
)  # fmt: skip


def add_night(folder, name, *, seed=None, channels=("C3", "C4"), stages=STAGES):
    """Five minutes of noise and slow waves, with a spindle every ten seconds."""
    rng = np.random.default_rng(zlib.crc32(name.encode()) if seed is None else seed)
    times = np.arange(len(stages) * 3000) / 100
    spindles = 30 * np.exp(-(((times % 10 - 5) / 0.4) ** 2)) * np.sin(2 * np.pi * 13.3 * times)
    slow = 40 * (1 + np.sin(times / 3)) * np.sin(2 * np.pi * 0.8 * times)
    signals = {label: spindles + slow + rng.normal(0, 5, len(times)) for label in channels}
    write_night(folder, name, signals, stages)


def small_cohort(folder, names=("a", "b", "c"), analyses=FAST + SO):
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        add_night(folder, name)
    return write_study(folder, analyses)


def run(study, **options):
    return sleeplake.run_study(study, **{"jobs": 1, **options})


def all_rows(store, as_of=None):
    with sleeplake.connect(store, as_of) as lake:
        return {table: lake.sql(f"FROM {table} ORDER BY ALL").rows() for table in COMPARED}


def column(store, sql, as_of=None):
    with sleeplake.connect(store, as_of) as lake:
        return lake.sql(sql).to_series().to_list()


def files_of(store):
    """Every file that holds results or says which are current, with its content."""
    passing = ("cache", "tmp", "writer.lock", "catalog.lock")
    paths = (path for path in store.rglob("*") if path.relative_to(store).parts[0] not in passing)
    return {str(path.relative_to(store)): path.read_bytes() for path in paths if path.is_file()}


def command(*arguments, **options):
    """Run the command line in a process of its own."""
    return subprocess.run(
        [sys.executable, "-m", "sleeplake", *map(os.fspath, arguments)],
        capture_output=True,
        text=True,
        timeout=300,
        **options,
    )


def build_lean_catalogs(monkeypatch):
    """Catalogs with a few tables alone, for tests that ingest very many times.

    The real catalog takes half of a tiny run's time. Every test gets it unless it calls this.
    """
    from sleeplake.store import catalog

    class Lean(catalog.Database):
        def define_all(self):
            self.define(["recordings", "epochs", "analyses", "results", "spindles", "snapshots"])

        def add_descriptions(self):
            pass

    monkeypatch.setattr(catalog, "Database", Lean)
