import numpy as np
import pytest

from sleeplake.core.intervals import Intervals
from sleeplake.ingest.channels import measure_quality
from sleeplake.ingest.signals import open_recording
from sleeplake.store.schema import tables
from support.arrays import signal_from_array
from support.edf_bytes import noise, sine
from support.tables import database


def quality(samples, rate_hz=100, **options):
    return measure_quality(signal_from_array(samples, rate_hz), **options).columns


def slow_waves(seconds):
    """Sharp troughs and broad peaks, with spindle activity on the peaks."""
    phase = 2 * np.pi * 0.8 * np.arange(seconds * 100) / 100
    waves = 50 * np.cos(phase) - 15 * np.cos(2 * phase)
    return waves + (1 + np.cos(phase)) * sine(seconds, 13.5, 4) + noise(seconds, rms=5)


def test_the_measures_are_columns_of_the_channels_table():
    assert set(quality(noise(60))) < {column.name for column in tables()["channels"].columns}


def test_lost_time_adds_up_and_does_not_bias_the_amplitude():
    samples = noise(600) + 1000
    samples[:30_000], samples[40_000:41_000], samples[50_000:50_500] = 1000, 2000, np.nan
    found = quality(samples)
    lost_s = [
        found[name] for name in ("usable_s", "flat_s", "clipped_s", "non_finite_s", "extreme_s")
    ]
    assert lost_s == pytest.approx([283, 300, 10, 5, 2])
    assert found["rms_uv"] == pytest.approx(20, rel=0.02)


@pytest.mark.parametrize(("line_hz", "rate_hz"), [(50, 128), (60, 256), (49.9, 500)])
def test_mains_noise_is_the_rms_of_the_line(line_hz, rate_hz):
    found = quality(noise(300, rate_hz) + sine(300, line_hz, 10 * 2**0.5, rate_hz), rate_hz)
    assert found["mains_hz"] == round(line_hz)
    assert found["mains_rms_uv"] == pytest.approx(10, rel=0.05)


def test_mains_noise_is_zero_in_clean_signal_and_unknown_at_a_low_rate():
    assert quality(noise(300, 256), 256)["mains_rms_uv"] == 0
    assert quality(noise(300))["mains_rms_uv"] is None


def test_polarity_follows_the_sign_of_the_slow_waves():
    assert quality(slow_waves(300))["polarity_score"] > 0.9
    assert quality(-slow_waves(300))["polarity_score"] < -0.9
    assert abs(quality(noise(1800))["polarity_score"]) < 0.15


def test_polarity_is_judged_in_nrem_sleep_where_that_is_known():
    samples = np.concatenate([-slow_waves(300), slow_waves(100)])
    assert quality(samples, nrem=Intervals(300, 400))["polarity_score"] > 0.9
    assert quality(samples, nrem=Intervals())["polarity_score"] < 0


def test_real_eeg_has_the_expected_polarity(shared):
    samples = open_recording(shared / "data" / "segment" / "segment.edf").read(0)[0].samples
    assert quality(samples)["polarity_score"] == -quality(-samples)["polarity_score"] > 0.15


def test_nothing_is_measured_on_a_dead_channel():
    found = quality(np.zeros(60_000), 200)
    assert (found["usable_s"], found["flat_s"]) == (0, 300)
    assert found["rms_uv"] is found["mains_rms_uv"] is found["polarity_score"] is None


def test_the_report_gives_shares_of_recorded_time_and_a_verdict():
    scores = {"C3": 0.4, "C4": -0.4, "Cz": 0.1}
    rows = [
        {"channel": name, "status": "ok", "usable_s": 450.0, "polarity_score": score}
        for name, score in scores.items()
    ]
    rows.append({"channel": "O1", "status": "missing"})
    connection = database(
        recordings=[{"recording_id": id, "duration_s": 900.0, "recorded_s": 600.0} for id in "ab"],
        channels=[{"recording_id": id, **row} for id in "ab" for row in rows],
    )
    query = "SELECT channel, usable_percent, polarity FROM channel_quality(recording_ids := 'a')"
    assert connection.sql(query).fetchall() == [
        ("C3", 75, "expected"),
        ("C4", 75, "reversed"),
        ("Cz", 75, "unclear"),
        ("O1", None, None),
    ]
