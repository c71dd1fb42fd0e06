import duckdb
import numpy as np
import pytest

from sleeplake.core.errors import QueryError
from sleeplake.core.intervals import Intervals
from sleeplake.sql.library import built_in
from sleeplake.store.schema import tables
from support.scored_nights import Cohort

# Sleep starts at 120 s. Cycle 1 has its REM period from 4020 s, and cycle 2 starts at 4740 s.
STAGES = "W:2 N1:2 N2:130 R:10 N2:4 R:10 N3:40 W:4"
SPINDLES = {
    "onset_s": [70.0, 120.0, 3719.5, 3720.0, 4330.0, 4740.0],
    "duration_s": [0.5, 1.0, 1.0, 2.0, 1.0, 0.5],
    "rms_uv": [4.0, 4.0, 4.0, 10.0, 4.0, 4.0],
    "n_peaks": [6, 12, 12, 28, 12, 6],
    "n_troughs": [6, 12, 12, 28, 12, 6],
}
WAVES = {
    "onset_s": [200.0, 300.0],
    "duration_s": [1.0, 2.0],
    "frequency_hz": [1.0, 0.5],
    "trough_s": [200.25, 300.5],
    "peak_s": [200.75, 301.5],
}
PEAKS = {
    "time_s": [3719.0, 3720.1, 3730.0, 3740.0],
    "onset_s": [3718.5, 3719.5, 3729.5, 3739.5],
    "duration_s": [1.0, 1.0, 1.0, 1.0],
    "frequency_hz": [6.0, 12.0, 14.0, 13.0],
    "so_phase_rad": [0.0, 3.0, -3.0, None],
    "artifact": [False, False, False, True],
}


@pytest.fixture(scope="module")
def report():
    return (
        Cohort()
        .night("night", STAGES)
        .night("awake", "W:10")
        .night("unscored", "")
        .analysis("fast", "spindles", ["N1", "N2", "S3", "S4", "N3"])
        .analysis("so", "slow_oscillations")
        .analysis("peaks", "tf_peaks")
        .analysis("marked", "marks")
        .analysis("bad", "artifacts")
        .analysis("control", "non_events")
        .result("night", "fast", spindles=SPINDLES)
        .result("night", "fast", "C4", without=Intervals(0, 3720))
        .result("night", "fast", "Fz", status="missing")
        .result("awake", "fast", status="empty")
        .result("unscored", "fast", status="empty")
        .result("night", "so", slow_oscillations=WAVES)
        .result("night", "peaks", tf_peaks=PEAKS)
        .result("night", "marked", marks={"onset_s": [5.0, 200.0], "duration_s": [1.0, 3.0]})
        .result("night", "bad", artifacts={"onset_s": [200.0], "duration_s": [30.0]})
        .result("night", "control", non_events={"time_s": [200.0]})
        .open()
    )


def parts(report, *keys, **arguments):
    rows = report("spindle_summary", channels="C3", recording_ids="night", **arguments)
    return rows.select(*keys, "n", "analysed_min").rows()


def test_a_night_has_its_count_density_means_and_totals(report):
    (row,) = report("spindle_summary", channels="C3", recording_ids="night").to_dicts()
    expected = {
        "n": 6,
        "analysed_min": 88,
        "density_per_min": 6 / 88,
        "density_per_epoch": 3 / 88,
        "mean_duration_s": 1,
        "mean_rms_uv": 5,
        "total_activity_uv_s": 36,
        "pooled_frequency_hz": 76 / 6,
        "mean_dominant_frequency_hz": None,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected)


def test_no_events_is_zero_and_nothing_analysed_is_null(report):
    rows = report("spindle_summary")["recording_id", "channel", "status", "n", "density_per_min"]
    assert rows.rows() == [
        ("awake", "C3", "empty", 0, None),
        ("night", "C3", "ok", 6, 6 / 88),
        ("night", "C4", "ok", 0, 0),
        ("night", "Fz", "missing", 0, None),
        ("unscored", "C3", "empty", 0, None),
    ]


@pytest.mark.parametrize("per", ["stage", "cycle", "clock_hour", "stage_hour"])
def test_nights_without_sleep_have_rows_in_every_division(report, per):
    rows = report("spindle_summary", per=per, recording_ids=["awake", "unscored"])
    stages = ["N1", "N2", "N3"] if per.startswith("stage") else [None]
    assert rows["stage"].to_list() == stages * 2
    assert rows["density_per_min"].null_count() == len(rows)


