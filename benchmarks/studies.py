"""Study files for the benchmarks' nights."""

import json
import shutil
from collections.abc import Mapping
from pathlib import Path

import sleeplake

RATE_HZ = 256

Analyses = Mapping[str, Mapping[str, object]]

EVENTS: Analyses = {
    "spindles": {"detector": "spisop_spindles"},
    "so": {"detector": "spisop_slow_oscillations"},
}
STANDARD: Analyses = {**EVENTS, "spectra": {"detector": "spectra"}}


def channel_names(count: int) -> list[str]:
    return [f"E{number}" for number in range(1, count + 1)]


def write_study(folder: Path, channels: int, analyses: Analyses = STANDARD) -> Path:
    """For every EDF file in the folder."""
    lines = ['store = "lake"', "[[recordings]]", 'signal = "{id}.edf"', 'scoring = "{id}.txt"']
    lines += ["[channels]", *(f'{name} = ["{name}"]' for name in channel_names(channels))]
    for name, parameters in analyses.items():
        lines += [f"[analyses.{name}]", *(f"{k} = {json.dumps(v)}" for k, v in parameters.items())]
    (folder / "study.toml").write_text("\n".join(lines) + "\n")
    return folder / "study.toml"


def remove_store(study: Path) -> None:
    shutil.rmtree(study.with_name("lake"), ignore_errors=True)


def ingest(study: Path) -> None:
    """On one core. Work that failed or was skipped must not pass for speed."""
    run = sleeplake.run_study(study, jobs=1, progress=False)
    if run.failures or run.waiting or not run.computed:
        raise RuntimeError(f"{study} was not ingested: {run}")
