from functools import cache

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy.signal import butter, sosfiltfilt

from sleeplake.core.annotations import Annotation
from sleeplake.core.errors import ParameterError
from sleeplake.core.intervals import Intervals
from sleeplake.core.signal import Piece, Signal
from sleeplake.core.stages import Hypnogram
from sleeplake.detectors.context import Context
from sleeplake.detectors.dsp.filtering import zero_phase_band_pass
from sleeplake.detectors.martin_spindles import (
    DETECTOR,
    CycleSettings,
    MartinParameters,
    lasting,
    masked,
    measure_spindles,
    refined_edges,
    window_length,
    window_rms,
)
from sleeplake.sql.library import built_in
from support.bursts import power_law_noise, signal_of, with_bursts
from support.spisop import trace_of_detection
from support.tables import database

NO_CYCLES = {"cycles_only": False, "exclude_rem_periods": False, "threshold_per": "night"}
# One second in twenty, so that the 95th percentile parts the bursts from the noise.
ONSETS_S = np.arange(10.0, 600.0, 20.0)


def night(rate_hz=100):
    return with_bursts(power_law_noise(600, rate_hz), ONSETS_S, rate_hz)


def cycles(*rows):
    names = ("onset_s", "nrem_end_s", "end_s")
    columns = {name: [float(row[i]) for row in rows] for i, name in enumerate(names)}
    return pa.table({"cycle": list(range(1, len(rows) + 1)), **columns})


def detect(signal, labels=("N2",) * 20, annotations=(), cycle_rows=None, **options):
    params = MartinParameters(**(options if cycle_rows is not None else NO_CYCLES | options))
    context = Context(Hypnogram.regular(labels), annotations, cycles=cycle_rows)
    return DETECTOR.detect(signal, context, params)


def spindles(detection):
    return pl.from_arrow(detection.tables["spindles"])


@pytest.mark.parametrize("rate_hz", [50, 90, 100, 128, 250, 256, 1000 / 3, 500])
def test_planted_bursts_are_found_and_measured_at_any_rate(rate_hz):
    found = spindles(detect(signal_of(night(rate_hz), rate_hz)))
    assert found["onset_s"].to_numpy() == pytest.approx(ONSETS_S, abs=0.3)
    assert found["duration_s"].mean() == pytest.approx(1.0, abs=0.3)
    assert found["frequency_hz"].mean() == pytest.approx(13, abs=0.1)
    assert found["dominant_frequency_hz"].mean() == pytest.approx(13, abs=0.1)
    assert found["amplitude_uv"].mean() == pytest.approx(42, rel=0.1)


@pytest.mark.parametrize(("rate_hz", "count"), [(100, 2), (100, 60), (100, 3000), (2048, 20000)])
@pytest.mark.parametrize(("band_hz", "order"), [((11.1, 14.9), 15), ((0.3, 3.5), 3)])
def test_filter_equals_scipys(rate_hz, count, band_hz, order):
    samples = np.random.default_rng(0).normal(5000, 30, count).astype(np.float32)
    sections = butter(order, band_hz, "bandpass", output="sos", fs=rate_hz)
    padding = None if count > 100 else min(count - 1, 6 * order + 3)
    expected = sosfiltfilt(sections, samples.astype(float), padlen=padding)
    filtered = zero_phase_band_pass(Piece(samples, rate_hz), band_hz, order)
    assert filtered.samples == pytest.approx(expected, abs=1e-6)


def test_window_rms_ignores_masked_samples_and_an_incomplete_window():
    piece = Piece(np.repeat([3.0, 4.0, 5.0, 9.0], [25, 25, 25, 24]), 100.0)
    rms = window_rms(masked(piece, Intervals(0.3, 0.75)))
    np.testing.assert_allclose(rms, [3, 4, np.nan])