def test_stages_narrow_and_pool(report):
    assert parts(report, "stage", per="stage") == [("N1", 1, 1), ("N2", 4, 67), ("N3", 1, 20)]
    assert parts(report, "stage", stages=["N3", "N2"]) == [("N2+N3", 5, 87)]
    assert parts(report, "stage", per="stage", stages=["R", "N3"]) == [("N3", 1, 20), ("R", 0, 0)]


def test_time_outside_any_cycle_has_its_own_row(report):
    assert parts(report, "cycle", per="cycle") == [(1, 4, 67), (2, 1, 20), (None, 1, 1)]


def test_cycles_follow_the_rule_and_its_limits(report):
    assert parts(report, "cycle", per="cycle", cycle_rule="minimum") == [(1, 5, 68), (2, 1, 20)]
    limits = {"drop_incomplete_last": True, "n1_is_sleep": True}
    assert parts(report, "cycle", per="cycle", cycle_limits=limits) == [(1, 5, 68), (None, 1, 20)]


def test_within_keeps_only_those_periods(report):
    assert parts(report, within="cycles") == [(5, 87)]
    assert parts(report, "cycle", per="cycle", within="nrem_periods") == [(1, 3, 65), (2, 1, 20)]
    assert parts(report, "cycle", per="cycle", within="rem_periods") == [(1, 1, 2), (2, 0, 0)]


def test_clock_hours_run_from_sleep_onset_and_an_event_belongs_where_it_starts(report):
    assert parts(report, "hour", per="clock_hour") == [(1, 2, 60), (2, 3, 27), (None, 1, 1)]


def test_stage_hours_count_each_stage_alone_or_the_given_ones_together(report):
    assert parts(report, "stage", "hour", per="stage_hour") == [
        ("N1", 1, 1, 1),
        ("N2", 1, 2, 60),
        ("N2", 2, 2, 7),
        ("N3", 1, 1, 20),
    ]
    pooled = parts(report, "stage", "hour", per="stage_hour", stages=["N2", "N3"])
    assert pooled == [("N2+N3", 1, 2, 60), ("N2+N3", 2, 3, 27)]


def test_stage_hours_count_scored_time_even_where_it_was_not_analysed(report):
    rows = report("spindle_summary", per="stage_hour", stages="N2", channels="C4")
    assert rows["hour", "analysed_min", "density_per_min"].rows() == [(1, 0, None), (2, 7, 0)]


def test_pooled_channels_add_up_events_and_time(report):
    rows = report("spindle_summary", pool_channels=True, recording_ids="night")
    columns = ["channel", "status", "n_channels", "n", "analysed_min", "density_per_min"]
    assert rows[columns].rows() == [(None, "ok", 2, 6, 88 + 27, 6 / 115)]


def test_slow_oscillations_have_the_mean_of_frequencies_and_the_frequency_of_means(report):
    rows = report("so_summary")
    columns = [
        "n",
        "mean_frequency_hz",
        "pooled_frequency_hz",
        "pooled_trough_to_peak_frequency_hz",
    ]
    assert rows[columns].row(0) == pytest.approx((2, 0.75, 1 / 1.5, 1 / 1.5))


def test_peaks_count_at_their_centre_and_not_in_artifacts(report):
    assert report("tf_peak_summary", per="clock_hour")["n"].to_list() == [1, 2]


def test_peaks_of_a_band_have_a_circular_mean_phase(report):
    (row,) = report("tf_peak_summary", low_hz=12, high_hz=16).to_dicts()
    assert (row["n"], row["mean_frequency_hz"]) == (2, 13)
    assert abs(row["mean_so_phase_rad"]) == pytest.approx(np.pi)
    assert row["so_vector_length"] == pytest.approx(-np.cos(3))
    assert report("tf_peak_summary", high_hz=12)["n"].to_list() == [1]


def test_a_cohorts_peaks_are_the_mean_of_its_analysed_nights():
    one = {"time_s": [1.0], "frequency_hz": [10.0], "so_phase_rad": [3.0]}
    three = {"time_s": [1.0, 2.0, 3.0], "frequency_hz": [14.0] * 3, "so_phase_rad": [-3.0] * 3}
    cohort = Cohort().analysis("peaks", "tf_peaks")
    for night, group, stages in ("a", "x", 2), ("b", "x", 12), ("c", "x", 2), ("d", "y", 2):
        cohort.night(night, f"N2:{stages}", cohort=group)
    cohort.result("a", "peaks", tf_peaks=one).result("b", "peaks", tf_peaks=three)
    cohort.result("c", "peaks", status="missing").result("d", "peaks")
    rows = cohort.open()("tf_peak_summary", per="cohort")
    assert rows.select(
        "recording_id", "cohort_name", "status", "n_nights", "n", "analysed_min"
    ).rows() == [(None, "x", "ok", 2, 4, 7), (None, "y", "ok", 1, 0, 1)]
    assert rows["density_per_min"].to_list() == [0.75, 0]
    assert rows["mean_frequency_hz"].to_list() == [12, None]
    assert abs(rows["mean_so_phase_rad"][0]) == pytest.approx(np.pi)


