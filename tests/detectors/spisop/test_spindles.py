import itertools
from dataclasses import astuple

import numpy as np
import polars as pl
import pytest
from scipy.signal import hilbert

from sleeplake.core.stages import Hypnogram
from sleeplake.detectors.context import Context
from sleeplake.detectors.spisop_spindles import PRESETS
from support.spisop import (
    SPINDLES,
    as_signal,
    burst,
    noise,
    rows,
    run,
    run_jointly,
    times,
    trace_of_detection,
    with_spindles,
)

CENTERS_S = [10, 25, 44, 70, 101]
SAMPLES = with_spindles(CENTERS_S)
T = times(120)
GRADED = noise(120, 0.2) + burst(T, 20, 1.5, 12) + burst(T, 50, 1.5, 25) + burst(T, 80, 1.5, 50)


def troughs_s(samples, **values):
    return rows(run(SPINDLES, samples, **values))["trough_s"].round(0).to_list()


@pytest.mark.parametrize("preset", [None, *PRESETS])
def test_every_preset_finds_the_planted_spindles(preset):
    assert troughs_s(SAMPLES, preset=preset) == CENTERS_S


@pytest.mark.parametrize(
    ("preset", "band_hz", "factors"),
    [
        ("moelle", (11.8, 14.8), (1.5, 1.5)),
        ("hilbert", (12.3, 14.3), (1.5, 2.25)),
        ("ferrarelli", (12, 15), (1, 4)),
        ("andrillon", (9, 15), (1, 3)),
    ],
)
def test_presets_have_their_published_band_and_factors(preset, band_hz, factors):
    result = run(SPINDLES, SAMPLES, preset=preset).result
    assert (result["low_hz"], result["high_hz"]) == band_hz
    levels = np.array([result["threshold_uv"], result["criterion_uv"]])
    assert levels / result["threshold_basis_uv"] == pytest.approx(factors)


def test_measures_are_those_of_the_planted_spindle():
    samples = noise(60, 0.01) + burst(times(60), 20, 2.5, 30, 13.2, chirp_hz_per_s=-0.5)
    (found,) = rows(run(SPINDLES, samples, envelope="hilbert", threshold_uv=15)).to_dicts()
    assert found["onset_s"] == pytest.approx(20 - 2.5 / 4, abs=0.02)
    assert found["duration_s"] == pytest.approx(2.5 / 2, abs=0.02)
    assert (found["trough_s"], found["envelope_max_s"]) == pytest.approx((20, 20), abs=0.011)
    assert abs(found["peak_s"] - 20) == pytest.approx(0.5 / 13.2, abs=0.005)
    assert found["amplitude_uv"] == pytest.approx(60, rel=0.02)
    assert (found["peak_uv"], -found["trough_uv"]) == pytest.approx((30, 30), rel=0.02)
    assert found["envelope_max_uv"] == pytest.approx(30, rel=0.01)
    mean_square = 30**2 / 2 * (3 / 8 + 1 / np.pi)
    assert (found["rms_uv"], found["sd_uv"]) == pytest.approx([mean_square**0.5] * 2, rel=0.02)
    assert (found["n_peaks"], found["n_troughs"]) == (16, 17)
    assert found["frequency_hz"] == 33 / (2 * found["duration_s"])
    assert found["chirp_hz_per_s"] == pytest.approx(-0.5, abs=0.02)
    assert found["chirp_offset_hz"] == pytest.approx(13.2 + 0.5 * 2.5 / 4, abs=0.03)
    assert found["chirp_r2"] > 0.99


def test_each_counted_peak_and_trough_is_a_row_of_its_spindle():
    found = run(SPINDLES, SAMPLES)
    extrema = rows(found, "spindle_extrema")
    assert extrema["time_s"].is_sorted()
    assert extrema["frequency_hz"].median() == pytest.approx(13.3, abs=0.05)
    for event_id, spindle in enumerate(rows(found).to_dicts()):
        peaks, troughs = (extrema.filter(event_id=event_id, kind=k) for k in ("peak", "trough"))
        assert (len(peaks), len(troughs)) == (spindle["n_peaks"], spindle["n_troughs"])
        assert troughs["potential_uv"].max() < 0 < peaks["potential_uv"].min()
        deepest = troughs.sort("potential_uv").select("time_s", "potential_uv").row(0)
        assert deepest == (spindle["trough_s"], spindle["trough_uv"])
    assert "spindle_extrema" not in run(SPINDLES, SAMPLES, extrema=False).tables


