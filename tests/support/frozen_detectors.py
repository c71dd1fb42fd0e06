"""What each version of each detector gave on a short simulated night. `make pins` runs this."""

import gzip
import json
import tempfile
from pathlib import Path

import edfio
import numpy as np

import sleeplake
from sleeplake.detectors.registry import BUILT_IN, find_detector

FOLDER = Path(__file__).parents[1] / "promises" / "detector-outputs"

# The night and the cases that have been frozen must never change. New cases may be added.
STAGES = "0 1 2 2 2 2 3 3 4 2 5 5 2 2 2 0"
DURATION_S = 480
SPINDLE_ONSETS_S = np.arange(63.0, 450.0, 8.5)
STUDY = """
store = "lake"

[[recordings]]
signal = "{id}.edf"
scoring = "{id}.txt"
stage_codes = "rk"

[analyses]
"""
_MARKS = 'file = "marks/{id}.csv"'
CASES = {
    "spisop_spindles": {
        "default": "",
        "andrillon": 'preset = "andrillon", threshold_scope = "pooled", extrema = false',
        "mean": 'average_channels = true, filter = "hamming", extrema = false',
        "excluding": 'exclude = "marks_noise", filter = "butterworth", resample_hz = 0, '
        'threshold_statistic = "mean", threshold_factor = 2.5, extrema = false',
    },
    "spisop_slow_oscillations": {
        "default": "",
        "centered": 'center_hz = 0.8, filter = "butterworth", min_peak_uv = 10',
        "mean": 'average_channels = true, stages = "N3", amplitude_factor = 1',
    },
    "spectra": {
        "default": "",
        "multitaper": 'method = "multitaper", segment_s = 2, max_hz = 16, average_channels = true',
        "tukey": 'hann_proportion = 0.5, segment_s = 2, overlap = 0.5, stages = "N3"',
    },
    "martin_spindles": {
        "default": "",
        "night": 'threshold_per = "night", cycles_only = false, exclude_rem_periods = false, '
        'percentile = 90, exclude = "marks_noise"',
        "unrefined": 'cycles = "minimum", refine_edges = false, percentile = 85',
    },
    "frequency_peaks": {"default": "", "pooled": "pool_channels = true, segment_s = 5"},
    "non_events": {
        "default": 'of = "marks_spindles"',
        "crowded": 'of = "marks_spindles", anchor = "onset", stage_resolution = "nrem", '
        "before_s = 3, avoid_other_channels = true, seed = 1",
    },
    "marks": {
        "default": _MARKS,
        "noise": f'{_MARKS}, labels = "noise"',
        "spindles": f'{_MARKS}, labels = "spindle", table = "spindles"',
        "waves": f'{_MARKS}, labels = "wave", table = "slow_oscillations"',
    },
    "spectrogram": {
        "default": 'channels = "C3"',
        "median": 'median = true, preset = "ultradian", step_s = 20, weighting = "adaptive", '
        "max_hz = 16",
        "hann": 'method = "hann", window_s = 2, step_s = 30, fft_length = 134, stages = "N2"',
    },
    "artifacts": {
        "default": "",
        "strict": "high_frequency_sd = 3, broadband_sd = 3, smoothing_s = 1, padding_s = 0.5",
    },
    "quality": {
        "default": "",
        "strict": 'whole_epochs = true, muscle_factor = 2, sweat_factor = 1.5, stages = "N2"',
    },
    "tf_peaks": {
        "default": 'channels = "C3"',
        "refined": 'channels = "C4", stages = "N3", preset = "precision", double_watershed = true, '
        "refine_frequency = true",
        "outlined": 'channels = "C4", stages = "N1", preset = "draft", max_hz = 8, '
        "outlines = true, pixel_values = true, find_artifacts = false",
    },
}

# These have an `analysis` column, but hold no detector's rows, or only another table's again.
_OTHER_TABLES = {"analyses", "events", "lost_time", "spectra", "spectrograms"}
_OTHER_COLUMNS = {"recording_id", "analysis", "message", "input_fingerprint"}
# The engine says these, under `CHECKS_VERSION`.
_OF_THE_CHECKS = ["set_by_artifacts"]
_ORDER = ("channel", "event_id", "kind", "onset_s", "time_s", "stage", "low_rad", "code")


def path_of(detector):
    return FOLDER / f"{detector}.v{find_detector(detector).version}.json.gz"


def frozen(detector):
    """Rows by case and table, for the detector's present version."""
    path = path_of(detector)
    return json.loads(gzip.decompress(path.read_bytes())) if path.exists() else {}


