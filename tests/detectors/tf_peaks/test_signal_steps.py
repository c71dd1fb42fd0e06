"""The steps that work on samples, each against its obvious slow version."""

import numpy as np
import pytest
from scipy import signal as scipy_signal
from scipy.interpolate import CubicSpline

from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece
from sleeplake.core.stages import Hypnogram
from sleeplake.detectors.artifacts import beyond_limit, log_envelope, moving_median
from sleeplake.detectors.dsp.envelopes import bridged
from sleeplake.detectors.dsp.resampling import resample_piece
from sleeplake.detectors.spectrogram import compute_spectrogram
from sleeplake.detectors.spectrogram_settings import SpectrogramSettings
from sleeplake.detectors.tf_peaks.features import refined_frequencies
from sleeplake.detectors.tf_peaks.image import Imager, find_baseline
from sleeplake.detectors.tf_peaks.slow_oscillation import (
    SoPower,
    at_slow_rate,
    elliptic_band_pass,
    find_so_phase,
    find_so_power,
)
from support.bursts import power_law_noise, signal_of

NOISE = power_law_noise(1800, exponent=1.5).astype(np.float32)
PIECE = Piece(NOISE, 100.0)
SLOW = at_slow_rate(PIECE)


def by_fourier(samples, **settings):
    return compute_spectrogram(signal_of(samples), SpectrogramSettings(**settings))


@pytest.mark.parametrize("window_s", [1, 2])
@pytest.mark.parametrize("offset_uv", [0, 5000])
def test_the_image_is_the_multitaper_spectrogram(window_s, offset_uv):
    piece, imager = Piece(NOISE[:1000] + offset_uv, 100.0), Imager.design(window_s, 30)
    expected = by_fourier(
        piece.samples,
        **{"window_s": window_s, "step_s": 0.05, "time_half_bandwidth": 2},
        **{"fft_length": 1024, "detrend": "constant"},
    )
    columns = np.array(imager.columns_of(piece))
    assert 0.5 + 0.05 * columns == pytest.approx(expected.times_s)
    np.testing.assert_allclose(imager.image(piece, columns), expected.psd_uv2_hz, rtol=2e-3)


def test_the_baseline_is_the_percentile_of_the_clean_columns():
    imager = Imager.design(1, 30)
    image = imager.image(PIECE, np.arange(2000, 11981))
    expected = np.percentile(image, 2, axis=0, method="hazen")
    found = find_baseline(imager, [PIECE], Intervals(100, 600), 2)
    np.testing.assert_allclose(found, expected, rtol=0.006)
    assert find_baseline(imager, [Piece(0 * NOISE[:500], 100.0)], Intervals(0, 5), 2) is None


@pytest.mark.parametrize("rate_hz", [64, 100, 128, 199.97, 500])
def test_resampling_keeps_the_band_on_the_recordings_clock(rate_hz):
    def wave(times_s):
        return 50 * np.sin(2 * np.pi * times_s) + 10 * np.cos(2 * np.pi * 29 * times_s)

    times_s = 7.1234 + np.arange(round(60 * rate_hz)) / rate_hz
    hum = 30 * np.sin(2 * np.pi * 60 * times_s) * (rate_hz > 120)
    piece = Piece((wave(times_s) + hum).astype(np.float32), rate_hz, 7.1234)
    pass_hz = min(40, 0.47 * rate_hz)
    found = resample_piece(piece, 100.0, pass_hz, min(50, rate_hz - pass_hz))
    assert found.onset_s == 7.13
    expected = wave(7.13 + np.arange(len(found.samples)) / 100)
    assert found.samples[100:-100] == pytest.approx(expected[100:-100], abs=0.03)


def test_bridging_draws_straight_lines_and_leaves_the_signal_alone():
    samples = np.array([np.nan, 2, np.nan, 9, np.inf, 6, 0], np.float32)
    found = bridged(Piece(samples, 1.0), Intervals([0, 2, 2.7, 6], [1, 2.5, 5, 9]))
    assert found.samples.tolist() == [2, 2, 3, 4, 5, 6, 6]
    assert np.isnan(samples[0])


@pytest.mark.parametrize("edge_hz", [0.1, 35])
def test_the_envelope_is_that_of_the_whole_filtered_signal(edge_hz):
    sections = scipy_signal.cheby1(4, 0.2, edge_hz, "high", fs=100, output="sos")
    envelope = np.abs(scipy_signal.hilbert(scipy_signal.sosfilt(sections, NOISE)))
    expected = np.log(np.convolve(envelope, np.ones(200) / 200, "same"))[2::5]
    found = log_envelope(PIECE, edge_hz, 2.0)
    assert found.samples[3000:-3000] == pytest.approx(expected[3000:-3000], abs=0.03)


