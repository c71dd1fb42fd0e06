"""Gross faults and dropouts, which every study is checked for."""

import edfio
import numpy as np
import pytest

import sleeplake
import sleeplake.arrays
from sleeplake.core.intervals import Intervals
from sleeplake.demo import simulate_night
from support.arrays import signal_from_array
from support.cohorts import FAST, column, run
from support.dirt import write_night
from support.studies import write_study

NIGHT = simulate_night(3, hours=0.7, channels=["C3", "C4"], artifacts=False)
EEG = NIGHT.samples["C3"].astype(float)
TIMES_S = np.arange(len(EEG)) / 100
N2_S = 30.0 * NIGHT.stages.index("N2") + 75


def added(fault, at_s=N2_S, to=EEG):
    samples, first = to.copy(), round(at_s * 100)
    samples[first : first + len(fault)] += fault
    return samples


def codes(found, severity="warning"):
    return found.findings.filter(severity=severity)["code"].to_list()


@pytest.mark.parametrize("size_uv", [1500, -20_000, 1e30, 3e38])
def test_one_huge_sample_is_unusable_with_a_margin(size_uv):
    signal = signal_from_array(added([size_uv]), 100)
    assert not Intervals(N2_S - 1, N2_S + 1) - signal.faults["extreme"]
    assert signal.unusable.total_s < 5
    assert f"first at {N2_S - 1:.0f} s" in signal.findings[0].message


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("detector", sorted(set(sleeplake.arrays.NAMES) - {"non_events"}))
def test_no_detector_feels_an_absurd_sample(detector):
    function = getattr(sleeplake, detector)
    part = slice(round(N2_S - 75) * 100, round(N2_S + 225) * 100)
    clean, dirty = (function(each[part], 100, stages="?") for each in (EEG, added([1e30])))
    # A spectrogram loses every window that holds the sample.
    most = 0.15 if detector == "spectrogram" else 0.06
    assert len(dirty.events) == pytest.approx(len(clean.events), rel=most, abs=2)
    for values in dirty.events:
        if values.dtype.is_float() and values.count():
            assert values.abs().max() < 1e3 * max(clean.events[values.name].abs().max() or 1, 1)


def test_the_way_into_clipping_and_the_recovery_go_with_it():
    recovery = 2000 * np.exp(-np.arange(1500) / 200)
    pop = np.hstack([-1900, np.full(340, -9000), recovery])
    signal = signal_from_array(added(pop).clip(-5000, 5000), 100)
    assert signal.faults["clipped"].total_s == pytest.approx(3.4)
    ((start_s, end_s),) = signal.unusable
    assert start_s <= N2_S - 1
    assert 2000 * np.exp(-(end_s - N2_S - 3.4) / 2) < 60


@pytest.mark.parametrize("dead_uv", [0, 0.6])
def test_a_fault_costs_little_though_the_channel_is_dead_for_most_of_the_night(dead_uv):
    samples = added([5000])
    samples[-170_000:] = np.random.default_rng(0).normal(0, dead_uv, 170_000)
    assert signal_from_array(samples, 100).faults["extreme"].total_s < (65 if dead_uv else 5)


def test_slow_waves_whose_crests_a_narrow_range_cuts_lose_only_those():
    signal = signal_from_array(EEG.clip(-100, 100), 100)
    assert len(signal.faults["clipped"]) > 20
    assert not signal.faults["extreme"]


def test_a_childs_slow_waves_and_a_dc_amplifiers_drift_stay():
    waves = 450 * np.sin(2 * np.pi * 0.8 * TIMES_S[:6000]) * np.hanning(6000) ** 0.1
    samples = added(waves, to=2 * EEG) + 30_000 + 8 * TIMES_S
    assert not signal_from_array(samples, 100).unusable
    stages = NIGHT.stages
    assert not len(sleeplake.quality(samples, 100, stages).events.filter(stage="N2"))


def test_the_limit_can_be_raised_for_other_recordings():
    usual = sleeplake.spisop_spindles(EEG, 100, NIGHT.stages).events
    with pytest.warns(UserWarning, match="amplitude_limit_uv"):
        sleeplake.spisop_spindles(12 * EEG, 100, NIGHT.stages)
    found = sleeplake.spisop_spindles(60 * EEG, 100, NIGHT.stages, amplitude_limit_uv=50_000)
    assert found.events["onset_s"].equals(usual["onset_s"])


