"""Stored spectrograms against the Prerau Lab's multitaper toolbox.

The toolbox was run on decimals of five digits, which `input_eeg.npz` holds rounded to float32. That
rounding alone moves the deepest cells of the adaptive spectrogram by more than the tolerance. So
the decimals are recovered, and recorded at a gain at which float32 holds them exactly: all but
the 35 beyond 268 µV.
"""

import tomllib

import numpy as np
import pytest

from sleeplake.detectors.spectrogram_settings import SpectrogramSettings
from support.dynamo import HEAD, write_example
from support.studies import ingest

FOUR_SECONDS = "window_s = 4\nstep_s = 1\ntime_half_bandwidth = 5\nfft_length = 512\nmax_hz = 50"
ANALYSES = {
    "psd": 'window_s = 1\nstep_s = 0.1\nresolution_hz = 4\nfft_length = 1024\ndetrend = "constant"',
    "psd_unity": FOUR_SECONDS,
    "psd_eigen": FOUR_SECONDS + '\nweighting = "eigenvalue"',
    "psd_adapt": FOUR_SECONDS + '\nweighting = "adaptive"',
}
# A power of two times a million, which turns the decimals into whole numbers.
GAIN = 1e6 / 2**20


@pytest.fixture(scope="module")
def decimals(shared):
    rounded = np.load(shared / "reference/dynamo/input_eeg.npz")["eeg_uV"][:12_000]
    decimals = np.array([float(f"{sample:.5g}") for sample in rounded])
    assert np.array_equal(decimals.astype(np.float32), rounded)
    return decimals


@pytest.fixture(scope="module")
def lake(shared, decimals, tmp_path_factory):
    folder = tmp_path_factory.mktemp("spectrograms")
    samples = (GAIN * decimals).astype(np.float32)
    assert np.isclose(samples, GAIN * decimals, rtol=1e-14, atol=0)[np.abs(decimals) < 268].all()
    write_example(folder, shared / "reference/dynamo", samples)
    sections = (f'[analyses.{n}]\ndetector = "spectrogram"\n{k}\n' for n, k in ANALYSES.items())
    return ingest(folder, "\n".join(sections), HEAD)


@pytest.mark.parametrize("name", ANALYSES)
def test_spectrograms_are_within_1e_4_of_the_toolboxs(shared, lake, name):
    file = "mts_tfpeak_120s.npz" if name == "psd" else "mts_4s_120s.npz"
    reference = np.load(shared / "reference/dynamo" / file)
    rows = lake.sql(f"FROM spectrograms WHERE analysis = '{name}' ORDER BY frequency_hz, time_s")
    assert rows["time_s"].unique().sort().to_numpy() == pytest.approx(reference["times"])
    assert rows["frequency_hz"].unique().sort().to_numpy() == pytest.approx(reference["freqs"])
    stored = rows["psd_uv2_hz"].to_numpy().reshape(reference[name].shape).astype(float)
    assert np.abs(stored / GAIN**2 / reference[name] - 1).max() <= 1e-4


def test_the_toolbox_was_given_the_decimals_and_not_their_rounding(shared, decimals):
    expected = np.load(shared / "reference/dynamo/mts_4s_120s.npz")["psd_adapt"].T
    estimator = SpectrogramSettings(**tomllib.loads(ANALYSES["psd_adapt"])).estimator(100.0)
    starts = 100 * np.arange(len(expected))
    exact, rounded = (estimator.spectra(decimals.astype(type_), starts) for type_ in ("f8", "f4"))
    assert np.abs(exact / expected - 1).max() < 1e-6
    assert np.abs(rounded / expected - 1).max() > 1e-4
