import numpy as np
import pytest
from pydantic import ValidationError
from scipy.signal import welch

from sleeplake.core.errors import ParameterError
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.core.stages import Hypnogram
from sleeplake.detectors.context import Context
from sleeplake.detectors.frequency_peaks import DETECTOR, FrequencyPeakParameters
from support.bursts import power_law_noise, signal_of, with_bursts

NO_PEAKS = {"slow_spindle": None, "fast_spindle": None, "slow_oscillation": None}


def bumpy(*bumps, duration_s=1800, rate_hz=64, exponent=2.0, seed=0):
    """Adds Gaussians (centre, standard deviation, height as a multiple of the trend there)."""

    def gain(hz):
        added = sum(
            height * centre**-exponent * np.exp(-(((hz - centre) / width) ** 2) / 2)
            for centre, width, height in bumps
        )
        return 1 + added * hz**exponent

    return power_law_noise(duration_s, rate_hz, exponent, seed, gain)


def detect(signal, labels=("N2",) * 240, **options):
    signal = signal if isinstance(signal, Signal) else signal_of(signal, 64)
    context = Context(Hypnogram.regular(labels))
    return DETECTOR.detect(signal, context, FrequencyPeakParameters(**options))


def peaks(detection, column="frequency_hz"):
    return {row["kind"]: row[column] for row in detection.tables["frequency_peaks"].to_pylist()}


@pytest.mark.parametrize("exponent", [1.0, 3.0])
@pytest.mark.parametrize("planted", [(9.6, 12.6, 0.7), (10.5, 13.3, 0.85), (11.3, 15.1, 1.1)])
def test_planted_peaks_are_found(planted, exponent):
    slow, fast, wave = planted
    found = peaks(detect(bumpy((slow, 0.4, 2), (fast, 0.4, 2), (wave, 0.12, 4), exponent=exponent)))
    assert list(found.values()) == pytest.approx(planted, abs=0.1)


def test_a_peak_that_is_only_a_shoulder_of_the_raw_spectrum_is_found():
    detection = detect(bumpy((13.5, 1.2, 0.5), exponent=3, duration_s=7200))
    curves = detection.tables["frequency_peak_spectra"].to_pylist()[1]
    assert (np.diff(np.reshape(curves["psd_uv2_hz"][:190], (-1, 10)).mean(axis=1)) < 0).all()
    assert peaks(detection) == NO_PEAKS | {"fast_spindle": pytest.approx(13.5, abs=0.6)}


def test_a_steep_trend_does_not_move_a_broad_peak_upward():
    nights = [bumpy((13, 0.8, 5), exponent=3, seed=seed) for seed in range(12)]
    found = [peaks(detect(samples))["fast_spindle"] for samples in nights]
    # The maximum of the ratio to the trend lies 0.8² × 3 / 13 = 0.15 Hz higher.
    assert np.mean(found) == pytest.approx(13, abs=0.07)


@pytest.mark.parametrize("duration_s", [60, 600])
@pytest.mark.parametrize("exponent", [0.0, 1.0, 2.5])
def test_noise_has_no_clear_peak(exponent, duration_s):
    for seed in range(15):
        assert peaks(detect(power_law_noise(duration_s, 64, exponent, seed))) == NO_PEAKS


@pytest.mark.parametrize(("corner_hz", "order"), [(10, 1), (12, 2), (15, 2), (20, 2)])
def test_a_bend_in_the_spectrum_is_not_a_spindle_peak(corner_hz, order):
    samples = power_law_noise(7200, 64, gain=lambda hz: 1 / (1 + (hz / corner_hz) ** (2 * order)))
    assert peaks(detect(samples)) == NO_PEAKS


@pytest.mark.parametrize(("corner_hz", "order"), [(0.16, 1), (0.3, 2), (0.5, 4)])
def test_an_amplifiers_high_pass_is_not_a_slow_oscillation(corner_hz, order):
    samples = power_law_noise(3600, 64, gain=lambda hz: 1 / (1 + (corner_hz / hz) ** (2 * order)))
    assert peaks(detect(samples)) == NO_PEAKS


def test_one_peak_is_not_reported_twice():
    assert peaks(detect(bumpy((12.3, 0.5, 6)))) == NO_PEAKS | {
        "fast_spindle": pytest.approx(12.3, abs=0.1)
    }


def test_of_two_close_peaks_only_the_higher_is_clear():
    samples = bumpy((11.5, 0.15, 4), (12.7, 0.15, 8))
    assert peaks(detect(samples))["slow_spindle"] == pytest.approx(11.5, abs=0.1)
    strict = detect(samples, min_separation_hz=1.5)
    assert peaks(strict)["slow_spindle"] is None
    assert peaks(strict, "candidate_hz")["slow_spindle"] == pytest.approx(11.5, abs=0.1)


