import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy.stats import ks_2samp

from sleeplake.core.annotations import Annotation
from sleeplake.core.intervals import Intervals
from sleeplake.core.stages import Hypnogram
from sleeplake.detectors.context import Context
from sleeplake.detectors.contract import Detection
from sleeplake.detectors.non_events import DETECTOR, NonEventParameters, StageSearch
from support.bursts import as_stored, stamped


def instants(times_s):
    times_s = np.sort(np.asarray(times_s, float))
    return {"onset_s": times_s, "duration_s": np.zeros(len(times_s)), "trough_s": times_s}


def detections(events, labels, covered=None, table="spindles", annotations=(), **options):
    """`events` holds each channel's columns. They were sought in all but wake, or in `covered`."""
    hypnogram = Hypnogram.regular(labels)
    covered = hypnogram.spans(set(labels) - {"W"}) if covered is None else covered
    found = [(name, Detection({table: pa.table(rows)}, covered)) for name, rows in events.items()]
    context = Context(hypnogram, annotations, {"fast": as_stored(found, hypnogram)})
    pairs = DETECTOR.detect_jointly({}, context, NonEventParameters(of="fast", **options))
    return {channel: stamped(detection, hypnogram) for channel, detection in pairs}


def rows(detection):
    return pl.from_arrow(detection.tables["non_events"])


def non_events(times_s, labels, **options):
    return rows(detections({"C3": instants(times_s)}, labels, **options)["C3"])


@st.composite
def nights(draw):
    labels = ["N2", *draw(st.lists(st.sampled_from(["W", "N2", "S3", "S4", "R"]), max_size=12))]
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    times_s = np.sort(rng.uniform(0, 30 * len(labels), draw(st.integers(0, 8 * len(labels)))))
    return labels, times_s[Hypnogram.regular(labels).stage_at(times_s) != "W"]


@given(nights(), st.tuples(*[st.floats(0, 3)] * 4), st.integers(0, 2**40))
def test_non_events_keep_stage_and_distance_and_repeat_with_their_seed(night, buffers, seed):
    labels, times_s = night
    before, after, gap_before, gap_after = buffers
    options = dict(
        zip(("before_s", "after_s", "gap_before_s", "gap_after_s"), buffers, strict=True)
    )
    found = non_events(times_s, labels, seed=seed, **options)
    assert found.equals(non_events(times_s, labels, seed=seed, **options))
    assert found["event_id"].to_list() == list(range(len(times_s)))
    assert found["event_time_s"].to_list() == times_s.tolist()
    assert found["stage"].to_list() == Hypnogram.regular(labels).stage_at(times_s).tolist()
    clear = found.filter(pl.col("fallback").ne_missing("overlaps_event"))["time_s"].to_numpy()
    ends_before = clear[:, None] + after <= times_s - before - gap_before
    starts_after = clear[:, None] - before >= times_s + after + gap_after
    assert (ends_before | starts_after).all()
    regular = found.filter(pl.col("fallback").is_null())["time_s"].sort().to_numpy()
    assert (np.diff(regular) > before + after).all()


def test_another_seed_gives_other_times():
    first, second = (non_events([50, 200], ["N2"] * 10, seed=seed)["time_s"] for seed in (1, 2))
    assert not set(first) & set(second)


def test_a_channels_non_events_do_not_depend_on_other_channels():
    c3, c4, labels = instants([50, 200]), instants([70, 90, 150]), ["N2"] * 10
    alone = rows(detections({"C4": c4}, labels)["C4"])
    assert alone.equals(rows(detections({"C3": c3, "C4": c4}, labels)["C4"]))
    assert list(detections({"C3": c3, "C4": c4}, labels, channels="C4")) == ["C4"]


def test_events_on_other_channels_are_avoided_on_request():
    events = {"C3": instants(np.arange(5, 600, 30)), "C4": instants(np.arange(0, 600, 10))}

    def nearest_s(**options):
        times_s = rows(detections(events, ["N2"] * 20, **options)["C3"])["time_s"].to_numpy()
        return np.abs(times_s[:, None] - events["C4"]["onset_s"]).min()

    assert nearest_s() < 3.5 < nearest_s(avoid_other_channels=True, channels="C3")


@pytest.mark.parametrize(
    ("resolution", "expected"),
    [
        ("rk_stage", {"S3"}),
        ("stage", {"S3", "S4", "N3"}),
        ("nrem", {"S3", "S4", "N3", "N2"}),
        ("none", {"S3", "S4", "N3", "N2", "R"}),
    ],
)
def test_resolution_decides_what_is_the_same_stage(resolution, expected):
    labels = ["S3", "S4", "N3", "N2", "R", "W"] * 60
    found = non_events(np.arange(15, 10800, 180), labels, stage_resolution=resolution)
    assert {labels[epoch] for epoch in found["epoch"]} == expected


def test_the_stage_matched_is_the_one_the_event_is_stored_under():
    crossing = {"onset_s": [29.8], "duration_s": [1.0], "trough_s": [30.3]}
    assert rows(detections({"C3": crossing}, ["N2", "N3"])["C3"])["stage"].to_list() == ["N2"]


