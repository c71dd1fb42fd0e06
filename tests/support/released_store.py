"""The store that a release left for all later ones to open, and what it must show.

Running this module writes one for the current format version. An existing one is never replaced.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import polars as pl
import pytest

import sleeplake
from sleeplake.demo import simulate_night
from sleeplake.store.folder import FORMAT_VERSION
from support.packages import install_the_manuals
from support.studies import write_night

FOLDER = Path(__file__).parents[1] / "promises"

STUDY = """
store = "lake"
subjects = "subjects.csv"
queries = "queries"

[[recordings]]
cohort = "simulated"
signal = "{id}.edf"
scoring = "{id}.txt"

[analyses]
fast = { detector = "spisop_spindles" }
so = { detector = "spisop_slow_oscillations" }
power = { detector = "spectra", stages = "N3" }
"""
MORE = """
peaks = { detector = "frequency_peaks" }
controls = { detector = "non_events", of = "fast" }
noise = { detector = "artifacts" }
night = { detector = "spectrogram", stages = "N3" }
tf = { detector = "tf_peaks", stages = "N3" }
marked = { detector = "marks", file = "marks-{id}.csv" }
"""
OTHER_PACKAGE = 'swings = { detector = "lab_swings" }\n'


def summary(frame):
    """For each column, figures that any lost, repeated or altered row would change."""
    shown = {}
    for column in frame:
        while isinstance(column.dtype, pl.List):
            column = column.explode()
        values = column.drop_nulls()
        if column.dtype.is_numeric():
            values = values.cast(pl.Float64)
            total = values.filter(values.is_finite()).abs().sum()
        else:
            total = sum(sum(str(value).encode()) for value in values)
        shown[column.name] = [len(column), len(values), float(f"{total:.9g}")]
    return shown


def require_whole(lake, tables):
    for table, columns in tables.items():
        shown = summary(lake.sql(f"SELECT {', '.join(map(json.dumps, columns))} FROM {table}"))
        assert shown == {name: pytest.approx(figures) for name, figures in columns.items()}, table


def _add_night(folder, name, seed):
    night = simulate_night(seed, hours=1, channels=["C3"])
    first = night.stages.index("N3") - 6
    samples = {"C3": night.samples["C3"][first * 3000 : (first + 8) * 3000]}
    samples["C3"][1000:1100:2] += 900
    write_night(folder, name, samples, night.stages[first : first + 8])
    rows = [f"{30 * i}\t30\t{stage}" for i, stage in enumerate(night.stages[first : first + 8])]
    (folder / f"{name}.txt").write_text(
        "\n".join(["onset\tduration\ttrial_type", *rows, "40\t5\tArousal"])
    )
    (folder / f"marks-{name}.csv").write_text("onset,duration,label\n61,1,spindle\n999,1,spindle\n")


def _first_inputs(folder):
    study = folder / "study.toml"
    study.write_text(STUDY)
    (folder / "subjects.csv").write_text("subject,age\n007,31\nb,47\nc,52\nd,60\n")
    (folder / "queries").mkdir()
    (folder / "queries" / "nights.v1.sql").write_text("SELECT count(*) AS n FROM recordings\n")
    for seed, name in enumerate(["007", "b", "c", "d"]):
        _add_night(folder, name, seed)
    return study


def _later_inputs(study):
    _add_night(study.parent, "b", 9)
    study.write_text(STUDY + MORE)
    return study


def with_inputs(folder):
    """A copy of the store of format 1, beside the files and study that it was last made from."""
    shutil.copytree(FOLDER / "store-v1", folder / "lake")
    return _later_inputs(_first_inputs(folder))


def _ingest(folder):
    """Packs with a hidden night, loose results, a finding, a tag, an own query and an own table."""
    study = _first_inputs(folder)
    sleeplake.run_study(study, jobs=1)
    sleeplake.compact(study)
    sleeplake.tag(study, "paper")
    _later_inputs(study).write_text(study.read_text() + OTHER_PACKAGE)
    sys.path.append(str(install_the_manuals(Path(tempfile.mkdtemp(dir=folder)))))
    assert not sleeplake.run_study(study, jobs=1, recordings="b").failures
    sleeplake.vacuum(study)
    return folder / "lake"


if __name__ == "__main__":
    target = FOLDER / f"store-v{FORMAT_VERSION}"
    with tempfile.TemporaryDirectory() as scratch:
        store = _ingest(Path(scratch))
        expected = {}
        for number in sleeplake.connect(store).sql("FROM snapshots")["snapshot"]:
            lake = sleeplake.connect(store, number)
            expected[number] = {table: summary(lake.sql(f"FROM {table}")) for table in lake.tables}
        passing = shutil.ignore_patterns("cache", "tmp", "*.lock", "catalog.duckdb")
        shutil.copytree(store, target, ignore=passing)
    target.with_suffix(".json").write_text(json.dumps(expected) + "\n")
