import numpy as np
import pytest
from pydantic import ValidationError
from scipy import signal as scipy_signal

from sleeplake.core.errors import ParameterError
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.core.stages import Hypnogram
from sleeplake.detectors.context import Context
from sleeplake.detectors.spectrogram import (
    SpectrogramParameters,
    compute_spectrogram,
    detect,
    detect_median,
)
from sleeplake.detectors.spectrogram_settings import SpectrogramSettings as Settings
from support.bursts import power_law_noise, signal_of
from support.studies import ingest, write_night

NOISE = power_law_noise(120, exponent=1)
CONTEXT = Context(Hypnogram.regular(["W", "N2", "N2", "R"]))


def spectra(detection):
    return np.array(detection.tables["window_spectra"]["psd_uv2_hz"].to_pylist())


@pytest.mark.parametrize(
    ("preset", "expected"),
    [
        ("night", (30, 5, 15, 29)),
        ("ultradian", (6, 0.25, 3, 5)),
        ("micro_event", (2.5, 0.05, 5, 9)),
    ],
)
def test_the_presets_are_the_papers_scales(preset, expected):
    params = SpectrogramParameters(preset=preset)
    assert (
        params.window_s,
        params.step_s,
        params.bandwidth_product,
        params.taper_count,
    ) == expected
    assert SpectrogramParameters(**params.model_dump(mode="json")) == params


@pytest.mark.parametrize("rate_hz", [100, 1000 / 3, 99.987, 199.9])
@pytest.mark.parametrize("step_hz", [0.05, 0.25, 0.3])
def test_every_route_gives_the_mean_of_the_tapers_fourier_transforms(rate_hz, step_hz):
    settings = Settings(window_s=8, min_hz=1, frequency_step_hz=step_hz)
    found = compute_spectrogram(signal_of(NOISE, rate_hz), settings, end_s=5)
    length = round(8 * rate_hz)
    tapered = scipy_signal.windows.dpss(length, 4, 7) * scipy_signal.detrend(NOISE[:length])
    waves = np.exp(-2j * np.pi * np.outer(np.arange(length) / rate_hz, found.frequencies_hz))
    expected = 2 * np.mean(np.abs(tapered @ waves) ** 2, axis=0) / rate_hz
    np.testing.assert_allclose(found.psd_uv2_hz, [expected], rtol=1e-5)


