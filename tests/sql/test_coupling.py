import duckdb
import numpy as np
import pytest

from support.events import analysis, reports


def wave(onset_s, **columns):
    landmarks = {
        "trough_s": onset_s + 0.2,
        "zero_crossing_s": onset_s + 0.4,
        "peak_s": onset_s + 0.8,
    }
    return {"onset_s": onset_s, "duration_s": 1.61, **landmarks, **columns}


def spindles(*troughs):
    events = [{"onset_s": time - 0.5, "duration_s": 1.0, "trough_s": time} for time in troughs]
    return analysis("spindles", events)


def controls(*times, of="fast"):
    return analysis("non_events", [{"time_s": time} for time in times], of=of)


WAVES = analysis("slow_oscillations", [wave(10.0), wave(11.6), wave(700.0)])


def test_phase_runs_from_landmark_to_landmark_with_zero_at_the_crest():
    times = [9.99, 10.0, 10.1, 10.2, 10.3, 10.4, 10.6, 10.8, 11.205, 11.6, 13.21]
    quarters = [np.nan, 1, 1.5, -2, -1.5, -1, -0.5, 0, 0.5, 1, np.nan]
    found = reports(fast=spindles(*times), so=WAVES)("coupling_events")
    assert found["target_event_id"].to_list() == [None, *[0] * 8, 1, None]
    assert found["so_phase_rad"].to_numpy() == pytest.approx(
        np.pi / 2 * np.array(quarters), nan_ok=True
    )


def test_events_and_their_non_events_get_the_same_figures():
    report = reports(
        fast=spindles(10.8, 12.0, 50.0, 700.8),
        so=WAVES,
        slow=spindles(10.1),
        control=controls(10.2, 30.0, 40.0, 800.0),
    )
    fast, slow = report("coupling").to_dicts()
    assert (fast["n_tests"], fast["n_coupled"], fast["coupled_share"]) == (4, 3, 0.75)
    mean = (2 - 1j) / 3
    assert (fast["mean_phase_rad"], fast["vector_length"]) == pytest.approx(
        (np.angle(mean), abs(mean))
    )
    assert (fast["non_event_analysis"], fast["non_event_coupled_share"]) == ("control", 0.25)
    assert abs(fast["non_event_mean_phase_rad"]) == pytest.approx(np.pi)
    assert (slow["n_coupled"], slow["non_event_analysis"], slow["non_event_n"]) == (1, None, None)

    by_stage = report("coupling", tests="fast", per="stage")
    assert by_stage.select("stage", "n_tests", "non_event_n").rows() == [("N2", 3, 3), ("N3", 1, 1)]
    as_tests = report("coupling", tests="control").row(0, named=True)
    assert as_tests["vector_length"] == fast["non_event_vector_length"]


def test_time_in_which_no_waves_were_sought_does_not_dilute_the_share():
    deep = analysis("slow_oscillations", [wave(700.0)], stages=["N3"])
    report = reports(fast=spindles(10.8, 50.0, 700.8), so=deep)
    assert report("coupling").select("n_tests", "n_left_out", "coupled_share").row(0) == (1, 2, 1)
    assert report("coupling_events")["test_time_s"].to_list() == [700.8]


def test_spindles_can_be_placed_on_the_waves_of_another_channel():
    frontal = analysis("slow_oscillations", [wave(10.0, channel="F3")], channels=["F3"])
    report = reports(fast=spindles(10.8), so=frontal)
    columns = ["target_channel", "target_status", "coupled_share"]
    assert report("coupling").select(columns).rows() == [("C3", "missing", None)]
    assert report("coupling", match_on="recording_id").select(columns).rows() == [("F3", "ok", 1)]


def test_marked_waves_have_a_phase_only_if_they_have_landmarks():
    bare = {"onset_s": 10.0, "duration_s": 1.0}
    marked = {"onset_s": 20.0, "duration_s": 1.0, "trough_s": 20.2, "peak_s": 20.8}
    report = reports(fast=spindles(10.5, 20.5), marked=analysis("marks", [bare, marked]))
    found = report("coupling", targets="marked").select(
        "n_coupled", "mean_phase_rad", "vector_length"
    )
    assert found.row(0) == pytest.approx((2, -np.pi / 2, 1))


def test_one_of_several_sets_of_non_events_must_be_chosen():
    report = reports(fast=spindles(10.8), so=WAVES, one=controls(10.2), two=controls(30.0))
    with pytest.raises(duckdb.Error, match="several analyses of non-events: one, two"):
        report("coupling")
    with pytest.raises(duckdb.Error, match='called "three"'):
        report("coupling", non_events="three")
    assert report("coupling", non_events="two")["non_event_coupled_share"].item() == 0


def test_spindles_are_refused_as_waves():
    with pytest.raises(duckdb.Error, match='slow_oscillations or marks called "fast"'):
        reports(fast=spindles(10.8), so=WAVES)("coupling", targets="fast")


def test_a_short_wave_inside_a_long_one_does_not_hide_it():
    spans = [(10.0, 8.0), (10.5, 0.5), (10.0, 0.1), (10.0, 8.0), (17.5, 1.0), (17.6, 0.0)]
    marked = analysis("marks", [{"onset_s": start, "duration_s": span} for start, span in spans])
    report = reports(fast=spindles(10.7, 12.0, 16.5, 17.7, 18.5), marked=marked)
    found = report("coupling_events", targets="marked")
    assert found["target_event_id"].to_list() == [0, 0, 0, 4, None]
