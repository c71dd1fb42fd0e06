import numpy as np
import pytest
from scipy import signal as scipy_signal

from sleeplake.core.errors import ParameterError
from sleeplake.detectors.dsp.filtering import filtered, reflect_ends
from sleeplake.detectors.spisop import band_pass, high_pass
from support.spisop import SPINDLES, as_signal, burst, noise, parameters, rows, run, times, trace_of

# The longest takes more than one batch of frames; the shortest is shorter than the filter.
BLOCKS = [noise(1400, 20, seed=1), noise(30, 20, seed=2) + 300, noise(2, 20, seed=3)]


def sigma(rate_hz=100.0, **values):
    return band_pass(12.3, 14.3, rate_hz, parameters(SPINDLES, **values))


def gain_db(one, frequencies_hz, rate_hz=100.0):
    coefficients = one.design.coefficients
    response = scipy_signal.freqz if coefficients.ndim == 1 else scipy_signal.sosfreqz
    return 20 * np.log10(np.abs(response(coefficients, worN=frequencies_hz, fs=rate_hz)[1]))


def assert_meets_the_default_limits(one, low_hz, high_hz, rate_hz):
    hz = np.arange(0, rate_hz / 2, 0.01)
    gain = gain_db(one, hz, rate_hz)
    assert np.ptp(gain[(hz >= low_hz) & (hz <= high_hz)]) <= 0.00101
    assert gain[(hz <= low_hz - 1.25) | (hz >= high_hz + 1.25)].max() <= -99.99
    assert gain.max() < 0.001


@pytest.mark.parametrize(("low_hz", "high_hz"), [(12.3, 14.3), (9, 15), (9.5, 11.5), (0, 3.5)])
def test_equiripple_filters_meet_their_limits(low_hz, high_hz):
    one = band_pass(low_hz, high_hz, 100.0, parameters(SPINDLES))
    assert one.describe()["design"] == "equiripple"
    assert_meets_the_default_limits(one, low_hz, high_hz, 100.0)


@pytest.mark.parametrize("limits", [{}, {"transition_hz": 4, "ripple_db": 1, "attenuation_db": 30}])
def test_the_next_lower_order_misses_the_limits(limits):
    params = parameters(SPINDLES, **limits)
    shorter = sigma(filter_order=sigma(**limits).describe()["order"] - 2, **limits).describe()
    assert (
        shorter["attenuation_db"] < params.attenuation_db or shorter["ripple_db"] > params.ripple_db
    )


def test_a_rate_too_high_for_remez_gets_a_kaiser_filter_and_says_so():
    assert_meets_the_default_limits(sigma(512.0), 12.3, 14.3, 512.0)
    found = run(SPINDLES, as_signal(noise(30, rate_hz=512), 512.0), resample_hz=0)
    assert found.result["filters"][-1]["design"] == "kaiser"
    assert [finding.code for finding in found.findings] == ["filter_substituted"]


def test_compensation_shares_the_attenuation_between_the_passes():
    assert 50 <= sigma(compensate_passes=True).describe()["attenuation_db"] < 53
    assert sigma(compensate_passes=True, filter_passes=1).describe()["attenuation_db"] >= 100


def test_hamming_edges_are_at_6_db_and_butterworth_edges_at_3_db():
    edges_hz = [12.3, 14.3]
    hamming = sigma(filter="hamming", filter_order=500)
    assert gain_db(hamming, edges_hz) == pytest.approx(-6.02, abs=0.05)
    assert gain_db(sigma(filter="butterworth"), edges_hz) == pytest.approx(-3.01, abs=0.01)
    (drift,) = high_pass("high_pass", 0.3, 100.0, parameters(SPINDLES))
    assert gain_db(drift, [0.3]) == pytest.approx(-3.01, abs=0.01)


def test_the_default_hamming_order_is_three_periods_of_the_low_edge():
    assert (
        band_pass(10, 15, 100.0, parameters(SPINDLES, filter="hamming")).describe()["order"] == 30
    )


def test_a_transition_that_reaches_0_hz_is_refused():
    with pytest.raises(ParameterError, match=r"transition_hz below 12\.3"):
        sigma(transition_hz=13)


@pytest.mark.parametrize("length", [2, 3, 7, 11, 40])
def test_ends_are_extended_by_point_reflection(length):
    inner = np.random.default_rng(0).normal(size=length)
    padded = np.pad(inner, 10)
    reflect_ends(padded, 10)
    assert padded == pytest.approx(np.pad(inner, 10, mode="reflect", reflect_type="odd"))


@pytest.mark.parametrize("passes", [1, 2])
def test_fft_convolution_equals_filtering_each_block_directly(passes):
    one = sigma(filter_passes=passes)
    taps = one.design.coefficients
    for block, out in zip(BLOCKS, filtered(trace_of(*BLOCKS), [one]).blocks(), strict=True):
        expected = np.pad(block, 3 * len(taps), mode="reflect", reflect_type="odd")
        for _ in range(passes):
            expected = np.convolve(expected, taps, "same")
        assert np.abs(out - expected[3 * len(taps) : -3 * len(taps)]).max() < 2e-4


@pytest.mark.parametrize("order", [3, 4])
def test_butterworth_filters_equal_filtfilt_section_by_section(order):
    (one,) = high_pass("high_pass", 0.2, 100.0, parameters(SPINDLES, high_pass_order=order))
    for block, out in zip(BLOCKS, filtered(trace_of(*BLOCKS), [one]).blocks(), strict=True):
        for section in one.design.coefficients:
            block = scipy_signal.filtfilt(section[:3], section[3:], block, padlen=6)
        assert np.abs(out - block).max() < 1e-4


def test_one_butterworth_pass_is_the_causal_filter():
    one = sigma(filter="butterworth", filter_passes=1)
    expected = scipy_signal.sosfilt(one.design.coefficients, BLOCKS[0])
    assert np.abs(filtered(trace_of(BLOCKS[0]), [one]).samples - expected)[1000:].max() < 1e-4


@pytest.mark.parametrize(
    ("design", "passes", "order"),
    [("equiripple", 1, 442), ("equiripple", 2, 442), ("hamming", 1, 24), ("butterworth", 2, 4)],
)
def test_filters_keep_a_spindle_in_place_and_are_reported(design, passes, order):
    samples = noise(60, 0.1) + burst(times(60), 20)
    found = run(SPINDLES, samples, filter=design, filter_passes=passes)
    assert rows(found)["trough_s"].to_list() == pytest.approx([20])
    high, band = found.result["filters"]
    assert (high["step"], high["low_hz"], high["order"]) == ("pre_high_pass", 0.5, 4)
    assert (band["design"], band["passes"]) == (design, passes)
    assert band["order"] == pytest.approx(order, rel=0.03)
