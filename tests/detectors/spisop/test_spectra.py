import numpy as np
import pytest
from scipy.signal import welch

from sleeplake.core.errors import ParameterError
from sleeplake.core.stages import Hypnogram
from sleeplake.detectors.context import Context
from sleeplake.detectors.spectra import hann_taper
from support.spisop import SPECTRA, mean_spectrum, noise, rows, run, sine, times
from support.studies import ingest, write_night

SAMPLES = noise(120, 10)
VARIANTS = {
    "hann": "",
    "half": "hann_proportion = 0.5\noverlap = 0.5",
    "rectangle": "hann_proportion = 0\noverlap = 0\nsegment_s = 10",
    "slepian": 'method = "multitaper"',
    "own_rate": "resample_hz = 0\nsegment_s = 4\noverlap = 0.5",
}
RATE_HZ, SINE_UV, NOISE_UV = 200, 40, 20


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spectra")
    channels = {
        "C3": sine(times(1200, RATE_HZ), 10, SINE_UV) + noise(1200, 0.05, RATE_HZ),
        "C4": noise(1200, NOISE_UV, RATE_HZ),
    }
    write_night(folder, "night", channels, ["N2"] * 20 + ["N3"] * 20, RATE_HZ)
    analyses = (f'[analyses.{k}]\ndetector = "spectra"\n{v}' for k, v in VARIANTS.items())
    return ingest(folder, "\n".join(analyses))


@pytest.mark.parametrize("analysis", VARIANTS)
def test_a_sine_wave_has_its_analytic_power(lake, analysis):
    bands = {"around": [5, 15], "bin": [9.99, 10.01]}
    report = lake.report("band_power", bands=bands, analyses=[analysis], channels=["C3"])
    around, one_bin = report.to_dicts()
    assert around["total_power_uv2"] == pytest.approx(SINE_UV**2 / 2, rel=0.005)
    assert one_bin["mean_power_uv2"] == pytest.approx(SINE_UV**2 / 2, rel=0.005)
    assert one_bin["amplitude_uv"] == pytest.approx(SINE_UV / np.sqrt(2), rel=0.005)


@pytest.mark.parametrize("analysis", VARIANTS)
def test_white_noise_has_its_analytic_density(lake, analysis):
    report = lake.report(
        "band_power", bands={"wide": [1, 30]}, analyses=[analysis], channels=["C4"]
    )
    # The estimate's standard error is 1 / sqrt(1200 s × 29 Hz), or 0.5%.
    assert report["psd_uv2_hz"].item() == pytest.approx(NOISE_UV**2 / (RATE_HZ / 2), rel=0.02)


def test_white_noise_has_its_analytic_power_in_narrow_bands_which_add_up(lake):
    bands = {"low": [1, 4], "middle": [4, 6.25], "high": [6.25, 8], "whole": [1, 8]}
    report = lake.report("band_power", bands=bands, analyses=["hann"], channels=["C4"])
    powers = dict(report["band", "total_power_uv2"].rows())
    assert powers["low"] == pytest.approx(3 * NOISE_UV**2 / (RATE_HZ / 2), rel=0.035)
    assert powers["low"] + powers["middle"] + powers["high"] == pytest.approx(powers["whole"])


def test_the_spectra_view_has_a_row_for_each_epoch_and_frequency(lake):
    view = lake.sql("FROM spectra WHERE analysis = 'hann' AND channel = 'C3'")
    assert len(view) == view.select("epoch", "frequency_hz").n_unique() == 40 * 166
    assert len(view.filter(frequency_hz=0.6)) == 40
    peak = view.filter(frequency_hz=10, epoch=25).row(0, named=True)
    assert (peak["stage"], peak["onset_s"], peak["n_segments"]) == ("N3", 750, 60)
    assert peak["power_uv2"] == pytest.approx(SINE_UV**2 / 2, rel=0.005)
    assert peak["power_uv2"] / peak["psd_uv2_hz"] == pytest.approx(1.497 / 5, rel=1e-4)


