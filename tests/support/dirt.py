"""Plant faults at random places in N2 and N3, and measure what they do to a study's numbers."""

import edfio
import numpy as np
import polars as pl
import scipy.signal

import sleeplake
from sleeplake.ingest.init import start_study

RANGE_UV = 25_000


def _noise(rng, rate_hz, duration_s, rms_uv, above_hz=0):
    noise = rng.normal(size=round(duration_s * rate_hz))
    if above_hz:
        high_pass = scipy.signal.butter(4, above_hz, "high", fs=rate_hz, output="sos")
        noise = scipy.signal.sosfilt(high_pass, noise)
    return noise * rms_uv / noise.std()


def _times(rate_hz, duration_s):
    return np.arange(round(duration_s * rate_hz)) / rate_hz


def _decay(rng, rate_hz, size_uv):
    return size_uv * rng.choice([-1, 1]) * np.exp(-_times(rate_hz, 15) / rng.uniform(0.3, 2))


def _clipping(rng, rate_hz):
    """Into the amplifier's limit through one sample, and out with a swing to the other side."""
    sign = rng.choice([-1, 1])
    held = np.full(round(3.4 * rate_hz), sign * np.inf)
    return np.hstack([sign * 1900, held, -sign * np.abs(_decay(rng, rate_hz, 2000))])


def _sweat(rng, rate_hz):
    t = _times(rate_hz, 40)
    wave = np.sin(2 * np.pi * rng.uniform(0.1, 0.3) * t)
    return rng.uniform(100, 400) * wave * scipy.signal.windows.tukey(len(t))


def _mains(rng, rate_hz):
    return rng.uniform(50, 300) * np.cos(2 * np.pi * rng.choice([50, 60]) * _times(rate_hz, 30))


# How many of each kind a night gets, and what each adds. NaN stands for a signal that is held.
GROSS = {
    "burst": (3, lambda rng, rate_hz: rng.uniform(-3000, 3000, round(rate_hz / 2))),
    "spike": (3, lambda rng, _: rng.choice([-20_000.0, 20_000.0], 1)),
    "clipping": (3, _clipping),
    "pop": (12, lambda rng, rate_hz: _decay(rng, rate_hz, 1200)),
    "dropout": (12, lambda rng, rate_hz: np.full(round(rng.uniform(0.3, 3) * rate_hz), np.nan)),
}
LESSER = {
    "small_pop": (12, lambda rng, rate_hz: _decay(rng, rate_hz, rng.uniform(200, 800))),
    "muscle": (10, lambda rng, rate_hz: _noise(rng, rate_hz, 15, rng.uniform(5, 60), 15)),
    "sweat": (4, _sweat),
    "mains": (4, _mains),
}
KINDS = GROSS | LESSER


def planted(samples, rate_hz, stages, kind, seed):
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    count, make = KINDS[kind]
    dirty = np.array(samples, float)
    asleep = np.flatnonzero(np.isin(stages, ["N2", "N3"]))
    for epoch in rng.choice(asleep, count, replace=False):
        first = round((epoch + rng.uniform()) * 30 * rate_hz)
        fault = make(rng, rate_hz)[: max(len(dirty) - first, 0)]
        part = dirty[first : first + len(fault)]
        part[:] = part[:1] if np.isnan(fault).all() else part + fault
    return dirty.clip(-RANGE_UV, RANGE_UV)


def write_night(folder, name, samples, rate_hz, stages):
    """With 24 bits, so that a range that holds the faults costs the EEG nothing."""
    limits = (-RANGE_UV, RANGE_UV)
    signal = edfio.BdfSignal(
        samples, rate_hz, label="C3", physical_dimension="uV", physical_range=limits
    )
    edfio.Bdf([signal]).write(folder / f"{name}.bdf")
    (folder / f"{name}.txt").write_text("\n".join(stages) + "\n")


def ingest_planted(folder, samples, rate_hz, stages, seeds):
    """The study that `init` writes, and its analyses again without exclusions, as `bare_`."""
    write_night(folder, "untouched", samples, rate_hz, stages)
    for kind in KINDS:
        for seed in seeds:
            dirty = planted(samples, rate_hz, stages, kind, seed)
            write_night(folder, f"{kind}-{seed}", dirty, rate_hz, stages)
    study = start_study(folder).path
    bare = {"fast": "spisop_spindles", "so": "spisop_slow_oscillations", "power": "spectra"}
    more = (f'[analyses.bare_{name}]\ndetector = "{each}"\n' for name, each in bare.items())
    study.write_text(study.read_text() + "".join(more))
    assert not sleeplake.run_study(study, jobs=1).failures
    return sleeplake.connect(study)


def changes(lake):
    """For each night and measure, with and without exclusions: its change in percent."""
    return lake.sql("""
        WITH measures AS (
            SELECT recording_id, analysis, 'spindles' AS measure, density_per_min AS value
            FROM spindle_summary()
            UNION ALL SELECT recording_id, analysis, 'so', density_per_min FROM so_summary()
            UNION ALL SELECT recording_id, analysis, band, total_power_uv2
            FROM band_power(bands := MAP {'delta': [0.5, 4], 'beta': [15, 30]})
        )
        SELECT
            planted.recording_id, analysis, measure,
            split_part(planted.recording_id, '-', 1) AS kind,
            analysis NOT LIKE 'bare%' AS excluding,
            100 * (planted.value / untouched.value - 1) AS percent
        FROM measures AS planted JOIN measures AS untouched USING (analysis, measure)
        WHERE untouched.recording_id = 'untouched' AND planted.recording_id != 'untouched'
    """)


def largest_changes(lake):
    worst = pl.col("percent").sort_by(pl.col("percent").abs()).last().round(1)
    table = changes(lake).group_by("excluding", "kind", "measure").agg(worst).sort("measure")
    return table.pivot("measure", values="percent").sort("excluding", "kind")