def test_a_fault_in_one_electrode_counts_in_an_average_and_one_in_all_does_not(tmp_path):
    rng = np.random.default_rng(0)
    shared = added(np.full(50, 3000), 100, np.zeros(30_000))
    channels = {
        name: shared + rng.normal(0, 15, 30_000)
        for name in ["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"]
    }
    channels["O2"] = added(rng.uniform(-3000, 3000, 50), 200, channels["O2"])
    signals = [
        edfio.EdfSignal(x, 100, label=name, physical_dimension="uV", physical_range=(-9e3, 9e3))
        for name, x in channels.items()
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    (tmp_path / "a.txt").write_text("N2\n" * 10)
    study = write_study(tmp_path, f'[channels]\nreference = "EEG"\n{FAST}')
    run(study)
    assert (
        column(study, "SELECT floor(onset_s / 10) FROM lost_time WHERE reason = 'extreme'")
        == [19] * 8
    )


@pytest.mark.filterwarnings("error")
def test_rare_short_dropouts_are_bridged_and_change_nothing():
    samples = EEG.copy()
    samples[250::500] = np.nan
    clean, dirty = (sleeplake.spisop_spindles(each, 100, NIGHT.stages) for each in (EEG, samples))
    assert dirty.coverage.equals(clean.coverage)
    assert len(dirty.events) == pytest.approx(len(clean.events), abs=1)
    assert codes(dirty, "info") == ["dropouts_bridged"]


def test_short_dropouts_that_crowd_together_are_not_bridged():
    samples = EEG.copy()
    samples[1000:2000:4] = np.nan
    signal = signal_from_array(samples, 100)
    assert not signal.bridged and signal.faults["non_finite"].total_s == pytest.approx(2.5)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "detector", ["spisop_spindles", "martin_spindles", "spisop_slow_oscillations", "tf_peaks"]
)
@pytest.mark.parametrize(("value", "word"), [(0, "Flat"), (np.nan, "Non-finite")])
def test_longer_dropouts_that_bias_a_density_are_warned_of_by_their_name(detector, value, word):
    samples = np.where(TIMES_S % 10 < 0.3, value, EEG)
    found = getattr(sleeplake, detector)(samples, 100, stages="?")
    (message,) = found.findings.filter(code="often_interrupted")["message"]
    assert message.startswith(f"{word} signal interrupts")


@pytest.mark.parametrize("fill", [0, np.repeat(EEG[::500], 500)[: len(EEG)]], ids=["zero", "held"])
def test_packets_that_a_device_fills_in_are_dropouts_too(fill):
    into = np.arange(len(EEG)) % 500
    short, long = (signal_from_array(np.where(into < n, fill, EEG).round(2), 100) for n in (5, 15))
    assert (len(short.bridged), len(short.unusable)) == (len(EEG) // 500, 0)
    assert (len(long.bridged), len(long.faults["flat"])) == (0, len(EEG) // 500)


@pytest.mark.parametrize("step_uv", [0.02, 0.5, 2])
def test_samples_that_are_equal_by_chance_are_no_dropouts(step_uv):
    for samples in (
        EEG,
        np.repeat(EEG, 4),
        np.interp(np.arange(0, len(EEG), 0.2), np.arange(len(EEG)), EEG),
    ):
        signal = signal_from_array(
            (samples / step_uv).round() * step_uv, 100 * len(samples) / len(EEG)
        )
        assert not signal.bridged and not signal.unusable


def test_a_spike_that_a_narrow_range_cuts_short_is_extreme(tmp_path):
    samples = added([20_000]).clip(-250, 250)
    signal = edfio.EdfSignal(
        samples, 100, label="C3", physical_dimension="uV", physical_range=(-250, 250)
    )
    edfio.Edf([signal]).write(tmp_path / "a.edf")
    (tmp_path / "a.txt").write_text("\n".join(NIGHT.stages))
    run(study := write_study(tmp_path, FAST))
    assert column(study, "SELECT round(onset_s) FROM lost_time") == [N2_S - 1]


@pytest.mark.filterwarnings("ignore")
def test_a_few_seconds_that_set_a_threshold_are_pointed_out_and_strong_rare_spindles_are_not():
    burst = np.random.default_rng(0).uniform(-900, 900, 100)
    found = sleeplake.spisop_spindles(added(burst), 100, NIGHT.stages)
    (message,) = found.findings.filter(code="set_by_artifacts")["message"]
    assert f"{N2_S:.0f} s" in message and "exclude=sleeplake.quality" in message
    spindle = 150 * np.hanning(150) * np.sin(2 * np.pi * 13 * TIMES_S[:150])
    assert not codes(sleeplake.spisop_spindles(added(spindle), 100, NIGHT.stages))


def test_a_night_is_computed_again_under_another_limit(tmp_path):
    write_night(tmp_path, "a", added([1500]), 100, NIGHT.stages)
    study = tmp_path / "study.toml"
    entry = FAST + '[[recordings]]\nsignal = "{id}.bdf"\nscoring = "{id}.txt"\n'
    for limit, is_lost in (("", True), ("amplitude_limit_uv = 2000", False)):
        study.write_text(entry + limit)
        assert run(study).computed == 1
        assert column(study, "SELECT extreme_s > 0 FROM channels") == [is_lost]
