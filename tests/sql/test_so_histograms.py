"""The histograms against a count that tests every peak against every bin."""

import duckdb
import numpy as np
import polars as pl
import pytest

from support.tables import database

SLEEP = ["N1", "N2", "N3", "R"]
COHORTS = {"a": "young", "b": "young", "c": "old"}
KEYS = {"analysis": "peaks", "channel": "C3"}
STEP_S = 15.0


def draw_night(name, seed):
    rng = np.random.default_rng(seed)
    stages = rng.choice(["W", *SLEEP], 300)
    power = (20 + seed + 8 * np.sin(np.arange(301) / 20) + rng.normal(size=301)).astype("f4")
    power[:3] = power[0]
    share = (power / 50).astype("f4")
    at = rng.uniform(0, 300, 2500)
    edges = np.linspace(-np.pi, np.pi, 201)
    tables = {
        "tf_peaks": {
            "stage": stages[at.astype(int)],
            "frequency_hz": rng.uniform(2, 22, len(at)),
            "artifact": rng.random(len(at)) < 0.1,
            "so_power": np.interp(at, np.arange(301), power).astype("f4"),
            "so_proportion": np.interp(at, np.arange(301), share).astype("f4"),
            "so_phase_rad": rng.vonmises(1, 0.5, len(at)),
        },
        "so_series": {"stage": stages, "so_power": power[:-1]},
        "so_power_time": {
            "stage": stages,
            "duration_s": np.full(300, STEP_S),
            "start_power_db": power[:-1],
            "end_power_db": power[1:],
            "start_proportion": share[:-1],
            "end_proportion": share[1:],
        },
        "so_phase_time": {
            "stage": np.repeat(["W", *SLEEP], 200),
            "low_rad": np.tile(edges[:-1], 5),
            "high_rad": np.tile(edges[1:], 5),
            "duration_s": rng.uniform(3, 6, 1000),
        },
    }
    return {t: pl.DataFrame({"recording_id": name, **KEYS, **rows}) for t, rows in tables.items()}


NIGHTS = {name: draw_night(name, seed) for seed, name in enumerate(COHORTS)}


def store(tables, statuses):
    return database(
        analyses=[{"analysis": "peaks", "main_table": "tf_peaks"}],
        recordings=[{"recording_id": name, "cohort": COHORTS.get(name)} for name in statuses],
        results=[{"recording_id": name, "status": s, **KEYS} for name, s in statuses.items()],
        **tables,
    )


@pytest.fixture(scope="module")
def lake():
    tables = {name: pl.concat(night[name] for night in NIGHTS.values()) for name in NIGHTS["a"]}
    return store(tables, dict.fromkeys(NIGHTS, "ok") | {"unslept": "empty", "other": "missing"})


def report(lake, name, **arguments):
    given = ", ".join(f"{key} := {value!r}" for key, value in arguments.items())
    return lake.sql(f"FROM so_{name}_histogram({given})").pl()


def grid(rows, column):
    return rows[column].to_numpy().reshape(rows["frequency_hz"].n_unique(), -1)


def in_bins(values, low, high, width, step):
    centres = low + step * np.arange(int((high - low) / step + 1e-9) + 1)
    lower, upper = np.maximum(centres - width / 2, low), np.minimum(centres + width / 2, high)
    return centres, (values >= lower[:, None] - 1e-11) & (values < upper[:, None] - 1e-11)


def counted_peaks(night, stages):
    return night["tf_peaks"].filter(~pl.col("artifact"), pl.col("stage").is_in(stages))


def by_frequency(peaks, low_hz=4, high_hz=25, width_hz=1, step_hz=0.2):
    return in_bins(peaks["frequency_hz"].to_numpy(), low_hz, high_hz, width_hz, step_hz)[1] * 1.0