def literal_search(space, forbidden, event_s, params, rng):
    """SpiSOP's way: try normal times on the axis without gaps, widening after each round."""
    axis = np.append(0, space.durations_s.cumsum())
    position = (space & Intervals(0, event_s)).total_s
    for step in range(params.max_tries // params.tries_per_step):
        sd_s = params.search_sd_s + step * params.search_step_s
        for tried in rng.normal(position, sd_s, params.tries_per_step):
            span = axis.searchsorted(tried) - 1
            if 0 <= span < len(space):
                time_s = space.starts[span] + tried - axis[span]
                if not forbidden.contains(time_s):
                    return time_s
    raise AssertionError("no room")


def test_draws_are_distributed_as_those_of_a_literal_widening_search():
    space, forbidden = Intervals([0, 1000], [100, 1300]), Intervals([40, 1045], [1030, 1100])
    params = NonEventParameters(of="a", search_sd_s=10, tries_per_step=3, max_tries=300)
    search, rng = StageSearch.within(space, forbidden, params), np.random.default_rng(0)
    ours = [search.find(95.0, rng)[0] for _ in range(1500)]
    literal = [literal_search(space, forbidden, 95.0, params, rng) for _ in range(1500)]
    assert ks_2samp(ours, literal).pvalue > 0.05


def test_without_enough_room_non_events_overlap_each_other_and_say_so():
    [detection] = detections({"C3": instants(np.arange(1, 26, 3))}, ["N2"]).values()
    found = rows(detection)
    assert found["time_s"].is_between(28.5, 30).all()
    assert found["fallback"].sort().to_list() == [None] + ["overlaps_non_event"] * 8
    assert [finding.code for finding in detection.findings] == ["non_events_crowded"]


def test_without_any_room_the_search_ends_in_the_right_stage_and_says_so():
    found = non_events(np.arange(1, 30, 3), ["N3", "N2"])
    assert found.select("stage", "fallback").unique().rows() == [("N3", "overlaps_event")]


def test_room_beyond_the_widest_search_is_preferred_to_overlapping_an_event():
    found = non_events(np.arange(1, 290, 3), ["N2"] * 10, search_sd_s=0.1, search_step_s=0)
    assert (found["time_s"] > 292.5).all()


def test_non_events_lie_in_the_time_analysed_and_not_excluded():
    covered, marks = Intervals([0, 200], [100, 300]), [Annotation("arousal", 20, 60)]
    times_s = [5, 50, 90, 210, 250, 290]
    found = non_events(
        times_s, ["N2"] * 10, covered=covered, annotations=marks, exclude_annotations="arousal"
    )
    assert found["event_id"].to_list() == [0, 2, 3, 4, 5]
    assert (covered - Intervals(20, 80)).contains(found["time_s"]).all()


def test_stages_narrow_the_events_that_are_matched():
    assert non_events([10, 40, 70], ["N2", "R", "N2"], stages="R")["event_id"].to_list() == [1]


def test_an_event_longer_than_its_window_is_avoided_whole():
    long = {"onset_s": np.arange(0.0, 600, 30), "duration_s": np.full(20, 20.0)}
    found = rows(detections({"C3": long}, ["N2"] * 20, table="marks")["C3"])
    assert (found["time_s"] % 30 > 22).all()
    assert (found["event_time_s"] % 30 == 10).all()


@pytest.mark.parametrize(
    ("anchor", "expected_s"),
    [("trough", 10.2), ("peak", 10.5), ("onset", 10), ("center", 11), ("end", 12)],
)
def test_the_anchor_is_the_events_time(anchor, expected_s):
    wave = {"onset_s": [10.0], "duration_s": [2.0], "trough_s": [10.2], "peak_s": [10.5]}
    found = detections({"C3": wave}, ["N3"], table="slow_oscillations", anchor=anchor)["C3"]
    assert rows(found)["event_time_s"].to_list() == [expected_s]


def test_events_with_only_a_time_can_be_matched():
    found = rows(detections({"C3": {"time_s": [10.0]}}, ["N2"], table="tf_peaks")["C3"])
    assert found["event_time_s"].to_list() == [10]
    assert abs(found["time_s"][0] - 10) > 3.5


def test_a_night_without_events_keeps_its_coverage_and_one_awake_has_none():
    [detection] = detections({"C3": instants([])}, ["N2", "W"]).values()
    assert (len(rows(detection)), list(detection.coverage)) == (0, [(0, 30)])
    upstream = {"fast": {"results": pa.table({"channel": ["C3"], "status": ["empty"]})}}
    context = Context(Hypnogram.regular(["W"]), upstream=upstream)
    [(channel, awake)] = DETECTOR.detect_jointly({}, context, NonEventParameters(of="fast"))
    assert (channel, len(rows(awake)), list(awake.coverage)) == ("C3", 0, [])


def test_a_search_that_could_not_end_in_reasonable_time_is_refused():
    with pytest.raises(ValidationError, match="Lower max_tries"):
        NonEventParameters(of="fast", tries_per_step=1, max_tries=10**9)