def test_ranges_and_prominence_can_be_chosen():
    samples = bumpy((11.5, 0.3, 2))
    shifted = detect(samples, slow_spindle_hz=(8, 10.5), fast_spindle_hz=(10.5, 15))
    assert peaks(shifted)["fast_spindle"] == pytest.approx(11.5, abs=0.1)
    assert peaks(detect(samples, min_prominence_db=8)) == NO_PEAKS


def test_only_the_chosen_stages_count():
    samples = np.append(bumpy((12.6, 0.3, 4), duration_s=600), bumpy((14, 0.3, 4), duration_s=600))
    labels = ["N2"] * 20 + ["N3"] * 20
    for stage, expected_hz in (("N2", 12.6), ("N3", 14)):
        found = peaks(detect(samples, labels, stages=stage))
        assert found["fast_spindle"] == pytest.approx(expected_hz, abs=0.1)


def test_a_loud_artifact_is_left_out():
    samples = bumpy((13, 0.4, 2))
    samples[64 * 100 : 64 * 110] += np.random.default_rng(1).normal(0, 2000, 640)
    detection = detect(samples)
    assert peaks(detection)["fast_spindle"] == pytest.approx(13, abs=0.1)
    assert list(detection.coverage) == [(0, 100), (110, 1800)]


def test_one_loud_burst_is_not_a_nights_peak():
    samples = with_bursts(bumpy(), [100], 64, frequency_hz=14, peak_uv=80)
    assert peaks(detect(samples, outlier_db=100)) == NO_PEAKS


def test_the_stored_curves_are_welchs_spectrum_and_its_trend():
    samples = bumpy((13, 0.4, 2)).astype(np.float32)
    frequencies_hz, expected = welch(samples.astype(float), 64, nperseg=640)
    for row in detect(samples).tables["frequency_peak_spectra"].to_pylist():
        hz = row["first_hz"] + row["step_hz"] * np.arange(len(row["psd_uv2_hz"]))
        assert row["psd_uv2_hz"] == pytest.approx(np.interp(hz, frequencies_hz, expected), rel=1e-5)
        if row["kind"] == "fast_spindle":
            assert row["trend_uv2_hz"] == pytest.approx(100 / hz**2, rel=0.05)


def test_gaps_and_unusable_signal_hold_no_segment():
    samples = bumpy((13, 0.4, 3))
    samples[6400:12800] = np.nan
    pieces = [Piece(samples[:38400], 64.0), Piece(samples[38400:], 64.0, 700.0)]
    detection = detect(Signal("C3", pieces, Intervals([100, 204], [200, 210])))
    assert list(detection.coverage) == [(0, 100), (210, 600), (700, 1900)]
    assert peaks(detection)["fast_spindle"] == pytest.approx(13, abs=0.1)


def test_a_night_awake_has_no_rows():
    detection = detect(bumpy(duration_s=60), ["W", "W"])
    assert (peaks(detection), detection.coverage) == ({}, Intervals())


def test_channels_of_any_rates_pool_into_one_answer():
    signals = {
        "Fz": signal_of(bumpy((10.5, 0.4, 4)), 64, "Fz"),
        "Pz": signal_of(bumpy((13.5, 0.4, 4), rate_hz=1000 / 9), 1000 / 9, "Pz"),
        "Oz": signal_of(np.zeros(6400), 64, "Oz", Intervals(0, 100)),
    }
    params = FrequencyPeakParameters(pool_channels=True)
    context = Context(Hypnogram.regular(["N2"] * 60))
    [(channel, detection)] = DETECTOR.detect_jointly(signals, context, params)
    assert DETECTOR.needs(params).all_channels
    assert (channel, detection.result["details"]) == ("pooled", {"channels": ["Fz", "Pz"]})
    assert list(peaks(detection).values())[:2] == pytest.approx([10.5, 13.5], abs=0.1)


@pytest.mark.parametrize("segment_s", [4, 7.3, 30])
def test_other_segment_lengths_find_the_same_peaks(segment_s):
    samples = bumpy((13, 0.4, 3), (0.9, 0.15, 6))
    found = peaks(detect(samples, segment_s=segment_s, overlap=0.75))
    assert list(found.values())[1:] == pytest.approx([13, 0.9], abs=0.1)


def test_impossible_ranges_and_rates_are_refused():
    with pytest.raises(ValidationError, match="lower frequency first"):
        FrequencyPeakParameters(fast_spindle_hz=(16, 12))
    with pytest.raises(ValidationError, match="slow_spindle_hz must end"):
        FrequencyPeakParameters(slow_spindle_hz=(9, 13))
    with pytest.raises(ParameterError, match="40 Hz, too slowly"):
        detect(signal_of(power_law_noise(60, 40), 40))
