import numpy as np
import pytest

from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.detectors.spisop_slow_oscillations import find_waves, wave_table
from support.spisop import (
    SLOW,
    as_signal,
    rows,
    run,
    sine,
    times,
    trace_of,
    trace_of_detection,
)

UNFILTERED = {"pre_high_pass_hz": 0, "high_pass_hz": 0}
EVERY_WAVE = {"amplitude_factor": 0, "trough_factor": 0}


def train(special):
    """96 waves of 1.25 s and ±20 µV, but for those that `special` gives a trough and a peak."""
    shape = -np.sin(2 * np.pi * (np.arange(125) + 0.5) / 125)
    sizes = (special.get(number, (20, 20)) for number in range(96))
    return np.concatenate([shape * np.where(shape < 0, *size) for size in sizes])


# Large all over, only tall, only deep, and tiny.
MIXED = train({20: (80, 80), 40: (20, 100), 60: (100, 20), 80: (6, 6)})


def numbers(**values):
    found = rows(run(SLOW, MIXED, **UNFILTERED, **values))
    return (found["trough_s"] // 1.25).cast(int).to_list()


def test_measures_of_a_sine_wave_are_analytic():
    waves = rows(run(SLOW, -sine(times(120) + 0.004, 1, 50), **EVERY_WAVE))
    assert waves["onset_s"].to_list() == pytest.approx(list(range(2, 117)), abs=0.011)
    wave = waves.row(58, named=True)
    places = {"trough_s": 60.25, "zero_crossing_s": 60.5, "peak_s": 60.75, "onset_s": 60}
    places |= {"steepest_fall_s": 60, "steepest_rise_s": 60.49, "duration_s": 1.01}
    assert {name: wave[name] for name in places} == pytest.approx(places)
    sizes = {
        "trough_uv": -50,
        "peak_uv": 50,
        "amplitude_uv": 100,
        "sd_uv": 50 / np.sqrt(2),
        "frequency_hz": 1 / 1.01,
        "trough_to_peak_frequency_hz": 1,
        "down_slope_uv_per_s": -50 / 0.26,
        "up_slope_uv_per_s": 50 / 0.25,
        "steepest_fall_uv_per_s": -2 * np.pi * 50,
        "steepest_rise_uv_per_s": 2 * np.pi * 50,
    }
    assert {name: wave[name] for name in sizes} == pytest.approx(sizes, rel=0.003)


def test_a_wave_must_be_both_large_and_deep():
    assert numbers() == [20, 60]
    assert numbers(trough_factor=0) == [20, 40, 60]
    assert numbers(amplitude_factor=3.2) == [20]


@pytest.mark.parametrize(
    ("gate", "expected"),
    [
        ({"min_amplitude_uv": 140}, [20]),
        ({"min_amplitude_uv": 100, "max_amplitude_uv": 140}, [40, 60]),
        ({"min_peak_uv": 50}, [20, 40]),
        ({"max_trough_uv": -50}, [20, 60]),
    ],
)
def test_gates_are_in_microvolts(gate, expected):
    assert numbers(**EVERY_WAVE, **gate) == expected


def test_the_means_are_taken_over_the_gated_waves():
    gated = rows(run(SLOW, MIXED, **EVERY_WAVE, min_amplitude_uv=70))
    result = run(SLOW, MIXED, min_amplitude_uv=70, trough_factor=1.1).result
    assert result["details"]["n_candidates"] == len(gated) == 3
    assert result["threshold_uv"] == pytest.approx(1.25 * gated["amplitude_uv"].mean())
    assert result["criterion_uv"] == pytest.approx(1.1 * gated["trough_uv"].mean())


def test_no_wave_within_the_limits_is_analysed_time_without_thresholds():
    samples = sine(times(120), 2, 50)
    found = run(SLOW, samples)
    assert (len(rows(found)), found.coverage.total_s) == (0, 120)
    assert "threshold_uv" not in found.result
    assert len(rows(run(SLOW, samples, **EVERY_WAVE, min_hz=1, max_hz=3))) > 200
    assert len(rows(run(SLOW, samples, **EVERY_WAVE, center_hz=2))) > 200


def test_margins_at_cuts_within_epochs_are_not_analysed_time():
    cuts_s = 10.3 + 30 * np.arange(20)
    samples = -sine(times(600) + 0.004, 1, 50)
    whole = run(SLOW, samples, **EVERY_WAVE)
    signal = Signal("C3", [Piece(samples, 100.0)], Intervals(cuts_s, cuts_s + 1))
    cut = run(SLOW, signal, **EVERY_WAVE)
    assert list(whole.coverage) == [(0, 600)]
    assert cut.coverage.total_s == pytest.approx(600 - 20 * (1 + 2 * 1.99))
    # A wave a second, less the two that the margins cut and one whose successor is cut.
    assert cut.coverage.total_s - 3 * len(cut.coverage) < len(rows(cut)) < cut.coverage.total_s
    onsets_s, durations_s = rows(cut)["onset_s", "duration_s"].to_numpy().T
    assert not (~cut.coverage).overlaps(onsets_s, onsets_s + durations_s).any()


def test_a_trough_on_the_first_sample_has_finite_slopes():
    sawtooth = np.tile(np.linspace(-0.1, 90, 100), 10)
    table = wave_table(find_waves(trace_of(sawtooth), 90, 200))
    assert len(table) == 5
    assert np.isfinite([column.to_numpy() for column in table.columns]).all()


def test_the_trace_for_figures_passes_through_the_troughs():
    signal = as_signal(MIXED)
    found = run(SLOW, signal)
    wave, trace = rows(found).row(0, named=True), trace_of_detection(SLOW, signal, found, 20, 30)
    deepest = np.nanargmin(trace.filtered.values_uv)
    assert (trace.filtered.times_s[deepest], trace.filtered.values_uv[deepest]) == (
        wave["trough_s"],
        wave["trough_uv"],
    )
    assert trace.envelope is None
