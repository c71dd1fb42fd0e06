import numpy as np
import polars as pl
import pytest
from scipy import stats

from sleeplake.core.errors import ParameterError
from sleeplake.queries.stats import global_bounds
from support.groups import curves, null_curves


def bounds(first, second, paired=False, **options):
    frame = curves(first, second, paired)
    return global_bounds(frame, "power", by="group", bins="frequency_hz", paired=paired, **options)


@pytest.mark.parametrize(("paired", "sizes"), [(False, (5, 5)), (False, (4, 7)), (True, (8, 8))])
def test_one_bin_gives_the_exact_permutation_test(paired, sizes):
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=sizes[0]), rng.normal(1, size=sizes[1])
    expected = stats.permutation_test(
        (first, second),
        lambda a, b: abs(b.mean() - a.mean()),
        permutation_type="samples" if paired else "independent",
        alternative="greater",
    )
    result = bounds(first[:, None], second[:, None], paired)
    assert result["p_value"].item() == pytest.approx(expected.pvalue)
    assert result["difference"].item() == pytest.approx(second.mean() - first.mean())


def test_the_bounds_wholly_contain_95_percent_of_relabelled_differences():
    rng = np.random.default_rng(1)
    values = null_curves(rng, 24, nights=1)[:, 0]
    bound = bounds(values[:10], values[10:])["upper_bound"].to_numpy()
    shuffled = (rng.permutation(values) for _ in range(4000))
    inside = [(abs(v[10:].mean(0) - v[:10].mean(0)) <= bound).all() for v in shuffled]
    assert np.mean(inside) == pytest.approx(0.95, abs=0.012)


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("gaps", [0, 0.2])
def test_false_alarms_come_at_the_rate_asked_for_despite_repeated_nights(paired, gaps):
    rng = np.random.default_rng(2)
    alarms = 0
    for seed in range(100):
        values = null_curves(rng, 16, bins=12)
        values[rng.random(values.shape) < gaps] = np.nan
        options = {"alpha": 0.2, "permutations": 99, "seed": seed, "missing": "use_available"}
        alarms += bounds(values[:8], values[8:], paired, **options)["significant"].any()
    assert stats.binomtest(alarms, 100, 0.2).pvalue > 0.01


@pytest.mark.parametrize("paired", [False, True])
def test_a_difference_in_quiet_bins_is_found_there_and_only_there(paired):
    values = null_curves(np.random.default_rng(3), 24)
    values[12:, :, 25:28] *= 3
    result = bounds(values[:12], values[12:], paired)
    assert result.filter("significant")["frequency_hz"].to_list() == [12.5, 13, 13.5]
    outside = ~pl.col("difference").is_between("lower_bound", "upper_bound")
    assert result.filter(outside).equals(result.filter("significant"))
    assert result.filter(pl.col("p_value") <= 0.05).equals(result.filter("significant"))


def test_a_constant_bin_is_not_significant_and_does_not_blunt_the_others():
    values = np.column_stack([np.arange(12.0), np.full(12, 0.1)])
    result = bounds(values[:6], values[6:])
    assert result["p_value"].to_list() == pytest.approx([2 / 924, 1])


def test_the_seed_and_not_the_order_of_rows_decides_the_result():
    values = null_curves(np.random.default_rng(4), 30, bins=5)
    frame = curves(values[:15], values[15:])

    def run(rows, seed):
        return global_bounds(rows, "power", by="group", bins="frequency_hz", seed=seed)["p_value"]

    assert run(frame, 1).equals(run(frame.reverse(), 1))
    assert not run(frame, 1).equals(run(frame, 2))


def test_too_few_subjects_to_find_anything_is_a_warning():
    with pytest.warns(UserWarning, match="no p-value can be below 0.1"):
        result = bounds([[1], [2], [3]], [[11], [12], [13]])
    assert not result["significant"].any()


@pytest.mark.parametrize("bad", [{"alpha": 5}, {"permutations": 10}, {"missing": "drop"}])
def test_senseless_options_are_refused(bad):
    with pytest.raises(ParameterError, match=next(iter(bad))):
        bounds([[1], [2]], [[3], [4]], **bad)