def test_the_trend_is_the_moving_median():
    values = log_envelope(PIECE, 0.1, 2.0).samples
    expected = [np.median(values[at - 3000 : at + 3000]) for at in range(3000, 30000, 777)]
    assert moving_median(values, 6000)[3000:30000:777] == pytest.approx(expected, abs=0.015)


def test_flagging_repeats_until_nothing_more_stands_out():
    values = np.append(np.random.default_rng(0).standard_normal(1000), [1e4, -200, 9])
    assert np.flatnonzero(beyond_limit(values, 4.5)).tolist() == [1000, 1001, 1002]


def test_so_power_is_the_integral_of_the_multitaper_spectrum():
    found = find_so_power([PIECE], [SLOW], Intervals(0, 300), (0.3, 1.5), 30, 15.0)
    spectra = by_fourier(NOISE[:30000], step_s=15, min_hz=0.3, max_hz=40, frequency_step_hz=0.02)
    band, total = (np.trapezoid(spectra.psd_uv2_hz[:, :stop], dx=0.02) for stop in (61, None))
    assert found.times_s[:19] == pytest.approx(spectra.times_s)
    assert found.power_db[:19] == pytest.approx(10 * np.log10(band), abs=0.02)
    assert found.proportion[:19] == pytest.approx(band / total, rel=0.01)
    assert np.isnan(found.power_db[19:]).all()


def test_outlying_windows_of_so_power_are_dropped():
    loud = Piece(NOISE * np.where(np.arange(len(NOISE)) // 1500 == 40, 9, 1).astype("f4"), 100.0)
    slow = at_slow_rate(loud)
    found = find_so_power([loud], [slow], Intervals(0, 1800), (0.3, 1.5), 30, 15.0)
    assert found.times_s[np.isnan(found.power_db)].tolist() == [600, 615]


def test_stretches_bridge_missing_windows_and_hold_the_ends():
    power_db = np.array([10, np.nan, 16])
    power = SoPower(np.array([15.0, 30, 45]), power_db, power_db / 100)
    rows = power.stretches(Intervals([0, 25], [20, 60]), Hypnogram.regular(["N2", "N3"]))
    columns = rows.select(["onset_s", "duration_s", "stage", "start_power_db", "end_power_db"])
    assert [tuple(row.values()) for row in columns.to_pylist()] == [
        (0, 15, "N2", 10, 10),
        (15, 5, "N2", 10, 11),
        (25, 5, "N2", 12, 13),
        (30, 15, "N3", 13, 16),
        (45, 15, "N3", 16, 16),
    ]


def test_so_phase_and_its_time_are_those_of_the_signal_filtered_both_ways():
    analytic = scipy_signal.hilbert(scipy_signal.sosfiltfilt(elliptic_band_pass((0.3, 1.5)), NOISE))
    expected = np.angle(analytic[30000:150000])
    phase = find_so_phase([SLOW], (0.3, 1.5))
    errors = np.angle(np.exp(1j * (phase.at(np.arange(30000, 150000) / 100) - expected)))
    assert np.percentile(np.abs(errors[2::5]), 99) < 0.02
    # Between the 20 Hz samples the phase is interpolated, which is worst where the wave fades.
    assert np.percentile(np.abs(errors), 90) < 0.02
    cells = phase.time_in_cells(Intervals(300, 1500), Hypnogram.regular(["N2"] * 60))
    seconds = cells["duration_s"].to_numpy().reshape(20, 10).sum(axis=1)
    assert seconds == pytest.approx(np.histogram(expected, 20, (-np.pi, np.pi))[0] / 100, rel=0.01)


def test_refinement_finds_the_maximum_of_a_spline_through_the_hann_spectrum():
    times_s, expected = np.arange(10.003, 200, 3.7), []
    for time_s in times_s:
        window = NOISE[int((time_s - 2) * 100) :][:400].astype(float)
        power = np.abs(np.fft.rfft((window - window.mean()) * np.hanning(400), 2048)) ** 2
        grid = np.linspace(9, 11, 1000)
        best = np.argmax(CubicSpline(np.fft.rfftfreq(2048, 0.01), power)(grid))
        expected.append(grid[best] if 0 < best < 999 else np.nan)
    times_s, ones = np.append(times_s, 1.9), np.ones(len(times_s) + 1)
    found = refined_frequencies(PIECE, times_s, 10 * ones, 9 * ones, 11 * ones)
    assert np.isnan(expected).any()
    np.testing.assert_allclose(found, [*expected, 10])


def test_bridging_block_by_block_equals_bridging_beforehand():
    spans, whole = Intervals([0, 100, 700.5], [3, 650, 701]), NOISE.copy()
    whole[10_000:65_000] = np.nan
    expected = log_envelope(bridged(PIECE, spans), 0.1, 2.0).samples
    assert np.array_equal(log_envelope(Piece(whole, 100.0), 0.1, 2.0, spans).samples, expected)