def slow_power(night, normalisation="p5shift", stages=SLEEP, power=None, **frequencies):
    """Bin centres, counts and minutes, the last from SO-power sampled 200 times in each stretch."""
    asleep = night["so_series"].filter(pl.col("stage").is_in(SLEEP))["so_power"].to_numpy()
    p1, p2, p5, p99 = np.percentile(asleep.astype(float), [1, 2, 5, 99], method="hazen")
    origin, factor = {
        "p5shift": (p5, 1),
        "p2shift": (p2, 1),
        "percent": (p1, 100 / (p99 - p1)),
    }.get(normalisation, (0, 1))
    peaks = counted_peaks(night, stages)
    stretches = night["so_power_time"].filter(pl.col("stage").is_in(stages))
    share = normalisation == "proportion"
    values = peaks["so_proportion" if share else "so_power"].to_numpy().astype(float)
    ends = stretches.select("^.*_proportion$" if share else "^.*_power_db$").to_numpy()
    ends = (ends.astype(float) - origin) * factor
    power = power or (ends.min(), ends.max(), np.ptp(ends) / 5, np.ptp(ends) / 100)
    sampled = ends[:, :1] + np.diff(ends) * (np.arange(200) + 0.5) / 200
    centres, members = in_bins((values - origin) * factor, *power)
    minutes = in_bins(sampled.ravel(), *power)[1].sum(axis=1) * STEP_S / 200 / 60
    return centres, by_frequency(peaks, **frequencies) @ members.T, minutes


def assert_power_matches(rows, centres, counts, minutes, least_min=10):
    assert grid(rows, "so_power")[0] == pytest.approx(centres, abs=1e-8)
    assert np.array_equal(grid(rows, "n"), counts)
    found_min = grid(rows, "analysed_min")[0]
    assert found_min == pytest.approx(minutes, abs=0.02)
    expected = counts / np.where(found_min >= least_min, found_min, np.nan)
    np.testing.assert_allclose(grid(rows, "density_per_min"), expected)


@pytest.mark.parametrize("normalisation", ["p5shift", "p2shift", "percent", "proportion", "none"])
def test_the_power_histogram_equals_a_direct_count(lake, normalisation):
    rows = report(lake, "power", normalisation=normalisation, recording_ids="b")
    assert grid(rows, "n").shape == (106, 101)
    assert_power_matches(rows, *slow_power(NIGHTS["b"], normalisation))
    assert 0 < rows["density_per_min"].null_count() < len(rows)


@pytest.mark.parametrize(("width", "step"), [(2.5, 0.25), (1.7, 0.5), (0.5, 2), (3, 3)])
def test_any_width_step_and_stages_can_be_chosen_when_querying(lake, width, step):
    frequencies = {"low_hz": 3.3, "high_hz": 18, "width_hz": width, "step_hz": step}
    power = {"low_power": 2, "high_power": 13.1, "width_power": width, "step_power": step}
    rows = report(lake, "power", stages=["W", "N2"], least_time_min=1, **power, **frequencies)
    for name, night in NIGHTS.items():
        slow = slow_power(night, stages=["W", "N2"], power=tuple(power.values()), **frequencies)
        assert_power_matches(rows.filter(recording_id=name), *slow, least_min=1)


def test_a_nights_bins_do_not_depend_on_the_other_nights(lake):
    together = report(lake, "power", step_power=0.5).filter(recording_id="a")
    assert together.equals(report(lake, "power", step_power=0.5, recording_ids="a"))


