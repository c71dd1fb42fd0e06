"""Write a simulated cohort as a lab would keep it."""

import datetime
import io
import json
import os
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import edfio
import numpy as np
import polars as pl

from sleeplake.core.errors import InputError, ParameterError
from sleeplake.demo.faults import FAULTS
from sleeplake.demo.planting import Sleeper
from sleeplake.demo.simulation import SimulatedNight, simulate_night

_AGE_RANGE = (22, 70)
_RATE_HZ = 100
_CHANNELS = ("F3", "C3")
_RANGE_UV = 1000
_FIRST_EVENING = datetime.datetime(2024, 1, 8, 22, 30)

_MARKER = "simulation.json"
_NOTE = "These data are simulated by sleeplake. Nobody was recorded."
_NAMES = (_MARKER, "study.toml", "subjects.csv", "edf", "scoring", "planted", "lake")


@dataclass(frozen=True)
class Subject:
    name: str
    group: str
    age: int
    sex: str
    sleeper: Sleeper


def write_cohort(
    folder: str | os.PathLike[str],
    *,
    subjects: int = 12,
    nights: int = 2,
    hours: float = 2.0,
    seed: int = 0,
) -> Path:
    """Simulate controls and patients into `folder`, and return the path of their study file.

    A few nights have faults, which that file lists. No file is ever replaced.

    A folder that holds this same cohort is completed where files are
    missing; one in which other files have the cohort's names is refused.
    """
    if subjects < 1 or nights < 1 or not hours >= 0.1 or seed < 0:
        raise ParameterError(
            "A cohort needs at least 1 subject, 1 night and 0.1 hours, and a seed of 0 or more."
        )
    folder = Path(folder)
    settings = {"subjects": subjects, "nights": nights, "hours": float(hours), "seed": seed}
    people = recruit(np.random.default_rng(seed), subjects)
    try:
        _claim(folder, json.dumps({"note": _NOTE, **settings}, indent=2).encode() + b"\n")
        for number, person in enumerate(people):
            for visit in range(1, nights + 1):
                start = _FIRST_EVENING + datetime.timedelta(days=7 * number + visit)
                _write_night(folder, person, visit, start, (seed, number, visit), hours)
        _write_new(folder / "subjects.csv", _subject_table(people))
        _write_new(folder / "study.toml", (files(__package__) / "study.toml").read_bytes())
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write the simulated cohort ({error.strerror}). Name another folder."
        ) from error
    return folder / "study.toml"


def recruit(rng: np.random.Generator, count: int) -> list[Subject]:
    """Pairs of a control and a patient, of one sex and about one age."""
    ages = np.linspace(*_AGE_RANGE, (count + 1) // 2)
    subjects = []
    for index in range(count):
        pair, member = divmod(index, 2)
        group, sex = ("control", "patient")[member], "FM"[pair % 2]
        age = round(ages[pair] + rng.uniform(-2, 2))
        sleeper = _draw_traits(rng, group, age, sex)
        subjects.append(Subject(f"s{index + 1:02}", group, age, sex, sleeper))
    return subjects


def _draw_traits(rng: np.random.Generator, group: str, age: int, sex: str) -> Sleeper:
    """Patients have fewer and smaller fast spindles, and differ in nothing else.

    Spindles thin out and slow waves flatten with age. Women have more spindles.
    """
    typical = Sleeper()
    decades = (age - 45) / 10
    density = (1 - 0.06 * decades) * (1.08 if sex == "F" else 0.92)
    fewer, smaller = (0.55, 0.75) if group == "patient" else (1.0, 1.0)
    return Sleeper(
        fast_hz=typical.fast_hz + rng.uniform(-0.35, 0.35),
        fast_per_min=typical.fast_per_min * density * fewer * rng.lognormal(0, 0.04),
        fast_uv=typical.fast_uv * smaller * rng.lognormal(0, 0.04),
        fast_phase_rad=typical.fast_phase_rad + rng.normal(0, 0.2),
        slow_hz=typical.slow_hz + rng.uniform(-0.5, 0.4),
        slow_per_min=typical.slow_per_min * density * rng.lognormal(0, 0.25),
        slow_uv=typical.slow_uv * rng.lognormal(0, 0.08),
        slow_phase_rad=typical.slow_phase_rad + rng.normal(0, 0.2),
        so_uv=typical.so_uv * (1 - 0.08 * decades) * rng.lognormal(0, 0.05),
        alpha_hz=typical.alpha_hz + rng.uniform(-0.8, 0.8),
        background_db=rng.normal(0, 0.5),
    )


def _claim(folder: Path, marker: bytes) -> None:
    """Mark the folder as this cohort's, unless the cohort would mix with what is there."""
    if (folder / _MARKER).is_file() and (folder / _MARKER).read_bytes() == marker:
        return
    if taken := [name for name in _NAMES if os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder} already holds {', '.join(taken)}, not from this simulation. "
            "Nothing was changed. Name a new or empty folder."
        )
    _write_new(folder / _MARKER, marker)


def _write_night(
    folder: Path,
    person: Subject,
    visit: int,
    start: datetime.datetime,
    seed: tuple[int, ...],
    hours: float,
) -> None:
    name = f"{person.name}_night{visit}"
    signal = folder / "edf" / person.name / f"{name}.edf"
    scoring = folder / "scoring" / f"{name}.txt"
    planted = folder / "planted" / f"{name}.csv"
    if signal.exists() and scoring.exists() and planted.exists():
        return
    night = simulate_night(seed, hours, _RATE_HZ, _CHANNELS, sleeper=person.sleeper)
    if name in FAULTS:
        FAULTS[name](night, np.random.default_rng(seed))
    _write_new(signal, _edf(night, person, start))
    _write_new(scoring, "".join(f"{stage}\n" for stage in night.stages).encode())
    _write_new(planted, night.planted.write_csv(float_precision=3).encode())


def _edf(night: SimulatedNight, person: Subject, start: datetime.datetime) -> bytes:
    signals = [
        edfio.EdfSignal(
            samples.astype(np.float64).clip(-_RANGE_UV, _RANGE_UV),
            night.rate_hz,
            label=f"EEG {channel}-M2",
            transducer_type="simulated",
            physical_dimension="uV",
            physical_range=(-_RANGE_UV, _RANGE_UV),
        )
        for channel, samples in night.samples.items()
    ]
    arousals = night.events("arousal", _CHANNELS[0]).select("onset_s", "duration_s")
    edf = edfio.Edf(
        signals,
        patient=edfio.Patient(code=person.name, name="Simulated"),
        recording=edfio.Recording(startdate=start.date(), equipment_code="sleeplake_simulator"),
        starttime=start.time(),
        data_record_duration=30,
        annotations=[
            edfio.EdfAnnotation(onset, round(duration, 2), "Arousal")
            for onset, duration in arousals.iter_rows()
        ],
    )
    content = io.BytesIO()
    edf.write(content)
    return content.getvalue()


def _subject_table(people: list[Subject]) -> bytes:
    rows = [{"subject": p.name, "group": p.group, "age": p.age, "sex": p.sex} for p in people]
    return pl.DataFrame(rows).write_csv().encode()


def _write_new(path: Path, content: bytes) -> None:
    """Write whole or not at all, so that an interrupted run can be completed."""
    if path.exists():
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