def ingest(folder):
    """Every case as an analysis of a study in this folder."""
    _write_night(folder)
    lines = [
        f'{detector}_{case} = {{ detector = "{detector}"{options and ", "}{options} }}'
        for detector, cases in CASES.items()
        for case, options in cases.items()
    ]
    (folder / "study.toml").write_text(STUDY + "\n".join(lines))
    run = sleeplake.run_study(folder / "study.toml", jobs=1)
    assert not run.failures, run.failures
    return folder / "study.toml"


def current(folder):
    """Rows by detector, case and table."""
    with sleeplake.connect(ingest(folder)) as lake:
        tables = {name: lake.sql(f"FROM {name}") for name in set(lake.tables) - _OTHER_TABLES}
    return {
        detector: {case: _rows(tables, f"{detector}_{case}") for case in cases}
        for detector, cases in CASES.items()
    }


def _rows(tables, analysis):
    found = {}
    for name, table in sorted(tables.items()):
        if "analysis" in table.columns and len(rows := table.filter(analysis=analysis)):
            if name == "findings":
                rows = rows.filter(~rows["code"].is_in(_OF_THE_CHECKS))
            rows = rows.sort([column for column in _ORDER if column in rows.columns])
            found[name] = [
                {
                    column: json.loads(value)
                    if value and column in ("filters", "details")
                    else value
                    for column, value in row.items()
                    if column not in _OTHER_COLUMNS
                }
                for row in rows.to_dicts()
            ]
    return {"findings": [], **found}


def _write_night(folder):
    signals = [
        edfio.EdfSignal(
            _samples(rate_hz, seed),
            rate_hz,
            label=label,
            physical_dimension="uV",
            physical_range=(-1000, 1000),
        )
        for seed, (label, rate_hz) in enumerate({"C3": 200, "C4": 128}.items())
    ]
    edfio.Edf(signals).write(folder / "night.edf")
    (folder / "night.txt").write_text("\n".join(STAGES.split()) + "\n")
    marks = [
        "onset_s,duration_s,label,channel",
        "139.5,4,noise,",
        *(f"{onset_s + 0.2},1.1,spindle," for onset_s in SPINDLE_ONSETS_S[::2]),
        *(f"{onset_s},1.25,wave,C3" for onset_s in np.arange(185.625, 265, 10)),
    ]
    (folder / "marks").mkdir()
    (folder / "marks" / "night.csv").write_text("\n".join(marks) + "\n")


def _samples(rate_hz, seed):
    """1/f noise, spindles, slow waves, mains hum, a burst of muscle and a flat stretch."""
    # Unlike its newer generators, NumPy promises never to change this one's numbers.
    random = np.random.RandomState(seed)
    t = np.arange(DURATION_S * rate_hz) / rate_hz
    gain = np.maximum(np.fft.rfftfreq(len(t), 1 / rate_hz), 0.5) ** -0.7
    samples = np.fft.irfft(np.fft.rfft(random.standard_normal(len(t))) * gain)
    samples *= 15 / samples.std()
    for onset_s in SPINDLE_ONSETS_S:
        length_s, hz, uv = random.uniform((1.0, 12.6, 12), (2.2, 13.8, 35))
        lag = np.clip(t - onset_s, 0, length_s)
        samples += uv * np.sin(np.pi * lag / length_s) ** 2 * np.sin(2 * np.pi * hz * lag)
    slow_uv = np.where((t >= 180) & (t < 270), 45, 10) * (1 + 0.6 * np.sin(2 * np.pi * t / 11))
    samples += slow_uv * np.sin(2 * np.pi * 0.8 * t) + 3 * np.sin(2 * np.pi * 50 * t)
    samples += 60 * random.standard_normal(len(t)) * ((t >= 140) & (t < 143))
    samples[(t >= 400 + 3 * seed) & (t < 412)] = 0
    return samples


def _shortened(value):
    """With seven significant digits, which is more than is compared; times to the microsecond."""
    if isinstance(value, dict):
        return {
            key: round(v, 6) if key.endswith("_s") and isinstance(v, float) else _shortened(v)
            for key, v in value.items()
        }
    if isinstance(value, list):
        return [_shortened(each) for each in value]
    return float(f"{value:.7g}") if isinstance(value, float) else value


def _add_what_is_missing():
    if unknown := BUILT_IN.keys() - CASES.keys():
        raise SystemExit(f"Add cases for {', '.join(sorted(unknown))} to CASES in {__file__}.")
    with tempfile.TemporaryDirectory() as folder:
        outputs = current(Path(folder))
    FOLDER.mkdir(exist_ok=True)
    for detector, cases in outputs.items():
        if cases.keys() - (kept := frozen(detector)).keys():
            text = json.dumps(_shortened(cases) | kept, separators=(",", ":"))
            path_of(detector).write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    _add_what_is_missing()
