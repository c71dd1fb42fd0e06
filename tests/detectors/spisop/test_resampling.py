import numpy as np
import pytest
from scipy.signal import resample_poly

from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.detectors.dsp.filtering import mains_frequencies, subtract_sine
from sleeplake.detectors.dsp.resampling import resample_blocks
from support.matching import f1_score, match_events
from support.spisop import (
    SLOW,
    SPECTRA,
    SPINDLES,
    as_signal,
    mean_spectrum,
    noise,
    rows,
    run,
    sine,
    times,
)

RATES_HZ = [128, 200, 250, 256, 500, 512, 1000 / 3, 199.9873, 99.9]


@pytest.mark.parametrize("rate_hz", [128, 200, 250, 256, 512])
def test_resampling_equals_scipys_polyphase_filter(rate_hz):
    signal = as_signal(noise(20, 10, rate_hz), rate_hz)
    samples = signal.pieces[0].samples
    expected = resample_poly(samples - samples.mean(), 100, rate_hz, padtype="antireflect")
    trace = resample_blocks(signal, Intervals(0, 20), 100.0, 0)
    # SciPy leaves the gains of the filter's phases slightly unequal.
    assert trace.samples == pytest.approx(expected, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("rate_hz", RATES_HZ)
def test_samples_keep_their_time_in_any_block_of_any_piece(rate_hz):
    pieces = [
        Piece(sine(start + times(20, rate_hz), 13, 10), rate_hz, start) for start in (0, 25.503)
    ]
    spans = Intervals([1.2345, 12], [9.87, 40.001])
    trace = resample_blocks(Signal("C3", pieces), spans, 100.0, 0)
    assert trace.onsets_s == pytest.approx([1.24, 12, 25.503])
    for onset_s, block in zip(trace.onsets_s, trace.blocks(), strict=True):
        expected = sine(onset_s + np.arange(len(block)) / 100, 13, 10)
        assert np.ptp((block - expected)[10:-10]) < 0.06


def test_a_wave_above_the_new_half_rate_does_not_fold_into_the_spindle_band():
    signal = as_signal(sine(times(30, 256), 87, 100), 256)
    assert np.abs(resample_blocks(signal, Intervals(0, 30), 100.0, 0).samples[10:-10]).max() < 0.1


def test_an_offset_and_a_drift_make_no_tones():
    signal = as_signal(5000 + 100 * times(30, 256), 256)
    samples = resample_blocks(signal, Intervals(0, 30), 100.0, 0).samples
    assert np.abs(np.diff(samples) - 1).max() < 0.005


def test_subtracting_a_sine_equals_a_least_squares_fit():
    t = times(30, 256)
    samples = (noise(30, 10, 256) + sine(t + 0.003, 50, 40)).astype(np.float32)
    waves = np.column_stack([np.cos(2 * np.pi * 50 * t), np.sin(2 * np.pi * 50 * t)])
    expected = samples - waves @ np.linalg.lstsq(waves, samples)[0]
    subtract_sine(samples, 50, 256)
    assert np.abs(samples - expected).max() < 1e-3


def test_mains_is_not_fitted_at_or_above_half_the_rate():
    assert mains_frequencies(50, 100) == []
    assert mains_frequencies(50, 128) == [50]
    assert mains_frequencies(60, 512) == [60, 120, 180]
    assert mains_frequencies(0, 512) == []


def test_mains_removal_takes_the_hum_and_leaves_the_alias_of_its_harmonic():
    t = times(60, 200)
    signal = as_signal(sine(t, 60, 30) + sine(t, 20, 30), 200)  # 180 Hz would show at 20 Hz.
    hz, kept = mean_spectrum(run(SPECTRA, signal, resample_hz=0, mains_hz=0))
    _, cleaned = mean_spectrum(run(SPECTRA, signal, resample_hz=0, mains_hz=60))
    share = cleaned / kept
    assert share[np.isclose(hz, 60)] < 1e-6
    assert share[np.isclose(hz, 20)] == pytest.approx(1, abs=1e-4)


@pytest.fixture(scope="module")
def sampled():
    """One continuous signal with a 1/f background and a waxing sigma band, at any rate."""
    fine_hz, duration_s = 2000, 600
    hz = np.fft.rfftfreq(fine_hz * duration_s, 1 / fine_hz)
    shape = (hz < 35) / (hz + 0.5) + 0.3 * np.exp(-((hz - 13.3) ** 2) / 0.3)
    fine = np.fft.irfft(np.fft.rfft(noise(duration_s, 500, fine_hz)) * shape)

    def at(rate_hz):
        samples = np.interp(times(duration_s, rate_hz), times(duration_s, fine_hz), fine)
        return as_signal(samples, rate_hz)

    return at


@pytest.mark.parametrize("rate_hz", RATES_HZ)
def test_events_and_spectra_do_not_depend_on_the_rate(sampled, rate_hz):
    base, other = sampled(100), sampled(rate_hz)
    for detector in (SPINDLES, SLOW):
        ours, theirs = (rows(run(detector, signal)) for signal in (base, other))
        assert len(ours) > 20
        extents = (t[c].to_numpy() for t in (ours, theirs) for c in ("onset_s", "duration_s"))
        assert f1_score(match_events(*extents, iou=0.9), len(ours), len(theirs)) == 1
    (hz, density), (other_hz, other_density) = (
        mean_spectrum(run(SPECTRA, s)) for s in (base, other)
    )
    assert other_hz.tolist() == hz.tolist()
    assert other_density == pytest.approx(density, rel=0.005)


@pytest.mark.parametrize("detector", [SPINDLES, SLOW])
def test_a_slow_channel_is_analysed_at_its_own_rate(sampled, detector):
    found = run(detector, sampled(80))
    assert found.result["rate_hz"] == 80
    assert len(rows(found)) == pytest.approx(len(rows(run(detector, sampled(100)))), rel=0.1)
