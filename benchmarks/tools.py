"""The same job in each tool: from an EDF file, find spindles, slow waves and spectra in N2 and N3.

Each has its own default method, and the fastest way that we found to run it.
"""

import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from benchmarks.studies import ingest

Counts = tuple[int, int]
"""Spindles and slow waves: the proof that the work was done."""

_ANALYSIS_RATE_HZ = 100


@dataclass(frozen=True)
class Tool:
    package: str
    does: str
    run: Callable[[Path], Callable[[], Counts]]
    """Does the job on an EDF file, and returns what counts its events afterwards."""


def _sleeplake(edf: Path) -> Callable[[], Counts]:
    import sleeplake

    ingest(edf.with_name("study.toml"))

    def count() -> Counts:
        with sleeplake.connect(edf.with_name("lake")) as lake:
            return lake.sql("FROM spindles").height, lake.sql("FROM slow_oscillations").height

    return count


def _yasa(edf: Path) -> Callable[[], Counts]:
    import mne
    import yasa

    mne.set_log_level("ERROR")
    raw = mne.io.read_raw_edf(edf, preload=True)
    raw.resample(_ANALYSIS_RATE_HZ, method="polyphase")
    names = {"?": "UNS", "MT": "ART"}
    stages = [names.get(stage, stage) for stage in edf.with_suffix(".txt").read_text().split()]
    sleep = {"hypno": yasa.Hypnogram(stages), "include": ["N2", "N3"]}
    found = yasa.spindles_detect(raw, **sleep), yasa.sw_detect(raw, **sleep)
    yasa.bandpower(raw, **sleep)
    spindles, waves = (0 if events is None else len(events.summary()) for events in found)
    return lambda: (spindles, waves)


def _luna(edf: Path) -> Callable[[], Counts]:
    import lunapi

    # Even when silenced it writes to standard output, where the tables go.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    project = lunapi.proj(verbose=False)
    project.silence(True)
    night = project.inst(edf.stem)
    night.attach_edf(str(edf))
    night.attach_annot(str(shutil.copyfile(edf.with_suffix(".txt"), edf.with_suffix(".eannot"))))
    tables = night.silent_proc(
        f"MASK ifnot=N2,N3 & RE & RESAMPLE sig=* sr={_ANALYSIS_RATE_HZ} method=linear "
        "& SPINDLES sig=* fc=13.5 & SO sig=* mag=2 & PSD sig=* spectrum"
    )
    return lambda: (int(tables["SPINDLES: CH_F"]["N"].sum()), int(tables["SO: CH"]["SO"].sum()))


SLEEPLAKE = Tool(
    "sleeplake",
    "hashes and reads the file, checks each channel's quality, runs `spisop_spindles`, "
    "`spisop_slow_oscillations` and `spectra` (kept for each epoch) at their defaults, writes "
    "Parquet, and publishes the snapshot and catalog of a fresh store",
    _sleeplake,
)
YASA = Tool(
    "yasa",
    "reads with MNE, resamples to 100 Hz (polyphase, the faster of MNE's methods), and runs "
    "`spindles_detect`, `sw_detect` and `bandpower` at their defaults. It writes nothing",
    _yasa,
)
LUNA = Tool(
    "lunapi",
    "drops the other stages, resamples to 100 Hz (linear, which is faster than its default), and "
    "runs `SPINDLES fc=13.5`, `SO mag=2` and `PSD spectrum`. It writes nothing",
    _luna,
)
