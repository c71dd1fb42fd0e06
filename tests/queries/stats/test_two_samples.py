import numpy as np
import polars as pl
import pytest

from sleeplake.core.errors import ParameterError
from sleeplake.queries.stats import bin_tests, global_bounds
from support.groups import curves, null_curves

VALUES = null_curves(np.random.default_rng(0), 8, bins=3)
FRAME = curves(VALUES[:4], VALUES[4:]).with_columns(channel=pl.lit("C3"))
ONE_CELL = (pl.col("recording_id") == 0) & (pl.col("frequency_hz") == 0.5)


def compare(frame, **options):
    return bin_tests(frame, **{"value": "power", "by": "group", "bins": "frequency_hz", **options})


def test_a_subject_counts_once_however_many_nights_there_are():
    result = compare(FRAME.filter(pl.col("recording_id") != 0).lazy())
    means = np.vstack([VALUES[0, 1], VALUES[1:4].mean(axis=1)])
    assert result["n_first"].to_list() == [4, 4, 4]
    assert result["mean_first"].to_numpy() == pytest.approx(means.mean(axis=0))


def test_levels_choose_the_groups_and_the_sign():
    third = FRAME.filter(group="a").with_columns(pl.col("subject") + 50, group=pl.lit("c"))
    result = compare(pl.concat([FRAME, third]), levels=["b", "a"])
    assert result.select("first", "second").row(0) == ("b", "a")
    assert result["difference"].equals(-compare(FRAME)["difference"])


def test_channels_named_as_bins_are_tested_apart():
    other = FRAME.with_columns(pl.col("power") * 2, channel=pl.lit("C4"))
    result = compare(pl.concat([other, FRAME]), bins=["channel", "frequency_hz"])
    assert result["channel"].to_list() == ["C3"] * 3 + ["C4"] * 3
    assert result["difference"][3:].equals(2 * result["difference"][:3])


def test_a_single_measure_needs_no_bins():
    result = compare(FRAME.filter(frequency_hz=1), bins=())
    assert result["p_value"].to_list() == compare(FRAME)["p_value"][2:].to_list()


def test_bins_that_differ_by_rounding_error_are_one_bin():
    jitter = pl.col("frequency_hz") + pl.col("subject") * 1e-14
    assert compare(FRAME.with_columns(jitter)).equals(compare(FRAME))


def test_a_null_bin_keeps_its_own_values():
    result = compare(FRAME.with_columns(pl.col("frequency_hz").replace(1.0, None)))
    assert result["frequency_hz"].to_list() == [None, 0, 0.5]
    assert result["difference"][0] == compare(FRAME)["difference"][2]


def test_the_epochs_of_one_night_may_be_the_samples():
    night = FRAME.filter(pl.col("recording_id") % 100 < 2).rename({"subject": "epoch"})
    result = compare(night.with_columns(recording_id=pl.lit("one")), unit="epoch")
    assert result["n_second"].to_list() == [4, 4, 4]


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.filter(~ONE_CELL),
        FRAME.with_columns(pl.when(~ONE_CELL).then("power")),
        FRAME.with_columns(pl.when(~ONE_CELL).then("power").otherwise(np.nan)),
    ],
)
def test_a_missing_value_needs_a_decision(frame):
    with pytest.raises(ParameterError, match=r"1 of 3 bins, first at frequency_hz = 0\.5"):
        compare(frame)
    assert compare(frame, missing="skip_bins")["p_value"].is_null().to_list() == [0, 1, 0]
    assert compare(frame, missing="use_available")["p_value"].null_count() == 0


def test_a_bin_that_nobody_has_is_listed_untested():
    result = compare(FRAME.with_columns(pl.when(pl.col("frequency_hz") > 0).then("power")))
    assert result.select("n_first", "difference", "significant").row(0) == (0, None, None)


def test_half_a_pair_is_left_out_only_on_request():
    frame = curves(VALUES[:4], VALUES[4:7], paired=True)
    with pytest.raises(ParameterError, match="subject 3: on one side"):
        compare(frame, paired=True)
    result = compare(frame, paired=True, missing="use_available")
    assert result.equals(compare(frame.filter(pl.col("subject") < 3), paired=True))


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (FRAME.drop("subject"), {}, "JOIN recordings"),
        (FRAME.drop("subject"), {"unit": "recording_id"}, "repeated nights"),
        (FRAME, {"unit": "recording_id"}, "not independent"),
        (FRAME.drop("recording_id"), {}, "told apart by recording_id"),
        (FRAME, {"bins": ()}, "differ in frequency_hz"),
        (pl.concat([FRAME, FRAME.with_columns(channel=pl.lit("C4"))]), {}, r'"channel" \(C3, C4'),
        (FRAME.with_columns(analysis=pl.col("subject").cast(str)), {}, '"analysis"'),
        (FRAME.with_columns(channel="group"), {}, '"channel"'),
        (FRAME.with_columns(pl.col("subject") % 4), {}, "paired=True"),
        (FRAME.with_columns(pl.col("group").replace("a", None)), {}, '"group" is null'),
        (FRAME, {"levels": ["a", "z"]}, "the frame has: a, b"),
        (FRAME, {"value": "powr"}, 'Did you mean "power"'),
        (FRAME, {"value": "channel"}, "column of numbers"),
        (FRAME, {"bins": "group"}, "different columns"),
        (FRAME.with_columns(power=-np.inf), {}, "infinite"),
        (FRAME.filter(pl.col("subject") > 2), {}, "Nothing can be tested"),
        (FRAME.with_columns(pl.col("frequency_hz") + pl.col("subject") / 9), {}, "same bins"),
        (FRAME.clear(), {}, "no rows"),
        (FRAME.to_dicts(), {}, "Polars frame"),
    ],
)
def test_a_frame_that_could_mislead_is_refused(frame, options, message):
    with pytest.raises(ParameterError, match=message):
        compare(frame, **options)


@pytest.mark.parametrize("test", [bin_tests, global_bounds])
def test_rounding_error_in_a_mean_of_nights_is_not_a_difference(test):
    subjects = [*range(6)] * 3 + [*range(6, 12)]
    frame = pl.DataFrame({"subject": subjects, "recording_id": range(24), "value": 0.1})
    found = test(frame.with_columns(group=pl.col("subject") < 6), "value", by="group")
    assert found.select("difference", "p_value").row(0) == (0, 1)
