"""How `tests/promises/store-v1-reports`, on which the reports' rows are pinned, was written.

sleeplake 0.1.0 ran this module once. The store is never replaced. Thresholds are high and spectra
coarse only to keep it small.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np

import sleeplake
from sleeplake.demo import simulate_night
from support.scored_nights import expand
from support.studies import write_edf

STORE = Path(__file__).parents[1] / "promises" / "store-v1-reports"

STUDY = """
store = "lake"

[[recordings]]
manifest = "nights.csv"
signal = "{id}.edf"
scoring = "{id}.tsv"

[channels]
F3 = ["F3"]
C3 = ["C3"]

[analyses]
noise = { detector = "artifacts" }
arousals = { detector = "marks", labels = ["arousal*"] }
waves = { detector = "marks", file = "waves-{id}.csv", stages = ["N2", "N3"] }
martin = { detector = "martin_spindles", percentile = 98.5, exclude_annotations = ["arousal*"] }
controls = { detector = "non_events", of = "martin" }
other_controls = { detector = "non_events", of = "fast_threshold_factor_3", seed = 1 }
more_controls = { detector = "non_events", of = "fast_threshold_factor_3", seed = 2 }

[analyses.fast]
detector = "spisop_spindles"
extrema = false
exclude = ["noise"]
criterion_factor = 5
sweep = { threshold_factor = [2, 3] }

[analyses.so]
detector = "spisop_slow_oscillations"
amplitude_factor = 1.9

[analyses.power]
detector = "spectra"
stages = ["N2", "N3", "R"]
segment_s = 2
overlap = 0
max_hz = 15

[analyses.tf]
detector = "tf_peaks"
preset = "draft"
min_height_db = 23
so_step_s = 30
"""

NIGHTS = """id,cohort,lights_off_s,lights_on_s
a,young,95,13000
b,young,,
c,old,,
late,old,600,
restless,old,,9000
rem_first,old,,
awake,old,,
"""
# The channels and hours of the nights with EEG.
SIMULATED = {"a": (["F3", "C3"], 3.75), "b": (["C3"], 3), "c": (["F3", "C3"], 0.5)}
# Nights without any of the study's channels, scored so that every rule of onset and cycles matters.
SCORED = {
    "late": "N2:4 W:20 N1:2 W:3 R:2 N1:3 W N1:2 S3:30 S4:25 N2:20 R:12 N1:8 N2:12 R:6 W:5 N2:70 "
    "R:4 N2:50 MT ?:3 N2:10 R:8 N1:4 W:9",
    "restless": "W:6 N1:3 N2:20 R N2:40 W:4 N2:3 R:14 W:25 N1:2 N2:12 R:20 N2:22 R:3 W:4 N3:60 "
    "R:30 N2:7 W:12 N1:30 N2:9 W:5",
    "rem_first": "W:3 R:10 N2:60 R:11 W:20 N2:15 R:12 N3:45 R:16 N2:24 W:2",
    "awake": "W:12",
}


def _write_scoring(path, stages, events=()):
    rows = [(30 * index, 30, stage) for index, stage in enumerate(stages)]
    lines = ["\t".join(map(str, row)) for row in [*rows, *events]]
    path.write_text("\n".join(["onset\tduration\ttrial_type", *lines]) + "\n")


def _write_simulated(folder, name, seed, channels, hours):
    night = simulate_night(seed, hours, channels=channels)
    samples, stages = dict(night.samples), night.stages
    stages[40:43] = ["MT", "?", "?"]
    samples["C3"][150_050:156_000] = 0
    if name == "c":
        samples["F3"][:] = 0
    write_edf(folder / f"{name}.edf", samples)
    arousals = night.events("arousal", "C3")["onset_s", "duration_s"].rows()
    events = [(round(onset_s, 2), round(length_s, 2), "Arousal") for onset_s, length_s in arousals]
    events += [(time_s, 14, "Hypopnea") for time_s in range(200, int(hours * 3600) - 30, 450)]
    _write_scoring(folder / f"{name}.tsv", stages, events)
    waves = night.planted.filter(label="slow_oscillation").gather_every(9)
    waves = waves["onset_s", "duration_s", "trough_s", "peak_s", "channel"]
    waves.write_csv(folder / f"waves-{name}.csv", float_precision=2)


def _ingest(folder):
    for seed, (name, (channels, hours)) in enumerate(SIMULATED.items()):
        _write_simulated(folder, name, seed, channels, hours)
    for name, text in SCORED.items():
        stages = expand(text)
        write_edf(folder / f"{name}.edf", {"Pz": np.sin(np.arange(30 * len(stages)))}, rate_hz=1)
        _write_scoring(folder / f"{name}.tsv", stages)
        (folder / f"waves-{name}.csv").write_text("onset,duration\n")
    (folder / "nights.csv").write_text(NIGHTS)
    study = folder / "study.toml"
    study.write_text(STUDY)
    run = sleeplake.run_study(study, jobs=1)
    assert not run.failures, run.failures
    sleeplake.compact(study)
    sleeplake.vacuum(study)
    return folder / "lake"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        passing = shutil.ignore_patterns("cache", "tmp", "*.lock", "catalog.duckdb")
        shutil.copytree(_ingest(Path(scratch)), STORE, ignore=passing)