@pytest.mark.parametrize(
    ("arguments", "bins", "width"),
    [({}, 100, 2 * np.pi / 5), ({"phase_bins": 7, "width_rad": 2.0}, 7, 2.0)],
)
def test_the_phase_histogram_equals_a_direct_count(lake, arguments, bins, width):
    rows = report(lake, "phase", stages=["N2", "N3"], recording_ids="c", **arguments)
    centres = np.linspace(-np.pi, np.pi, bins, endpoint=False)

    def members(phases):
        return (phases - centres[:, None] + width / 2) % (2 * np.pi) < width

    peaks = counted_peaks(NIGHTS["c"], ["N2", "N3"])
    counts = by_frequency(peaks) @ members(peaks["so_phase_rad"].to_numpy()).T
    cells = NIGHTS["c"]["so_phase_time"].filter(pl.col("stage").is_in(["N2", "N3"]))
    sampled = cells["low_rad"].to_numpy()[:, None] + np.pi / 100 * (np.arange(50) + 0.5) / 50
    minutes = members(sampled.ravel()) @ np.repeat(cells["duration_s"], 50) / 50 / 60
    rates = counts / minutes
    totals = np.where(counts.any(axis=1), rates.sum(axis=1), np.nan)
    assert grid(rows, "so_phase_rad")[0] == pytest.approx(centres)
    assert np.array_equal(grid(rows, "n"), counts)
    np.testing.assert_allclose(grid(rows, "density_per_min"), rates, rtol=1e-3)
    np.testing.assert_allclose(grid(rows, "proportion"), rates / totals[:, None], rtol=1e-3)
    assert np.isnan(totals[-1])


@pytest.mark.parametrize(
    ("name", "value", "arguments"),
    [
        ("power", "density_per_min", {"low_power": 0, "high_power": 20}),
        ("phase", "proportion", {}),
    ],
)
def test_a_cohorts_histogram_is_the_mean_of_its_nights(lake, name, value, arguments):
    nights = report(lake, name, **arguments)
    keys = ["cohort_name", "frequency_hz", nights.columns[5]]
    expected = nights.group_by(keys).agg(pl.col("n", "n_nights").sum(), pl.mean(value))
    expected = expected.sort(keys, nulls_last=True)
    cohorts = report(lake, name, per="cohort", **arguments)
    assert cohorts["recording_id"].null_count() == len(cohorts)
    assert cohorts.select(*keys, "n").equals(expected.select(*keys, "n"))
    assert cohorts["n_nights"].to_list() == expected["n_nights"].to_list()
    np.testing.assert_allclose(cohorts[value], expected[value])


def test_cohorts_share_bins_that_span_all_their_nights(lake):
    nights = report(lake, "power", normalisation="none")["so_power"]
    cohorts = report(lake, "power", normalisation="none", per="cohort")["so_power"]
    assert cohorts.n_unique() == 101
    assert (cohorts.min(), cohorts.max()) == pytest.approx((nights.min(), nights.max()))


def test_a_night_with_nothing_analysed_has_rows_without_densities(lake):
    for rows in (report(lake, "phase"), report(lake, "power", low_power=0, high_power=9)):
        assert rows["recording_id"].unique().sort().to_list() == ["a", "b", "c", "unslept"]
        unslept = rows.filter(recording_id="unslept")
        assert unslept.select("n", "analysed_min", "density_per_min").unique().rows() == [
            (0, 0, None)
        ]


def test_a_bin_includes_its_lower_edge_and_not_its_upper():
    night = {"recording_id": "a", "stage": "N2", **KEYS}
    peak = {"frequency_hz": 12.1, "so_power": 11.0, "so_phase_rad": np.pi, "artifact": False}
    level = {"duration_s": 600.0, "start_power_db": 11.0, "end_power_db": 11.0}
    lake = store({"tf_peaks": [night | peak], "so_power_time": [night | level]}, {"a": "ok"})
    bins = {"low_power": 0, "high_power": 20, "width_power": 2, "step_power": 1}
    power = report(lake, "power", normalisation="none", **bins).filter(n=1)
    assert power["frequency_hz"].unique().sort().to_list() == [11.8, 12.0, 12.2, 12.4, 12.6]
    assert power["so_power"].unique().sort().to_list() == [11, 12]
    assert power["density_per_min"].unique().to_list() == [0.1]
    phase = report(lake, "phase", phase_bins=4, width_rad=np.pi).filter(n=1)
    assert phase["so_phase_rad"].unique().sort().to_list() == [-np.pi, -np.pi / 2]


