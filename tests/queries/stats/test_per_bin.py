import numpy as np
import polars as pl
import pytest
from scipy import stats

from sleeplake.queries.stats import bin_tests
from support.groups import curves, null_curves


def run(first, second, paired=False, **options):
    frame = curves(first, second, paired)
    return bin_tests(frame, "power", by="group", bins="frequency_hz", paired=paired, **options)


@pytest.mark.parametrize(
    ("test", "paired", "reference"),
    [
        ("t", False, lambda b, a: stats.ttest_ind(b, a, equal_var=False, nan_policy="omit")),
        ("t", True, lambda b, a: stats.ttest_rel(b, a, nan_policy="omit")),
        ("rank", False, lambda b, a: stats.mannwhitneyu(b, a, nan_policy="omit")),
        ("rank", True, lambda b, a: stats.wilcoxon(b, a, nan_policy="omit")),
    ],
)
def test_each_bin_is_tested_as_if_alone_on_the_subjects_that_have_it(test, paired, reference):
    rng = np.random.default_rng(0)
    first, second = values = rng.normal(size=(2, 8, 20))
    values[rng.random(values.shape) < 0.1] = np.nan
    first[:, 0] = second[:, 0] = np.arange(8) // 2
    result = run(first, second, paired, test=test, missing="use_available")[1:]
    expected = reference(second[:, 1:], first[:, 1:])
    assert result["p_value"].to_numpy() == pytest.approx(expected.pvalue)
    assert result["statistic"].to_numpy() == pytest.approx(expected.statistic)


def test_yekutieli_is_stricter_than_hochberg_by_the_harmonic_number():
    first, second = np.random.default_rng(1).normal(size=(2, 10, 4))
    usual = run(first, second + 2)
    strict = run(first, second + 2, correction="benjamini_yekutieli")
    assert usual["q_value"].max() == usual["p_value"].max()
    assert (strict["q_value"] / usual["q_value"]).to_numpy() == pytest.approx(25 / 12)


@pytest.mark.parametrize("test", ["t", "rank"])
def test_false_discoveries_stay_below_alpha_while_true_ones_are_made(test):
    rng = np.random.default_rng(2)
    found = []
    for _ in range(60):
        values = null_curves(rng, 24)
        values[12:, :, :10] *= 2
        found.append(run(values[:12], values[12:], test=test, alpha=0.1)["significant"].to_numpy())
    found = np.array(found)
    assert np.mean(found[:, 10:].sum(axis=1) / found.sum(axis=1)) < 0.1
    assert found[:, :10].mean() > 0.95


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("test", ["t", "rank"])
@pytest.mark.parametrize("paired", [False, True])
def test_empty_histogram_bins_have_a_p_value_of_one(test, paired):
    second = np.column_stack([np.zeros(8), np.arange(1, 9)])
    result = run(np.zeros((8, 2)), second, paired, test=test)
    assert result["p_value"][0] == 1
    assert result["significant"].to_list() == [False, True]


def test_ties_cannot_make_three_against_three_significant():
    frame = pl.DataFrame(
        {"subject": list("abcdef"), "group": list("xxxyyy"), "v": [0.0] * 3 + [1.0] * 3}
    )
    assert bin_tests(frame, "v", by="group", test="rank")["p_value"].item() == pytest.approx(0.1)
