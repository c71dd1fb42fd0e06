import duckdb
import numpy as np
import polars as pl
import pytest

from sleeplake.sql.library import built_in
from sleeplake.store.schema import tables
from support.events import analysis, reports

ANCHORS = ["trough", "peak", "onset", "center", "end"]
KINDS = ["spindles", "slow_oscillations", "marks", "artifacts", "non_events", "tf_peaks"]
CHANNELS = ["C3", "F3"]
PAIR = [
    f"{side}_{key}" for side in ("test", "target") for key in ("analysis", "channel", "event_id")
]


def random_events(rng, table):
    """Crowded, and on a grid of quarter seconds, so that many lie exactly on a window's edge."""
    events = []
    for onset in np.sort(rng.integers(4 * 560, 4 * 640, 40)) / 4:
        duration = rng.choice([0, 0.5, 1, 2, 40], p=[0.1, 0.3, 0.3, 0.25, 0.05])
        event = {"onset_s": onset, "duration_s": duration}
        if table in KINDS[:2] or (table == "marks" and rng.random() < 0.5):
            event |= {"trough_s": onset + duration / 4, "peak_s": onset + duration * 3 / 4}
        if table == "tf_peaks":
            event |= {"time_s": onset + duration / 4, "artifact": bool(rng.random() < 0.2)}
        if table == "non_events":
            event = {"time_s": onset}
        events.append(
            {"recording_id": rng.choice(["a", "b"]), "channel": rng.choice(CHANNELS), **event}
        )
    return analysis(table, events, channels=CHANNELS)


RANDOM = {kind: random_events(np.random.default_rng(n), kind) for n, kind in enumerate(KINDS)}


def landmark(event, anchor):
    onset = event.get("onset_s", event.get("time_s"))
    end = onset + event.get("duration_s", 0)
    center = event.get("time_s", (onset + end) / 2)
    return {"onset": onset, "end": end}.get(anchor, event.get(f"{anchor}_s", center))


def brute_force(options):
    def chosen(names, channels):
        return sorted(
            ((name, event["channel"], event["event_id"]), {**event, "analysis": name})
            for name in names
            for event in RANDOM[name]["events"]
            if event["channel"] in (channels or CHANNELS) and not event.get("artifact")
        )

    rows, seen = [], set()
    for test_key, test in chosen(options["tests"], options["test_channels"]):
        time, found = landmark(test, options["test_anchor"]), []
        for key, target in chosen(options["targets"], options["target_channels"]):
            first = landmark(target, options["target_anchor"])
            last = landmark(target, options["target_end_anchor"] or options["target_anchor"])
            if (
                all(test[column] == target[column] for column in options["match_on"])
                and first - options["before_s"] <= time - options["offset_s"]
                and time - options["offset_s"] <= last + options["after_s"]
                and not (options["drop_self_matches"] and key == test_key)
                and not (options["drop_duplicates"] and (key, test_key) in seen)
            ):
                seen.add((test_key, key))
                found.append((*test_key, *key, time - first))
        rows += found or [(*test_key, None, None, None, None)]
    return rows


