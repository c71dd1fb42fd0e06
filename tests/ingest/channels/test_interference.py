"""What is wrong with a channel all night: the heart, a device's line, a twin."""

import re

import numpy as np
import pytest

import sleeplake
from sleeplake.demo import simulate_night
from sleeplake.ingest.channels import compare_channels, measure_quality
from support.arrays import signal_from_array
from support.cohorts import FAST, run
from support.studies import write_night, write_study

NIGHT = simulate_night(5, hours=0.5, rate_hz=200, channels=["F3", "C3", "O1"])
EEG = NIGHT.samples["C3"].astype(float)
TIMES_S = np.arange(len(EEG)) / 200
RNG = np.random.default_rng(0)


def said(samples, rate_hz=200):
    return {
        f.code: f.message for f in measure_quality(signal_from_array(samples, rate_hz)).findings
    }


def tone(hz, uv):
    return uv * np.sin(2 * np.pi * hz * TIMES_S)


@pytest.mark.parametrize("per_min", [48, 78, 120])
def test_a_heartbeat_is_named_with_its_rate(per_min):
    beats_s = np.cumsum(np.random.default_rng(0).normal(60 / per_min, 0.015, 5000))
    lags_s = TIMES_S - beats_s[np.searchsorted(beats_s, TIMES_S - 0.1)]
    (message,) = said(EEG + 25 * np.exp(-((lags_s / 0.012) ** 2))).values()
    assert float(message.split("about ")[1].split()[0]) == pytest.approx(per_min, rel=0.03)
    assert "ECG" in message


def test_a_steady_line_is_named_with_its_size_and_two_are_no_heartbeat():
    assert re.search(r"at 22 Hz, of about (2\.[89]|3) µV", said(EEG + tone(22, 4))["steady_line"])
    assert list(said(EEG + tone(22, 8) + tone(28, 8))) == ["steady_line"]
    assert list(said(EEG + tone(22, 8) * (TIMES_S < 700))) == ["steady_line"]


def test_sleep_alpha_and_mains_are_neither():
    assert said(EEG) == said(EEG + tone(10, 20)) == said(EEG + tone(50, 20)) == {}


def test_channels_of_different_rates_are_compared_and_a_brief_fault_is_passed_over():
    popped = NIGHT.samples["F3"] + 900 * (np.abs(TIMES_S - 600) < 5)
    signals = [signal_from_array(EEG, 200, "C3"), signal_from_array(popped[::2], 100, "F3")]
    correlations, twins = compare_channels({s.name: measure_quality(s).sketch for s in signals})
    assert not twins
    assert correlations["C3"] == pytest.approx(np.corrcoef(EEG, NIGHT.samples["F3"])[0, 1], abs=0.2)


def test_a_duplicate_and_a_bridged_pair_are_named_and_a_channel_of_noise_correlates_with_none(
    tmp_path,
):
    sleep = {name: samples[::2] for name, samples in NIGHT.samples.items()}
    noise = RNG.normal(0, 1, (2, len(sleep["C3"])))
    more = {"C4": -sleep["C3"], "O2": sleep["O1"] + 0.7 * noise[0], "Pz": 20 * noise[1]}
    write_night(tmp_path, "twins", sleep | more, NIGHT.stages)
    write_night(tmp_path, "sound", sleep, NIGHT.stages)
    study = write_study(tmp_path, FAST)
    assert [(w.recording_id, w.code, w.channel) for w in run(study).warnings] == [
        ("twins", "duplicate_channel", "C4"),
        ("twins", "bridged_channels", "O2"),
    ]
    quality = sleeplake.connect(study).report("channel_quality")
    assert abs(quality.filter(channel="Pz")["correlation"].item()) < 0.1
    assert quality.filter(recording_id="sound")["correlation"].min() > 0.2
    largest_uv = quality.filter(recording_id="sound", channel="C3")["largest_uv"].item()
    assert largest_uv == pytest.approx(np.abs(sleep["C3"]).max(), abs=3)