@pytest.mark.parametrize("seed", range(12))
def test_peaks_on_edges_are_counted_as_whole_number_arithmetic_counts_them(seed):
    """All is in tenths of a hertz, quarters of a decibel and degrees, so that edges are hit."""
    rng = np.random.default_rng(seed)
    tenths, quarters = rng.integers(40, 100, 600), rng.integers(0, 60, 600)
    degrees = rng.integers(-18, 19, 600) * 10
    night = {"recording_id": "a", "stage": "N2", "artifact": False, **KEYS}
    measures = {"frequency_hz": tenths / 10, "so_power": quarters / 4}
    peaks = pl.DataFrame({**night, **measures, "so_phase_rad": np.radians(degrees)})
    lake = store({"tf_peaks": peaks}, {"a": "ok"})
    (width, step), (power_width, power_step) = rng.integers(1, 13, (2, 2)).tolist()
    count, arc = int(rng.choice([2, 3, 9, 36])), int(rng.integers(1, 18)) * 20
    frequencies = {"high_hz": 10, "width_hz": width / 10, "step_hz": step / 10}
    by_hz = in_bins(tenths, 40, 100, width, step)[1] * 1

    power = {"high_power": 15, "width_power": power_width / 4, "step_power": power_step / 4}
    rows = report(lake, "power", normalisation="none", low_power=0, **power, **frequencies)
    by_power = in_bins(quarters, 0, 60, power_width, power_step)[1]
    assert np.array_equal(grid(rows, "n"), by_hz @ by_power.T)

    rows = report(lake, "phase", phase_bins=count, width_rad=arc * np.pi / 180, **frequencies)
    by_phase = (degrees - np.arange(-180, 180, 360 // count)[:, None] + arc // 2) % 360 < arc
    assert np.array_equal(grid(rows, "n"), by_hz @ by_phase.T)


@pytest.mark.parametrize("name", ["power", "phase"])
@pytest.mark.parametrize("per", ["night", "cohort"])
def test_rows_come_in_order_from_several_threads(name, per):
    names = [f"night{number:02}" for number in np.random.default_rng(0).permutation(40)]
    tables = {
        table: pl.concat(rows.with_columns(recording_id=pl.lit(name)) for name in names)
        for table, rows in NIGHTS["a"].items()
    }
    lake = store(tables, dict.fromkeys(names, "ok"))
    lake.execute("SET threads = 4")
    rows = report(lake, name, per=per)
    assert rows["n"].sum() > 0
    assert rows.equals(rows.sort(rows.columns[:6]))


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("power", {"normalisation": "shifted"}, "normalisation must be"),
        ("power", {"step_power": 0}, "above 0"),
        ("power", {"step_power": 1e-4}, "over 2000"),
        ("power", {"low_power": 5, "high_power": 1}, "must be below"),
        ("power", {"analyses": "peeks"}, "no analysis"),
        ("phase", {"low_hz": 30}, "must be below"),
        ("phase", {"step_hz": 0}, "above 0"),
        ("power", {"width_power": -1}, "above 0"),
        ("power", {"width_power": 1, "step_power": 0}, "above 0"),
        ("phase", {"width_rad": 72}, "radians"),
        ("phase", {"phase_bins": 0}, "from 2"),
        ("phase", {"recording_ids": "z"}, "no recording"),
    ],
)
def test_impossible_arguments_are_refused(lake, name, arguments, message):
    with pytest.raises(duckdb.Error, match=message):
        report(lake, name, **arguments)


def test_an_empty_store_has_empty_histograms():
    assert report(database(), "power").is_empty()
    assert report(database(), "phase", per="cohort").is_empty()


@pytest.mark.parametrize("name", ["power", "phase"])
def test_a_join_with_recordings_repeats_no_column(lake, name):
    joined = lake.sql(f"FROM so_{name}_histogram() JOIN recordings USING (recording_id)")
    assert len(set(joined.columns)) == len(joined.columns)
