"""Stored spectrograms against the Prerau Lab's multitaper toolbox."""

import numpy as np
import pytest

from support.dynamo import HEAD, write_example
from support.studies import ingest

FOUR_SECONDS = "window_s = 4\nstep_s = 1\ntime_half_bandwidth = 5\nfft_length = 512\nmax_hz = 50"
ANALYSES = {
    "psd": 'window_s = 1\nstep_s = 0.1\nresolution_hz = 4\nfft_length = 1024\ndetrend = "constant"',
    "psd_unity": FOUR_SECONDS,
    "psd_eigen": FOUR_SECONDS + '\nweighting = "eigenvalue"',
    "psd_adapt": FOUR_SECONDS + '\nweighting = "adaptive"',
}


@pytest.fixture(scope="module")
def lake(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("spectrograms")
    write_example(folder, shared / "reference/dynamo", duration_s=120)
    sections = (f'[analyses.{n}]\ndetector = "spectrogram"\n{k}\n' for n, k in ANALYSES.items())
    return ingest(folder, "\n".join(sections), HEAD)


@pytest.mark.parametrize("name", ANALYSES)
def test_spectrograms_are_within_1e_4_of_the_toolboxs(shared, lake, name):
    file = "mts_tfpeak_120s.npz" if name == "psd" else "mts_4s_120s.npz"
    reference = np.load(shared / "reference/dynamo" / file)
    rows = lake.sql(f"FROM spectrograms WHERE analysis = '{name}' ORDER BY frequency_hz, time_s")
    assert rows["time_s"].unique().sort().to_numpy() == pytest.approx(reference["times"])
    assert rows["frequency_hz"].unique().sort().to_numpy() == pytest.approx(reference["freqs"])
    expected = reference[name]
    # The toolbox detrended in single precision. Adaptive weights reach down to that rounding,
    # so what lies over 80 dB below its window's maximum is judged as if it lay at 80 dB.
    scale = np.maximum(expected, 1e-8 * expected.max(axis=0)) if name == "psd_adapt" else expected
    errors = np.abs(rows["psd_uv2_hz"].to_numpy().reshape(expected.shape) - expected) / scale
    assert errors.max() <= 1e-4