def test_measures_follow_their_definitions():
    samples = np.array([0.0, 9, 1, 2, -3, -1, -8, 0])
    measured = {k: v[0] for k, v in measure_spindles([Piece(samples, 50.0, 10.0)]).items()}
    assert measured["amplitude_uv"] == 8  # between neighbouring extrema, not 9 − (−8)
    assert measured["frequency_hz"] == 25
    assert (measured["peak_s"], measured["trough_s"]) == (10.02, 10.12)
    assert measured["rms_uv"] == pytest.approx(np.sqrt(np.mean(samples**2)))
    assert measured["sd_uv"] == pytest.approx(samples.std(ddof=1))


def walk(samples, edge, step, most, half, threshold):
    """Refinement as the method describes it, one sample at a time."""
    for _ in range(most):
        centre = edge + step
        window = samples[max(centre - half, 0) : centre + half]
        if centre < half or centre > len(samples) or not np.sqrt(np.mean(window**2)) >= threshold:
            break
        edge = centre
    return edge


@given(seed=st.integers(0, 10**6), start=st.integers(0, 150), length=st.integers(25, 100))
def test_each_edge_is_refined_on_its_own(seed, start, length):
    rng = np.random.default_rng(seed)
    samples = rng.normal(size=250) * rng.uniform(0.9, 2)
    samples[rng.integers(250, size=rng.integers(2))] = np.nan
    stop = start + length
    starts, stops = refined_edges(Piece(samples, 100.0), np.array([start]), np.array([stop]), 1.0)
    assert starts[0] == walk(samples, start, -1, 50, 12, 1.0)
    assert stops[0] == walk(samples, stop, 1, 49, 12, 1.0)


@pytest.mark.parametrize("rate_hz", [90, 100, 150, 250])
def test_two_to_ten_windows_are_within_the_default_limits_at_any_rate(rate_hz):
    lengths = np.array([1, 2, 10, 11]) * window_length(rate_hz)
    assert lasting(lengths, rate_hz, 0.5, 2.5).tolist() == [False, True, True, False]


def test_without_refinement_edges_lie_on_the_window_grid():
    signal = signal_of(with_bursts(power_law_noise(600), ONSETS_S + 0.1))
    coarse, fine = spindles(detect(signal, refine_edges=False)), spindles(detect(signal))
    assert (coarse["onset_s"] % 0.25 == 0).all()
    assert (fine["onset_s"] <= coarse["onset_s"]).all()
    assert fine["duration_s"].sum() > coarse["duration_s"].sum()


def test_duration_limits_choose_among_bursts():
    signal = signal_of(with_bursts(night(), [100, 200], duration_s=3.5, peak_uv=30))
    assert not spindles(detect(signal, percentile=94))["onset_s"].is_between(99, 104).any()
    long = spindles(detect(signal, percentile=94, min_duration_s=3, max_duration_s=6))
    assert long["onset_s"].to_numpy() == pytest.approx([100, 200], abs=0.3)


def test_each_cycle_has_its_own_threshold_unless_the_night_has_one():
    signal = signal_of(night() * np.repeat([1, 0.25], 30000))
    rows = cycles((0, 300, 300), (300, 600, 600))
    per_cycle = detect(signal, cycle_rows=rows)
    first, second = per_cycle.result["details"]["bouts"]
    assert (first["cycle"], second["cycle"], per_cycle.result["threshold_uv"]) == (1, 2, None)
    assert (spindles(per_cycle)["onset_s"] > 300).sum() == 15
    per_night = detect(signal, cycle_rows=rows, threshold_per="night", percentile=97.5)
    assert per_night.result["threshold_uv"] > second["threshold_uv"]
    assert (spindles(per_night)["onset_s"] > 300).sum() == 0


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [(60, 240), (330, 480)]),
        ({"exclude_rem_periods": False}, [(60, 300), (330, 540)]),
        ({"exclude_rem_periods": False, "exclude_nrem_periods": True}, [(240, 300), (480, 540)]),
        ({"cycles_only": False, "threshold_per": "night"}, [(0, 240), (300, 480), (540, 600)]),
    ],
)
def test_cycle_options_decide_the_time_analysed(options, expected):
    rows = cycles((60, 240, 300), (330, 480, 540))
    assert list(detect(signal_of(night()), cycle_rows=rows, **options).coverage) == expected