def random_options(seed):
    rng = np.random.default_rng(seed)
    tests = [KINDS[seed % 6], KINDS[rng.integers(6)]]
    shared = [name for name in ("channel", "stage", "epoch", "analysis") if rng.random() < 0.3]
    return {
        "tests": set(tests),
        "targets": {KINDS[seed // 6 % 6], tests[rng.integers(2)]},
        "before_s": rng.choice([-0.25, 0, 1, 20]),
        "after_s": rng.choice([0.25, 1, 3]),
        "offset_s": rng.choice([0, 0, -0.5, 17]),
        "test_anchor": rng.choice(ANCHORS),
        "target_anchor": rng.choice(ANCHORS),
        "target_end_anchor": rng.choice([None, None, "end", "peak"]),
        "match_on": ["recording_id", *shared],
        "test_channels": ["F3"] if rng.random() < 0.2 else None,
        "target_channels": ["F3"] if rng.random() < 0.2 else None,
        "drop_self_matches": rng.random() < 0.5,
        "drop_duplicates": rng.random() < 0.5,
    }


@pytest.fixture(scope="module")
def crowded():
    return reports(["a", "b"], **RANDOM)


@pytest.fixture(scope="module")
def report():
    def events(*troughs, channel="C3"):
        return [
            {"onset_s": time - 0.5, "duration_s": 1.0, "trough_s": time, "channel": channel}
            for time in troughs
        ]

    spindles = events(10.3, 50.0, 600.2, 700.0) + events(10.0, channel="F3")
    return reports(
        ["a", "empty"],
        fast=analysis("spindles", spindles, channels=CHANNELS),
        so=analysis("slow_oscillations", events(9.3, 10.8, 600.0, 900.0)),
    )


@pytest.mark.parametrize("seed", range(0, 120, 5))
def test_cooccurrence_equals_brute_force(crowded, seed):
    options = random_options(seed)
    found = crowded("cooccurrence", **options).sort(PAIR).select(*PAIR, "lag_s")
    assert found.rows() == brute_force(options)


@pytest.mark.parametrize("seed", range(4))
def test_the_summary_counts_the_rows_of_cooccurrence(crowded, seed):
    options, pooled = random_options(seed), seed % 2 == 0
    summary = crowded("cooccurrence_summary", **options, per="stage", pool_target_channels=pooled)
    pairs = crowded("cooccurrence", **options).rename({"test_stage": "stage"})
    tests = ["recording_id", "test_analysis", "test_channel", "stage"]
    keys = [*tests, "target_analysis", *([] if pooled else ["target_channel"])]
    expected = (
        pairs.drop_nulls()
        .group_by(keys)
        .agg(
            n_matched=pl.col("test_event_id").n_unique(),
            n_pairs=pl.len(),
            mean_lag_s=pl.col("lag_s").mean(),
            sd_lag_s=pl.col("lag_s").std(),
        )
    )
    found = summary.filter(pl.col("n_pairs") > 0).select(expected.columns)
    assert found.sort(keys).rows() == [pytest.approx(row) for row in expected.sort(keys).rows()]
    counts = pairs.group_by(tests).agg(n=pl.col("test_event_id").n_unique())
    both = summary.join(counts, tests, "left")
    assert both["n_tests"].to_list() == both["n"].fill_null(0).to_list()


def test_by_default_troughs_match_within_a_second_edges_included_on_one_channel(report):
    found = report("cooccurrence", tests="fast", targets="so")
    assert found.select("test_channel", "test_time_s", "target_time_s").rows() == [
        ("C3", 10.3, 9.3),
        ("C3", 10.3, 10.8),
        ("C3", 50.0, None),
        ("C3", 600.2, 600.0),
        ("C3", 700.0, None),
        ("F3", 10.0, None),
    ]


@pytest.mark.parametrize(
    ("options", "times"),
    [
        ({"keep": "matches"}, [10.3, 10.3, 600.2]),
        ({"keep": "mismatches"}, [50.0, 700.0, 10.0]),
        ({"stages": "N3"}, [700.0]),
        ({"recording_ids": "empty"}, []),
    ],
)
def test_rows_can_be_narrowed(report, options, times):
    found = report("cooccurrence", tests="fast", targets="so", **options)
    assert found["test_time_s"].to_list() == times


def test_no_events_and_no_analysed_targets_are_rows_without_a_share(report):
    summary = report("cooccurrence_summary", tests="fast", targets="so")
    columns = ["target_status", "n_tests", "n_mismatched", "n_pairs", "n_targets", "matched_share"]
    assert summary.select("recording_id", "test_channel", *columns).rows() == [
        ("a", "C3", "ok", 4, 2, 3, 4, 0.5),
        ("a", "F3", "missing", 1, 1, 0, 0, None),
        ("empty", "C3", "ok", 0, 0, 0, 0, None),
        ("empty", "F3", "missing", 0, 0, 0, 0, None),
    ]


@pytest.mark.parametrize("per", ["cycle", "clock_hour", "stage_hour"])
def test_tests_fall_in_the_same_parts_as_in_the_spindle_summary(report, per):
    found = report("cooccurrence_summary", tests="fast", targets="so", per=per)
    expected = report("spindle_summary", per=per)
    parts = ["recording_id", "stage", "cycle", "hour"]
    assert found.select(*parts, "n_tests").rows() == expected.select(*parts, "n").rows()
    assert found["n_pairs"].sum() == 3


REPORTS = ["cooccurrence", "cooccurrence_summary", "coupling", "coupling_events", "event_agreement"]


@pytest.mark.parametrize(
    ("name", "call", "message"),
    [
        *((name, "'zest', 'so'", 'called "zest". The store has: fast, so') for name in REPORTS),
        ("cooccurrence", "'fast', 'zo'", 'called "zo"'),
        ("event_agreement", "'fast', 'so', target_channels := 'O9'", 'channel called "O9"'),
        ("coupling_events", "recording_ids := 'z'", 'no recording "z"'),
    ],
)
def test_an_unknown_name_is_an_error_even_under_a_filter(report, name, call, message):
    matches = "target_event_id IS NOT NULL" if name in REPORTS[::3] else "n_tests > 0"
    with pytest.raises(duckdb.Error, match=message):
        report.connection.execute(
            f"FROM {name}({call}) WHERE test_channel = 'C3' AND {matches}"
        ).fetchall()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"before_s": -2}, "ends before it begins"),
        ({"after_s": None}, "finite"),
        ({"test_channels": "F3", "target_channels": "C3"}, "match across channels"),
    ],
)
def test_options_that_could_match_nothing_are_refused(report, options, message):
    with pytest.raises(duckdb.Error, match=message):
        report("cooccurrence", tests="fast", targets="so", **options)


@pytest.mark.parametrize("name", REPORTS)
def test_a_report_has_its_headers_columns_whatever_the_callers_ctes_are_called(report, name):
    ctes = ", ".join(f"{table} AS (SELECT 1)" for table in tables())
    found = report.connection.sql(f"WITH {ctes} FROM {name}('fast', 'so')").pl()
    assert found.columns == list(built_in().find(name).columns)
    assert found.equals(report(name, tests="fast", targets="so"))


def test_a_stage_in_which_no_targets_were_sought_has_no_share():
    events = [{"onset_s": time, "duration_s": 1.0} for time in (10.0, 700.0)]
    report = reports(
        fast=analysis("spindles", events), so=analysis("marks", events[1:], stages=["N3"])
    )

    def shares(**options):
        found = report("cooccurrence_summary", tests="fast", targets="so", **options)
        return found["matched_share"].to_list()

    assert shares(per="stage") == [None, 1]
    assert shares(stages="N2") == [None]
    assert shares(stages=["N2", "N3"]) == shares() == [0.5]