@pytest.mark.parametrize(("method", "window"), [("hann", "hann"), ("periodogram", "boxcar")])
@pytest.mark.parametrize("detrend", ["linear", "constant", "none"])
def test_single_tapers_equal_scipys(method, window, detrend):
    settings = Settings(method=method, window_s=4, step_s=1, max_hz=99, detrend=detrend)
    found = compute_spectrogram(Signal.continuous(NOISE, 100), settings)
    frequencies, times, expected = scipy_signal.spectrogram(
        NOISE, 100, window, 400, 300, detrend=detrend != "none" and detrend
    )
    assert found.frequencies_hz == pytest.approx(frequencies)
    assert found.times_s == pytest.approx(times)
    np.testing.assert_allclose(found.psd_uv2_hz, expected.T, rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("weighting", ["unity", "eigenvalue", "adaptive"])
def test_an_emg_spectrum_integrates_to_its_variance(weighting):
    emg = signal_of(5 * np.random.default_rng(0).standard_normal(500 * 60), 500)
    found = compute_spectrogram(emg, Settings(max_hz=1000, weighting=weighting))
    assert found.frequencies_hz[-1] == 250
    assert found.psd_uv2_hz.mean() * 250 == pytest.approx(25, rel=0.03)


def test_adaptive_weights_leak_less_than_equal_ones():
    wave = signal_of(100 * np.sin(2 * np.pi * 2 * np.arange(3000) / 100))
    far = {
        weighting: compute_spectrogram(wave, Settings(weighting=weighting, min_hz=20)).psd_uv2_hz
        for weighting in ("unity", "adaptive")
    }
    assert (far["adaptive"] < far["unity"] / 100).all()


def test_a_time_range_is_a_slice_of_the_whole():
    signal, settings = signal_of(NOISE, 256), Settings(preset="micro_event")
    whole = compute_spectrogram(signal, settings)
    part = compute_spectrogram(signal, settings, start_s=10, end_s=12)
    assert part.times_s == pytest.approx(10 + 0.05 * np.arange(40))
    np.testing.assert_allclose(part.psd_uv2_hz, whole.psd_uv2_hz[175:215], rtol=1e-6)
    assert len(compute_spectrogram(signal, settings, start_s=500).times_s) == 0


def test_windows_with_a_gap_or_unusable_signal_are_blank():
    pieces = [Piece(NOISE[:2000], 100), Piece(NOISE[2000:4000], 100, 30.504)]
    signal = Signal("C3", pieces, Intervals(8, 9))
    found = compute_spectrogram(signal, Settings(window_s=4, step_s=4))
    assert found.times_s[np.isfinite(found.psd_uv2_hz[:, 0])].tolist() == [
        *(2, 6, 14, 18),
        *(34, 38, 42, 46),
    ]


def test_only_windows_within_the_chosen_stages_are_stored():
    found = detect(signal_of(NOISE), CONTEXT, SpectrogramParameters(stages=["N2"]))
    assert found.tables["window_spectra"]["time_s"].to_pylist() == list(range(45, 80, 5))
    assert found.coverage == Intervals(30, 90)
    nothing = detect(signal_of(NOISE), CONTEXT, SpectrogramParameters(stages=["N3"]))
    assert (len(nothing.tables["window_spectra"]), len(nothing.coverage)) == (0, 0)


def test_the_median_is_over_the_channels_that_have_each_window():
    signals = {
        "F3": signal_of(NOISE),
        "Fz": signal_of(2 * NOISE),
        "F4": signal_of(9 * NOISE, unusable=Intervals(0, 1)),
    }
    ((name, found),) = detect_median(signals, CONTEXT, SpectrogramParameters(median=True))
    single = spectra(detect(signals["F3"], CONTEXT, SpectrogramParameters()))
    assert name == "median"
    assert found.tables["window_spectra"]["n_channels"].to_pylist()[:2] == [2, 3]
    np.testing.assert_allclose(spectra(found)[0], 2.5 * single[0], rtol=1e-4)
    np.testing.assert_allclose(spectra(found)[1:], 4 * single[1:], rtol=1e-4)


def test_channels_of_different_rates_share_a_median_unless_their_frequencies_differ():
    signals = {"a": signal_of(NOISE, 100), "b": signal_of(NOISE[:6000], 50)}
    ((_, found),) = detect_median(signals, CONTEXT, SpectrogramParameters(median=True))
    assert found.result["high_hz"] == 25
    with pytest.raises(ParameterError, match="frequency_step_hz"):
        list(detect_median(signals, CONTEXT, SpectrogramParameters(fft_length=256)))


def test_the_store_shows_a_row_for_each_window_and_frequency(tmp_path):
    write_night(tmp_path, "night", {"O1": NOISE, "O2": 3 * NOISE}, ["W", "N2", "N2", "R"])
    lake = ingest(tmp_path, '[analyses.back]\ndetector = "spectrogram"\nmedian = true')
    rows = lake.sql("FROM spectrograms WHERE time_s = 45 ORDER BY frequency_hz")
    expected = compute_spectrogram(signal_of(NOISE), start_s=45, end_s=46)
    assert rows.select("channel", "stage", "epoch").unique().rows() == [("median", "N2", 1)]
    assert rows["frequency_hz"].to_list() == expected.frequencies_hz.tolist()
    np.testing.assert_allclose(rows["psd_uv2_hz"], 5 * expected.psd_uv2_hz[0], rtol=1e-3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"window_s": 1}, "resolution_hz to 2"),
        ({"resolution_hz": 2, "time_half_bandwidth": 4}, "not both"),
        ({"fft_length": 512, "frequency_step_hz": 1}, "not both"),
        ({"tapers": 31}, "fewer tapers"),
        ({"method": "hann", "tapers": 3}, "one taper"),
        ({"min_hz": 40}, "below max_hz"),
    ],
)
def test_contradictory_settings_are_refused(given, message):
    with pytest.raises(ValidationError, match=message):
        Settings(**given)


@pytest.mark.parametrize(
    ("rate_hz", "given", "message"),
    [
        (1, {}, "only 30 samples"),
        (100, {"min_hz": 60, "max_hz": 90}, "no frequency"),
        (100, {"window_s": 3000}, "too many to compute"),
        (100, {"step_s": 1e-5}, "shorter time range"),
    ],
)
def test_settings_that_cannot_work_on_a_channel_say_what_to_change(rate_hz, given, message):
    with pytest.raises(ParameterError, match=message):
        compute_spectrogram(signal_of(NOISE, rate_hz), Settings(**given))