def test_event_summary_takes_every_kind_of_event(report):
    rows = report("event_summary", recording_ids="night", channels="C3")
    assert rows["analysis", "n", "total_duration_s"].rows() == [
        ("bad", 1, 30),
        ("control", 1, None),
        ("fast", 6, 6),
        ("marked", 2, 4),
        ("peaks", 3, 3),
        ("so", 2, 3),
    ]


def test_an_event_outside_the_coverage_is_not_lost(report):
    rows = report("event_summary", analyses="marked", per="stage").filter(stage="W")
    assert rows["n", "analysed_min", "density_per_min"].rows() == [(1, 0, None)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"analyses": ["fast", "fsat"]}, 'spindles called "fsat". The store has: fast'),
        ({"analyses": "so"}, 'no analysis of spindles called "so"'),
        ({"channels": "c3"}, 'channel called "c3". The store has: C3, C4, Fz'),
        ({"recording_ids": "nigth"}, 'no recording "nigth"'),
        ({"stages": ["N2", "SWS"]}, "stages must be one of"),
        ({"stages": []}, "stages is empty"),
        ({"per": "hour"}, "per must be one of"),
        ({"per": "cycle", "cycle_limits": {"rem_gap": 5}}, "rem_gap_min"),
        ({"per": "clock_hour", "cycle_limits": 5}, "values by name"),
    ],
)
def test_a_wrong_argument_is_an_error_that_says_so(report, arguments, message):
    with pytest.raises((duckdb.Error, QueryError), match=message):
        report("spindle_summary", **arguments)


def test_a_wrong_stage_is_an_error_in_plain_sql_too(report):
    with pytest.raises(duckdb.Error, match="stages must be one of"):
        report.connection.execute("SELECT count(*) FROM so_summary(stages := ['n2'])").fetchall()


@pytest.mark.parametrize(
    ("name", "argument", "condition"),
    [
        ("spindle_summary", "analyses", "recording_id = 'night' AND channel = 'C3'"),
        ("spindle_summary", "channels", "analysis = 'fast' AND status = 'ok' AND n > 0"),
        ("so_summary", "recording_ids", "cycle IS NULL AND analysed_min > 0"),
        ("band_power", "analyses", "band = 'delta' AND channel = 'C3'"),
        ("mean_spectrum", "analyses", "frequency_hz > 1"),
        ("sleep_table", "recording_ids", "tst_min > 0"),
        ("stage_transitions", "recording_ids", "n > 0"),
    ],
)
def test_a_filter_on_a_report_does_not_hide_a_wrong_name(report, name, argument, condition):
    sql = f"SELECT count(*) FROM {name}({argument} := 'nothing') WHERE {condition}"
    with pytest.raises(duckdb.Error, match='"nothing"'):
        report.connection.execute(sql).fetchall()


def test_a_channel_that_only_other_nights_have_is_no_error(report):
    assert report("spindle_summary", channels="C4", recording_ids="awake").is_empty()


@pytest.mark.parametrize(
    "call",
    [
        "spindle_summary(per := 'clock_hour')",
        "event_summary(per := 'stage_hour')",
        "band_power()",
        "sleep_table(recording_ids := 'night')",
        "annotation_index()",
    ],
)
def test_a_users_cte_named_like_a_table_does_not_change_a_report(report, call):
    """DuckDB lets a macro see its caller's CTEs, so reports name their tables as main.table."""
    ctes = ", ".join(f"{name} AS (SELECT 1)" for name in tables())
    shadowed = report.connection.execute(f"WITH {ctes} FROM {call}").fetchall()
    assert shadowed == report.connection.execute(f"FROM {call}").fetchall()


@pytest.mark.parametrize(
    "name",
    [
        "sleep_table",
        "stage_transitions",
        "sleep_cycles",
        "annotation_index",
        "spindle_summary",
        "so_summary",
        "tf_peak_summary",
        "event_summary",
        "band_power",
        "mean_spectrum",
    ],
)
def test_a_report_has_the_columns_that_its_header_describes(report, name):
    columns = report.connection.sql(f"FROM {name}()").columns
    assert columns == list(built_in().find(name).columns)