@pytest.mark.parametrize(("proportion", "overlap"), [(1, 0.9), (0.5, 0.5), (0, 0)])
def test_the_mean_spectrum_is_scipys_welch_estimate(proportion, overlap):
    found = run(SPECTRA, SAMPLES, hann_proportion=proportion, overlap=overlap, pre_high_pass_hz=0)
    taper = hann_taper(500, proportion)[0]
    hz, density = welch(SAMPLES, 100, taper, noverlap=round(500 * overlap))
    assert np.array(mean_spectrum(found)) == pytest.approx(
        np.array([hz, density])[:, 1:167], rel=1e-4
    )


def test_the_hann_proportion_leaves_the_middle_flat():
    def shape(length, proportion):
        (taper,) = hann_taper(length, proportion)
        return taper / taper.max()

    assert shape(9, 1) == pytest.approx(np.hanning(11)[1:-1])
    assert shape(100, 0.5)[:25] == pytest.approx(np.hanning(52)[1:26])
    assert np.flatnonzero(shape(100, 0.5) == 1).tolist() == list(range(25, 75))
    assert shape(100, 0).tolist() == [1] * 100


def test_multitapers_spread_a_line_over_the_smoothing_band():
    line = sine(times(120), 10, 40)
    found = run(SPECTRA, line, method="multitaper", smoothing_hz=1, pre_high_pass_hz=0)
    hz, density = mean_spectrum(found)
    assert found.result["details"]["n_tapers"] == 9
    assert density[np.abs(hz - 10) < 0.7] == pytest.approx(800 / 1.8, rel=0.05)
    assert density[np.abs(hz - 10) > 1.3].max() < 0.01 * density.max()


def test_segments_stay_in_their_block_and_belong_to_the_epoch_that_holds_their_centre():
    found = run(SPECTRA, SAMPLES, Context(Hypnogram.regular(["N2", "N3", "W", "N2"])))
    epochs = rows(found).select("epoch", "stage", "onset_s", "n_segments").rows()
    assert epochs == [(0, "N2", 0, 55), (1, "N3", 30, 56), (3, "N2", 90, 51)]


def test_an_epoch_takes_little_power_from_the_next():
    t = times(120)
    samples = SAMPLES / 100 + sine(t, 10, 40) * ((t >= 60) & (t < 90))
    found = rows(run(SPECTRA, samples, Context(Hypnogram.regular(["N2", "N2", "N3", "N2"]))))
    shares = found["psd_uv2_hz"].list.sum().to_numpy() * 0.2 / (40**2 / 2)
    assert shares == pytest.approx([0, 0, 1, 0], abs=0.025)


def test_time_after_the_last_whole_segment_is_not_covered():
    assert list(run(SPECTRA, SAMPLES, segment_s=7, overlap=0).coverage) == [(0, 119)]


def test_unscored_time_is_cut_into_rows_of_an_epochs_length():
    found = run(SPECTRA, SAMPLES, Context(Hypnogram.regular(["N2"], onset_s=60)), stages=["?"])
    assert rows(found).select("epoch", "onset_s").rows() == [(None, 0), (None, 30), (None, 90)]


def test_only_the_frequencies_asked_for_are_kept():
    hz, _ = mean_spectrum(run(SPECTRA, SAMPLES, min_hz=0.5, max_hz=30))
    assert hz[[0, -1]] == pytest.approx([0.6, 30])
    with pytest.raises(ParameterError, match="No frequency"):
        run(SPECTRA, SAMPLES, min_hz=0.45, max_hz=0.55)


def test_a_segment_longer_than_an_epoch_is_refused():
    with pytest.raises(ParameterError, match="Lower segment_s to 4"):
        run(SPECTRA, SAMPLES, Context(Hypnogram.regular(["N2"] * 30, epoch_s=4)))