def test_a_spindle_stays_whole_across_chosen_stages_but_is_never_joined_across_others():
    samples = with_bursts(night(), [59.5, 119.4, 149.6])
    found = spindles(detect(signal_of(samples), ["N2", "N2", "N3", "N3", "W"] + ["N2"] * 15))
    ends = found["onset_s"] + found["duration_s"]
    assert ((found["onset_s"] < 60) & (ends > 60)).sum() == 1
    assert not ((found["onset_s"] < 150) & (ends > 120)).any()


def test_excluded_time_counts_once_and_not_toward_the_threshold():
    loud = with_bursts(night(), [102], duration_s=56, peak_uv=100)
    marks = [Annotation("art", 100, 40), Annotation("art", 120, 40, "C3")]
    elsewhere = Annotation("art", 300, 100, "C4")
    found = detect(signal_of(loud), annotations=[*marks, elsewhere], exclude_annotations="art")
    assert list(found.coverage) == [(0, 100), (160, 600)]
    assert len(spindles(found)) == len(ONSETS_S) - 3


@pytest.mark.parametrize(("offset_s", "duration_s"), [(-2, 2), (0.5, 0), (0.5, 0.01)])
def test_a_candidate_that_touches_an_excluded_event_is_rejected(offset_s, duration_s):
    signal = signal_of(night())
    onset_s = spindles(detect(signal, refine_edges=False))["onset_s"][3]
    marks = [Annotation("art", onset_s + offset_s, duration_s)]
    found = spindles(detect(signal, annotations=marks, exclude_annotations="art"))
    assert found["onset_s"].to_numpy() == pytest.approx(np.delete(ONSETS_S, 3), abs=0.3)


def test_unusable_signal_is_left_out_of_threshold_and_density():
    samples = night()
    samples[30000:] = np.nan
    found = detect(signal_of(samples, unusable=Intervals(300, 600)))
    assert len(spindles(found)) / found.coverage.total_s * 60 == 3


def test_times_count_the_gaps_of_a_recording():
    samples = night().astype(np.float32)
    signal = Signal("C3", [Piece(samples[:20000], 100.0), Piece(samples[30000:], 100.0, 300.004)])
    found = detect(signal)
    kept = ONSETS_S[(ONSETS_S < 200) | (ONSETS_S > 300)]
    assert spindles(found)["onset_s"].to_numpy() == pytest.approx(kept, abs=0.3)
    assert found.coverage.total_s == pytest.approx(500, abs=0.01)


@cache
def empty_database():
    return database()


def cycles_by_sql(hypnogram, params):
    connection = empty_database()
    connection.execute("DELETE FROM epochs")
    connection.execute(
        "INSERT INTO epochs BY NAME SELECT 'a' AS recording_id, 30 AS duration_s, "
        "unnest($stages) AS stage, unnest(range(len($stages))) AS epoch, epoch * 30 AS onset_s",
        {"stages": hypnogram.stages.tolist()},
    )
    arguments = params.needs().cycles
    call = ", ".join(f"{name} := ${name}" for name in arguments)
    return connection.sql(f"FROM sleep_cycles_v1({call})", params=arguments).to_arrow_table()


@pytest.mark.parametrize(
    ("labels", "analysed_s"),
    [
        (["W"] * 20, 0),
        (["R"] * 20, 0),
        (["W"] * 5 + ["N2"] * 4 + ["W"] * 11, 120),
        (["N1"] * 2 + ["N2"] * 18, 540),
        (["R"] * 2 + ["N3"] * 18, 540),
    ],
    ids=["awake", "only REM", "short nap", "no REM", "sleep-onset REM"],
)
def test_odd_nights_give_rows_not_errors(labels, analysed_s):
    rows = cycles_by_sql(Hypnogram.regular(labels), MartinParameters())
    found = detect(signal_of(night()), labels, cycle_rows=rows)
    assert found.coverage.total_s == analysed_s
    assert len(spindles(found)) == found.coverage.contains(ONSETS_S + 0.5).sum()