@pytest.mark.parametrize(
    ("signal", "statistic", "scope"),
    list(
        itertools.product(
            ["filtered", "envelope"], ["sd", "mean"], ["channel", "channel_mean", "pooled"]
        )
    ),
)
def test_all_twelve_threshold_bases(signal, statistic, scope):
    channels = {"C3": as_signal(SAMPLES), "C4": as_signal(3 * with_spindles([30, 60]))}
    values = {
        "threshold_signal": signal,
        "threshold_statistic": statistic,
        "threshold_scope": scope,
    }
    if scope == "channel":
        found = run(SPINDLES, channels["C3"], **values)
    else:
        found = run_jointly(SPINDLES, channels, **values)["C3"]

    def basis(samples):
        return samples.std(ddof=1) if statistic == "sd" else samples[samples > 0].mean()

    traces = [
        trace_of_detection(SPINDLES, one, run(SPINDLES, one), 0, 120).filtered.values_uv.astype(
            float
        )
        for one in channels.values()
    ]
    if signal == "envelope":
        traces = [np.abs(hilbert(trace)) for trace in traces]
    expected = {
        "channel": basis(traces[0]),
        "channel_mean": np.mean([basis(trace) for trace in traces]),
        "pooled": basis(np.concatenate(traces)),
    }[scope]
    assert found.result["threshold_basis_uv"] == pytest.approx(expected, rel=1e-5)
    assert found.result["threshold_uv"] == pytest.approx(1.5 * expected, rel=1e-5)


def test_an_absolute_threshold_has_no_basis_and_serves_as_the_criterion():
    found = run(SPINDLES, GRADED, threshold_uv=3)
    levels = [found.result[key] for key in ("threshold_uv", "criterion_uv", "threshold_basis_uv")]
    assert levels == [3, 3, None]
    assert len(rows(found)) == 3


def test_the_criterion_drops_weak_spindles_and_leaves_the_edges_of_the_rest():
    every = rows(run(SPINDLES, GRADED, threshold_uv=3))
    assert rows(run(SPINDLES, GRADED, threshold_uv=3, criterion_uv=12)).equals(every[1:])
    assert troughs_s(GRADED, threshold_factor=1, criterion_factor=8) == [80]


def test_amplitude_limits_apply_from_trough_to_peak():
    assert troughs_s(GRADED, threshold_uv=3, min_amplitude_uv=30, max_amplitude_uv=70) == [50]


def test_duration_limits_are_inclusive():
    short, middle, long = rows(run(SPINDLES, GRADED, threshold_uv=3))["duration_s"]
    assert short < middle < long
    assert troughs_s(GRADED, threshold_uv=3, min_duration_s=middle) == [50, 80]
    assert troughs_s(GRADED, threshold_uv=3, max_duration_s=middle) == [20, 50]


def test_neighbours_merge_but_short_fragments_are_not_rescued():
    samples = with_spindles([20, 21.5])
    merging = {"envelope": "hilbert", "threshold_uv": 8, "merge_gap_s": 1}
    (spindle,) = rows(run(SPINDLES, samples, **merging)).to_dicts()
    assert (spindle["n_merges"], spindle["duration_s"]) == (1, pytest.approx(2.35, abs=0.1))
    assert len(troughs_s(samples, **merging, max_duration_s=2)) == 2
    assert troughs_s(samples, **merging, min_duration_s=1.2) == []


def test_bursts_at_a_blocks_ends_are_never_joined_but_one_across_n2_and_n3_counts():
    context = Context(Hypnogram.regular(["N2", "W", "N2", "N3"]))
    found = rows(run(SPINDLES, with_spindles([29.9, 45, 60.1, 90]), context, merge_gap_s=1))
    assert found.select(pl.col("trough_s").round(0), "block").rows() == [(90, 1)]


def test_the_band_is_clipped_to_its_limits():
    result = run(SPINDLES, SAMPLES, band_above_hz=2, min_hz=12.5, max_hz=15).result
    assert (result["low_hz"], result["high_hz"]) == (12.5, 15)


def test_the_trace_for_figures_is_what_detection_saw():
    signal, context = as_signal(SAMPLES), Context(Hypnogram.regular(["N2", "W", "N2", "N2"]))
    found = run(SPINDLES, signal, context)
    trace = trace_of_detection(SPINDLES, signal, found, 20, 80)
    times_s, filtered_uv, envelope_uv = *astuple(trace.filtered), trace.envelope.values_uv
    assert times_s[[0, 999, 1001, -1]] == pytest.approx([20, 29.99, 60, 79.99])
    assert np.isnan([filtered_uv[1000], envelope_uv[1000]]).all()
    shown = rows(found).filter(pl.col("onset_s").is_between(20, 80))
    above = envelope_uv > found.result["threshold_uv"]
    assert times_s[1:][above[1:] & ~above[:-1]] == pytest.approx(shown["onset_s"].to_list())
    assert np.nanmin(filtered_uv) == shown["trough_uv"].min()
    assert len(trace_of_detection(SPINDLES, signal, found, 35, 50).filtered.times_s) == 0
