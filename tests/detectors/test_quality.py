"""The `quality` detector."""

import numpy as np
import polars as pl
import pytest

import sleeplake
from sleeplake.core.intervals import Intervals
from sleeplake.demo import simulate_night
from support.dirt import KINDS

NIGHT = simulate_night(2, hours=1.5, rate_hz=200, channels=["C3"], artifacts=False)
EEG, STAGES = NIGHT.samples["C3"].astype(float), NIGHT.stages
EPOCH = STAGES.index("N2") + 3
AT_S = 30.0 * EPOCH + 2


def added(fault, at_s=AT_S):
    samples = EEG.copy()
    samples[round(at_s * 200) :][: len(fault)] += fault
    return samples


def judge(samples, stages=STAGES, rate_hz=200, **params):
    return sleeplake.quality(samples, rate_hz, stages, **params)


def spans(events):
    return Intervals(events["onset_s"], events["onset_s"] + events["duration_s"])


def test_clean_sleep_has_a_row_for_every_epoch_and_no_flag():
    found = judge(EEG)
    epochs = found.tables["epoch_quality"]
    assert epochs["stage"].to_list() == list(STAGES)
    assert epochs["epoch"].to_list() == list(range(len(STAGES)))
    assert not epochs["flagged"].any() and not epochs["reason"].count()
    assert found.events.is_empty() and found.findings.is_empty()


def test_a_sine_waves_measures_are_those_of_the_formulas():
    times_s = np.arange(12_000) / 200
    noise = np.random.default_rng(0).normal(0, 0.01, 12_000)
    for hz, band in ((30.1, "muscle_uv2"), (50.1, "mains_uv2")):
        found = judge(20 * np.sin(2 * np.pi * hz * times_s) + noise, ["N2"] * 2)
        row = found.tables["epoch_quality"].row(0, named=True)
        names = ("amplitude_uv", "activity_uv2", "mobility", "complexity", band)
        expected = (40, 200, 2 * np.sin(np.pi * hz / 200), 1, 200)
        assert [row[name] for name in names] == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(
    ("kind", "reasons"),
    [
        ("muscle", {"muscle", "transient"}),
        ("small_pop", {"muscle", "transient"}),
        ("sweat", {"sweat"}),
        ("mains", {"mains", "muscle"}),
        ("burst", {"extreme"}),
    ],
)
def test_a_fault_is_flagged_with_its_reason_and_little_else(kind, reasons):
    fault = KINDS[kind][1](np.random.default_rng(1), 200)
    found = judge(added(fault))
    (artifact,) = found.events.to_dicts()
    assert artifact["reason"] in reasons
    taken = spans(found.events).contains(AT_S + np.arange(len(fault)) / 200)
    assert np.sum(fault[taken] ** 2) > 0.99 * np.sum(fault**2)
    assert artifact["duration_s"] < len(fault) / 200 + 10
    flagged = found.tables["epoch_quality"].filter("flagged")
    assert EPOCH in flagged["epoch"] and flagged["reason"].count() == len(flagged)
    assert flagged["artifact_s"].sum() == pytest.approx(artifact["duration_s"])


def test_flat_clipped_and_weak_signal_are_told_apart():
    samples, first = EEG.copy(), EPOCH * 6000
    samples[first + 600 : first + 1200] = 0
    samples[first + 13_000 : first + 13_060] = 240
    samples[first + 25_000 : first + 29_000] *= 0.05
    epochs = judge(samples.clip(-240, 240)).tables["epoch_quality"][EPOCH : EPOCH + 5 : 2]
    assert epochs["reason"].to_list() == ["flat", "clipped", "weak"]
    assert epochs["flat_share"].to_list() == pytest.approx([0.1, 0, 0])
    assert epochs["clipped_share"].to_list() == pytest.approx([0, 0.01, 0])


def test_muscle_that_is_usual_in_wake_is_an_artifact_in_sleep():
    tense = np.repeat(np.arange(len(STAGES)) < 12, 6000) | (np.arange(len(EEG)) // 6000 == 60)
    samples = EEG + tense * np.diff(np.random.default_rng(0).normal(0, 20, len(EEG) + 1))
    stages = ["W"] * 12 + ["N2"] * (len(STAGES) - 12)
    epochs = judge(samples, stages).tables["epoch_quality"]
    assert epochs.filter(pl.col("artifact_s") > 10)["epoch"].to_list() == [60]


def test_whole_epochs_can_be_taken_and_excluded():
    samples = added(np.random.default_rng(0).normal(0, 50, 400), AT_S + 10)
    found = judge(samples, whole_epochs=True)
    assert list(spans(found.events)) == [(30 * EPOCH, 30 * EPOCH + 30)]
    power = sleeplake.spectra(samples, 200, STAGES, exclude=found)
    assert EPOCH not in power.events["epoch"]
    assert power.tables["lost_time"].select("reason", "duration_s").rows() == [("excluded", 30)]


@pytest.mark.parametrize(
    ("cause", "spoil"),
    [
        (
            "of its N2 and N3 is artifact",
            lambda noise: EEG + 20 * noise * (np.arange(len(EEG)) % 60_000 > 22_000),
        ),
        (
            "of its N2 and N3 is artifact",
            lambda noise: EEG + 20 * noise * (np.arange(len(EEG)) > len(EEG) // 4),
        ),
        ("like noise", lambda noise: 20 * noise),
        ("has only", lambda _: EEG / 30),
    ],
)
def test_a_bad_channel_is_named(cause, spoil):
    samples = [EEG, spoil(np.random.default_rng(0).normal(size=len(EEG)))]
    with pytest.warns(UserWarning, match=f'"C4" looks like a bad channel: .*{cause}'):
        found = judge(samples, channel_names=["C3", "C4"])
    assert found.findings.filter(code="bad_channel")["channel"].to_list() == ["C4"]


@pytest.mark.parametrize(("share", "code"), [(0.3, "much_artifact"), (0.7, "bad_channel")])
def test_an_electrode_that_fades_loses_the_faded_part_however_long(share, code):
    asleep = np.flatnonzero(np.isin(STAGES, ["N2", "N3"]))
    from_s = 30 * asleep[round((1 - share) * len(asleep))]
    with pytest.warns(UserWarning):
        found = judge(np.where(np.arange(len(EEG)) < 200 * from_s, EEG, EEG / 4))
    epochs = found.tables["epoch_quality"].filter(pl.col("stage").is_in(["N2", "N3"]))
    assert not epochs.filter(pl.col("onset_s").is_between(AT_S, from_s - 60))["flagged"].any()
    assert set(epochs.filter(pl.col("onset_s") > from_s + 60)["reason"]) == {"weak"}
    assert found.findings["code"].to_list() == [code]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("samples", "rate_hz"),
    [
        (EEG[:150], 200),
        (EEG[:3], 200),
        (np.zeros(9000), 200),
        (np.full(9000, np.nan), 200),
        (EEG[:9000:10], 20),
        (EEG[:9000], 199.7),
    ],
)
def test_short_dead_and_slow_signals_get_their_rows(samples, rate_hz):
    found = sleeplake.quality(samples, rate_hz)
    epochs = found.tables["epoch_quality"]
    assert epochs["duration_s"].sum() == pytest.approx(len(samples) / rate_hz)
    assert epochs["flagged"].all() == (not np.nanstd(samples) > 0)
    assert ("artifact_band_skipped" in found.findings["code"]) == (rate_hz < 50)