def test_stages_outside_every_cycle_give_a_finding():
    found = detect(signal_of(night()), cycle_rows=cycles())
    assert [finding.code for finding in found.findings] == ["no_time_in_cycles"]


SPANS = st.lists(st.tuples(st.floats(0, 300), st.floats(0, 40)), max_size=4)


@settings(max_examples=40)
@given(st.lists(st.sampled_from(["W", "N2", "N3", "R"]), max_size=11), SPANS, SPANS)
def test_spindles_lie_in_the_analysed_time_whatever_the_night(labels, flat, marked):
    unusable = Intervals([start for start, _ in flat], [sum(span) for span in flat])
    signal = signal_of(power_law_noise(300), unusable=unusable)
    marks = [Annotation("art", *span) for span in marked]
    found = detect(signal, labels, marks, exclude_annotations="art", percentile=70)
    onsets, durations = (spindles(found)[name].to_numpy() for name in ("onset_s", "duration_s"))
    assert found.coverage.contains(onsets).all()
    assert not unusable.overlaps(onsets, onsets + durations - 0.01).any()
    assert not found.coverage - Hypnogram.regular(labels).spans(["N2", "N3"])
    assert (np.diff(onsets) >= 0).all()
    assert ((durations >= 0.5) & (durations <= 2.5)).all()


def test_traces_show_what_the_detector_saw():
    signal, labels = signal_of(night()), ["N2"] * 4 + ["W"] + ["N2"] * 15
    found = detect(signal, labels, [Annotation("a", 95, 3)], exclude_annotations="a")
    trace = trace_of_detection("martin_spindles", signal, found, 85, 160)
    times_s, envelope_uv = trace.envelope.times_s, trace.envelope.values_uv
    first, second = times_s[:3500], times_s[3501:]
    assert (first[0], second[0], len(second)) == (85, 150, 1000)
    assert np.isnan(envelope_uv[:3500]).sum() == 300
    above = times_s[envelope_uv > trace.threshold.values_uv[0]]
    spindle = spindles(found).filter(pl.col("onset_s") > 85).row(0, named=True)
    assert spindle["onset_s"] <= above[0] < spindle["onset_s"] + 0.25
    assert trace.filtered.values_uv[np.isclose(times_s, spindle["peak_s"])] == spindle["peak_uv"]


def test_a_slow_channel_and_missing_cycles_are_refused():
    with pytest.raises(ParameterError, match="25 Hz, too slowly"):
        detect(signal_of(power_law_noise(600, 25), 25))
    with pytest.raises(ParameterError, match="no sleep cycles"):
        DETECTOR.detect(signal_of(night()), Context(Hypnogram.regular([])), MartinParameters())


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"cycles_only": False}, 'threshold_per = "night"'),
        ({"stages": "R"}, "exclude_rem_periods = false"),
        ({"exclude_nrem_periods": True}, "exclude_rem_periods = false"),
        ({"min_duration_s": 3}, "exceeds max_duration_s"),
        ({"percentile": 100}, "less than 100"),
    ],
)
def test_contradictory_options_are_refused_with_the_remedy(options, remedy):
    with pytest.raises(ValidationError, match=remedy):
        MartinParameters(**options)


def test_cycle_settings_are_the_reports_parameters():
    declared = set(built_in().find("sleep_cycles").parameters)
    assert set(CycleSettings.model_fields) == declared - {"recording_ids"}
    params = MartinParameters(cycles="minimum")
    assert params.needs().cycles["rule"] == "minimum"
    assert MartinParameters(**params.model_dump(mode="json")) == params
    assert MartinParameters(**NO_CYCLES).needs().cycles is None
