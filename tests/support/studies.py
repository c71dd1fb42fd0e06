"""Write small studies to disk and ingest them."""

import datetime

import edfio
import numpy as np

import sleeplake

RECORDINGS = """
store = "lake"

[[recordings]]
signal = "{id}.edf"
scoring = "{id}.txt"
stage_codes = "rk"
"""


def write_edf(path, channels, rate_hz=100):
    """`channels` maps labels to whole seconds of samples in µV."""
    signals = []
    for label, samples in channels.items():
        limit = float(np.ceil(np.abs(samples).max() * 1.05 + 1))
        signals.append(
            edfio.EdfSignal(
                np.asarray(samples, float),
                rate_hz,
                label=label,
                physical_dimension="uV",
                physical_range=(-limit, limit),
            )
        )
    recording = edfio.Recording(startdate=datetime.date(2020, 1, 1))
    edfio.Edf(signals, recording=recording, starttime=datetime.time(23)).write(path)


def write_night(folder, name, channels, stages, rate_hz=100):
    write_edf(folder / f"{name}.edf", channels, rate_hz)
    (folder / f"{name}.txt").write_text("\n".join(stages) + "\n")


def write_study(folder, analyses, head=RECORDINGS):
    path = folder / "study.toml"
    path.write_text(head + "\n" + analyses, encoding="utf-8")
    return path


def ingest(folder, analyses, head=RECORDINGS):
    """Ingest in this process, insist that nothing failed, and open the store."""
    study = write_study(folder, analyses, head)
    run = sleeplake.run_study(study, jobs=1)
    assert not run.failures, run.failures
    return sleeplake.connect(study)
