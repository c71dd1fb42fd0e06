import numpy as np
import polars as pl
import pytest
from scipy import signal

from sleeplake.core.errors import ParameterError
from sleeplake.demo import simulate_night


@pytest.fixture(scope="module")
def night():
    return simulate_night(1, hours=4, channels=["F3", "C3"], artifacts=False)


def band_power(night, channel, stage, low_hz, high_hz):
    epochs = night.samples[channel].reshape(len(night.stages), -1)[night.hypnogram.stages == stage]
    frequencies, density = signal.welch(epochs, night.rate_hz, nperseg=int(4 * night.rate_hz))
    return density[:, (frequencies >= low_hz) & (frequencies <= high_hz)].mean()


def test_a_seed_repeats_its_night_and_another_does_not():
    first, again, other = (simulate_night(seed, hours=0.25) for seed in (3, 3, 4))
    assert np.array_equal(first.samples["C3"], again.samples["C3"])
    assert first.planted.equals(again.planted)
    assert not np.array_equal(first.samples["C3"], other.samples["C3"])


@pytest.mark.parametrize("rate_hz", [128, 250.5])
def test_rate_and_channels_change_neither_events_nor_power(rate_hz):
    usual = simulate_night(2, 1, artifacts=False)
    other = simulate_night(2, 1, rate_hz, ["O1", "C3"], artifacts=False)
    assert other.stages == usual.stages
    assert other.planted.filter(channel="C3").equals(usual.planted.filter(channel="C3"))
    assert len(other.samples["C3"]) == 3600 * rate_hz
    assert band_power(other, "C3", "N2", 4, 30) == pytest.approx(
        band_power(usual, "C3", "N2", 4, 30), rel=0.05
    )


@pytest.mark.parametrize("epochs", [1, 2, 7, 31])
def test_very_short_nights_are_whole(epochs):
    night = simulate_night(epochs, hours=epochs / 120)
    assert len(night.stages) == epochs
    assert len(night.samples["F3"]) == 3000 * epochs
    assert np.isfinite(night.samples["F3"]).all()


@pytest.mark.parametrize("bad", [{"hours": 0}, {"rate_hz": 20}, {"channels": "C3"}])
def test_impossible_nights_are_refused(bad):
    with pytest.raises(ParameterError, match="Cannot simulate"):
        simulate_night(**bad)


def test_deep_sleep_comes_early_and_rem_sleep_late(night):
    early, late = np.split(night.hypnogram.stages, 2)
    assert early[0] == "W"
    assert (early == "N3").sum() > 2 * (late == "N3").sum()
    assert (late == "R").sum() > (early == "R").sum()


def test_each_stage_has_its_rhythm(night):
    delta = [band_power(night, "C3", stage, 0.5, 4) for stage in ("N3", "N2", "N1")]
    assert delta[0] > 2 * delta[1] > 4 * delta[2]
    assert band_power(night, "C3", "W", 9, 11) > 5 * band_power(night, "C3", "R", 9, 11)
    assert band_power(night, "C3", "N2", 13, 14) > 5 * band_power(night, "C3", "R", 13, 14)


def test_fast_spindles_are_central_and_slow_ones_frontal(night):
    assert band_power(night, "C3", "N2", 13, 14) > 1.5 * band_power(night, "F3", "N2", 13, 14)
    assert band_power(night, "F3", "N3", 10, 11) > 1.3 * band_power(night, "C3", "N3", 10, 11)


def test_slow_waves_are_where_they_are_listed_with_troughs_deeper_than_crests(night):
    waves = night.events("slow_oscillation", "F3")
    trough, crest = (
        night.samples["F3"][np.round(waves[time].to_numpy() * 100).astype(int)].mean()
        for time in ("trough_s", "peak_s")
    )
    assert crest - trough == pytest.approx(waves["amplitude_uv"].mean(), rel=0.03)
    assert -trough > 1.3 * crest > 0


def test_slow_waves_travel_backwards(night):
    front, back = (night.events("slow_oscillation", name)["trough_s"] for name in ("F3", "C3"))
    assert (back - front).mean() == pytest.approx(0.04, abs=0.005)


@pytest.mark.parametrize(
    ("label", "quarter"), [("fast_spindle", (-np.pi / 2, 0)), ("slow_spindle", (np.pi / 2, np.pi))]
)
def test_fast_spindles_ride_up_to_the_crest_and_slow_ones_down_to_the_trough(night, label, quarter):
    slow = signal.butter(2, [0.3, 1.5], "bandpass", fs=100, output="sos")
    phases = np.angle(signal.hilbert(signal.sosfiltfilt(slow, night.samples["F3"])))
    coupled = night.events(label, "F3").filter(pl.col("so_phase_rad").is_not_null())
    found = phases[np.round(coupled["trough_s"].to_numpy() * 100).astype(int)]
    mean = np.exp(1j * found).mean()
    assert quarter[0] < np.angle(mean) < quarter[1]
    assert abs(mean) > 0.8


def test_artifacts_are_large_and_hold_no_planted_event():
    night = simulate_night(5, hours=2)
    spindles = night.events("fast_spindle", "C3")["trough_s"]
    artifacts = night.events("artifact", "C3").select("onset_s", "duration_s").rows()
    assert artifacts
    for onset, duration in artifacts:
        samples = night.samples["C3"][int(onset * 100) : int((onset + duration) * 100)]
        assert np.diff(samples).std() > 3 * np.diff(night.samples["C3"]).std()
        assert not spindles.is_between(onset, onset + duration).any()
